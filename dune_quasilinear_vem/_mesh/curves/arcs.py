"""Recognises circular arcs among straight edges."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Mask, Points, Reals
from dune_quasilinear_vem._mesh.polygons.cells import Cells
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling

_SHARPEST = np.radians(50)  # a hexagon's corners turn by 60°
_SHARPEST_OF_THREE = np.radians(31)
_FLAT = 1e-4
_SAME = 1e-3  # relative: curvatures, and the lengths of three sides
_UNEVEN = 4  # the greatest ratio of neighbouring sides
_MOST_CIRCLES = 200


class Arcs(NamedTuple):
    """Edges that stand for parts of circles."""

    edges: Indices
    centres: Points
    radii: Reals


_NO_ARCS = Arcs(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=complex), np.zeros(0))


def _chains(pairs: Indices) -> Iterator[list[int]]:
    """Yield the paths of vertices between branch points. A loop ends with its first vertex."""
    links: dict[int, list[int]] = {}
    for a, b in pairs.tolist():
        links.setdefault(a, []).append(b)
        links.setdefault(b, []).append(a)
    passes = {vertex for vertex, others in links.items() if len(others) == 2}
    for first in sorted(links, key=passes.__contains__):
        while links[first]:
            path = [first]
            while links[path[-1]] and (len(path) == 1 or path[-1] in passes):
                path.append(links[path[-1]].pop())
                links[path[-1]].remove(path[-2])
            yield path


def _on_chain(cells: Cells, path: Indices) -> tuple[Arcs, Reals]:
    """Find where five corners in a row lie on a circle, or four that are evenly spaced."""
    steps = np.diff(cells.points[path])
    is_loop = path[0] == path[-1]
    begins_side = np.abs(np.angle(steps / np.roll(steps, 1))) > _FLAT
    begins_side[0] |= not is_loop
    corners, side = cells.points[path[:-1][begins_side]], np.cumsum(begins_side) - 1
    if (count := len(corners)) < 3:
        return _NO_ARCS, np.zeros(0)
    corners = (
        np.resize(corners, count + 4) if is_loop else np.append(corners, cells.points[path[-1]])
    )
    sides = np.diff(corners)
    # Entry k belongs to the corner between sides k and k + 1.
    turns, ratios = np.angle(sides[1:] / sides[:-1]), np.abs(np.log(np.abs(sides[1:] / sides[:-1])))
    curvatures = 2 * np.sin(turns) / np.abs(sides[1:] + sides[:-1])
    gentle = (np.abs(turns) < _SHARPEST) & (ratios < np.log(_UNEVEN))
    even = (np.abs(turns) < _SHARPEST_OF_THREE) & (ratios < _SAME)
    alike = (
        gentle[1:] & gentle[:-1] & (np.abs(np.diff(curvatures)) < _SAME * np.abs(curvatures[1:]))
    )
    firsts = np.flatnonzero(
        alike
        & (np.append(alike[1:], False) | np.append(False, alike[:-1]) | (even[1:] & even[:-1]))
    )
    of_side = np.zeros(count)
    for shift in (0, 2, 1):
        of_side[(firsts + shift) % count] = curvatures[firsts + (shift > 0)]
    own = np.flatnonzero(of_side[side])
    start, chord, curvature = (
        corners[side[own] % count],
        sides[side[own] % count],
        of_side[side[own]],
    )
    centres = (
        start
        + chord / 2
        + 1j * chord * np.sqrt(1 / np.abs(chord) ** 2 - curvature**2 / 4) / curvature
    )
    edges = cells.find_edges(np.column_stack([path[own], path[own + 1]]))
    return Arcs(edges, centres, 1 / np.abs(curvature)), np.abs(chord)


def recognised(mesh: Tiling) -> Arcs:
    """Return the straight edges on boundaries and between regions that look like arcs."""
    cells, found = mesh.chords, []
    outlines = [edges[~is_bent(mesh, edges)] for edges in mesh.outlines()]
    for edges in outlines:
        paths = (np.array(path) for path in _chains(cells.edges[edges]) if len(path) > 3)
        found += [_on_chain(cells, path) for path in paths]
    if not any(arcs.edges.size for arcs, _ in found):
        return _NO_ARCS
    edges, centres, radii, lengths = map(
        np.concatenate, zip(*((*arcs, own) for arcs, own in found), strict=True)
    )
    # A known circle also claims stretches that are too short to tell, such as a tooth's tip.
    rest = np.setdiff1d(np.concatenate(outlines), edges)
    ends, more = cells.points[cells.edges[rest]], [(edges, centres, radii)]
    circles = np.round(np.column_stack([centres, radii]) / cells.extent, 6)
    for k in np.unique(circles, axis=0, return_index=True)[1][:_MOST_CIRCLES]:
        on_it = (np.abs(np.abs(ends - centres[k]) - radii[k]) < 1e-6 * cells.extent).all(axis=1)
        longest = 1.5 * lengths[(circles == circles[k]).all(axis=1)].max()
        own = rest[on_it & (np.abs(ends[:, 1] - ends[:, 0]) < longest)]
        more.append((own, np.full(len(own), centres[k]), np.full(len(own), radii[k])))
    edges, centres, radii = map(np.concatenate, zip(*more, strict=True))
    first = np.unique(edges, return_index=True)[1]
    return Arcs(edges[first], centres[first], radii[first])


def is_bent(mesh: Tiling, edges: Indices) -> Mask:
    """Tell which edges are curved already."""
    if not mesh.shape.is_curved:
        return np.zeros(len(edges), dtype=bool)
    points = mesh.on_edges(mesh.cells.edge_corner[edges], np.array([0, 0.3, 0.5, 1]))[0]
    chords = points[:, -1:] - points[:, :1]
    return np.asarray((np.abs(((points - points[:, :1]) / chords).imag) > 1e-11).any(axis=1))
