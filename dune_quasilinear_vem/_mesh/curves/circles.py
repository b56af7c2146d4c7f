"""Recognises circles among the edges of higher-order cells, which only interpolate them."""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Mask, Points, Reals
from dune_quasilinear_vem._mesh.curves.arcs import Arcs, is_bent
from dune_quasilinear_vem._mesh.polygons.shape import Shape
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling

_HIGHEST_DEGREE = 10  # of Gmsh's cells
_SAME = 1e-3  # of what an ellipse would differ by
_OTHER_CIRCLE = 0.3  # radii between two centres: a design's, not a smooth curve's
_EXACT = 1e-12  # of the mesh's extent
_BETWEEN_NODES = np.array([0.07, 0.21, 0.43, 0.91])


class _Circles(NamedTuple):
    """The circle through the nodes of each patch's curve."""

    centres: Points
    radii: Reals
    angles: Reals  # chord over radius
    fits: Mask  # all nodes lie on it, but the curve between them does not


def _on_curves(shape: Shape, patches: Indices, s: Reals) -> Points:
    start, end = shape.corners[patches, :1], shape.corners[patches, 1:2]
    return shape.on_patches(patches, start + s * (end - start))[0]


def _circles(mesh: Tiling, patches: Indices) -> _Circles:
    shape = mesh.shape
    start, chord = shape.corners[patches, 0], shape.corners[patches, 1] - shape.corners[patches, 0]
    is_used = np.abs(shape.series[patches]) > _EXACT * mesh.cells.extent
    degrees = is_used.shape[1] + 1 - is_used[:, ::-1].argmax(axis=1)[:, None]
    middle = (_on_curves(shape, patches, degrees // 2 / degrees)[:, 0] - start) / chord
    height = (np.abs(middle) ** 2 - middle.real) / (2 * np.where(middle.imag, middle.imag, np.nan))
    centres = start + chord * (0.5 + 1j * height)
    radii = np.abs(centres - start)

    def missed(s: Reals) -> Reals:
        spokes = _on_curves(shape, patches, s) - centres[:, None]
        return np.asarray(np.abs(np.abs(spokes) - radii[:, None]).max(axis=1))

    angles = np.abs(chord) / radii
    nodes = np.minimum(np.arange(_HIGHEST_DEGREE) / degrees, 1)
    fits = (degrees[:, 0] <= _HIGHEST_DEGREE) & (missed(nodes) < _SAME * radii * angles**3)
    return _Circles(
        centres, radii, angles, fits & (missed(_BETWEEN_NODES) > _EXACT * mesh.cells.extent)
    )


def _patches_along(mesh: Tiling, edges: Indices) -> Indices:
    """Return the patch whose curve each edge is a part of, or -1."""
    cells = mesh.cells
    patches = mesh.shape.patch[cells.polygon[cells.edge_corner[edges]]]
    start, end = mesh.shape.corners[patches, :1], mesh.shape.corners[patches, 1:2]
    aside = np.abs(((cells.points[cells.edges[edges]] - start) / (end - start)).imag).max(axis=1)
    return np.where(is_bent(mesh, edges) & (aside < 1e-9), patches, -1)


def _meetings(ends: Indices) -> Indices:
    """Return rows of a vertex and two edges that end there, in both orders."""
    at: dict[int, list[int]] = {}
    for place, vertex in enumerate(ends.ravel().tolist()):
        at.setdefault(vertex, []).append(place // 2)
    return np.array([(v, *pair) for v, own in at.items() for pair in permutations(own, 2)])


def recognised(mesh: Tiling) -> Arcs:
    """Return the curved edges that stand for arcs.

    Any three nodes lie on a circle, so a neighbour must confirm it, by meeting it smoothly or at a
    right angle. A neighbour that goes on with a slightly different circle shows another curve.
    """
    if not mesh.shape.is_curved:
        return Arcs(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=complex), np.zeros(0))
    edges, points = np.unique(np.concatenate(mesh.outlines())), mesh.chords.points
    patches, ends = _patches_along(mesh, edges), mesh.cells.edges[edges]
    centres, radii, angles, fits = _circles(mesh, patches)
    is_curved = (patches >= 0) & np.isfinite(radii)
    # The patches on the two sides of an interface have one curve.
    curves = np.where(is_curved, mesh.shape.corners[patches, :2].sum(axis=1), np.nan)
    vertex, own, other = _meetings(ends).T

    def direction(k: Indices) -> Points:
        chords = points[ends[k, 1]] - points[ends[k, 0]]
        return np.where(is_curved[k], 1j * (points[vertex] - centres[k]), chords)

    turn = direction(own) / direction(other)
    apart = np.abs(centres[own] - centres[other]) / radii[own]
    is_square = np.abs(np.angle(turn**4)) < 4 * _SAME * angles[own] ** 2
    is_near = is_curved[other] & (apart < _OTHER_CIRCLE)
    is_same = apart < _SAME * angles[own]
    is_neighbour = curves[own] != curves[other]
    confirmed = curves[own[is_neighbour & is_square]]
    refuted = curves[own[is_neighbour & is_near & ~is_same]]
    found = is_curved & fits & np.isin(curves, confirmed) & ~np.isin(curves, refuted)
    return Arcs(edges[found], centres[found], radii[found])
