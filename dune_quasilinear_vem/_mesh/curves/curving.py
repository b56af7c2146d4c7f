"""Gives edges their true shape: from arcs, functions, or the nodes of higher-order cells."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from dune_quasilinear_vem._base.arrays import EPS, Indices, Mask, Points, Reals, as_xy, place
from dune_quasilinear_vem._base.errors import InputError, unknown
from dune_quasilinear_vem._mesh.curves import arcs, circles
from dune_quasilinear_vem._mesh.curves.patches import SAMPLES, FoldError, bent, samples_of
from dune_quasilinear_vem._mesh.polygons.cells import Cells
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling

Curve: TypeAlias = Callable[[Points], Reals]  # zero on the curve

_MOST_ROUNDS = 4


def with_arcs(mesh: Tiling) -> Tiling:
    """Curve the edges that look like circular arcs."""

    def attempt(mesh: Tiling) -> Tiling:
        found = arcs.recognised(mesh), circles.recognised(mesh)
        edges, centres, radii = arcs.Arcs._make(map(np.concatenate, zip(*found, strict=True)))
        if not edges.size:
            return mesh
        points, pairs = mesh.chords.points.copy(), mesh.cells.edges[edges]
        spokes = points[pairs] - centres[:, None]
        # Only vertices between the corners of the drawn polygon are off the circle.
        off = np.abs(np.abs(spokes) - radii[:, None]) > 1e-9 * radii[:, None]
        points[pairs[off]] = (centres[:, None] + spokes / np.abs(spokes) * radii[:, None])[off]
        start, end = (points[pairs] - centres[:, None]).T[:, :, None]
        angles = np.angle(end / start)
        # As seen from the start, so that a far centre costs no digits.
        turned = np.expm1(1j * angles * SAMPLES) / np.expm1(1j * angles)
        return bent(mesh, points, edges, points[pairs[:, :1]] + np.diff(points[pairs]) * turned)

    return _mended(mesh, attempt)


def with_curves(mesh: Tiling, curves: Mapping[str, Curve]) -> tuple[Tiling, list[str]]:
    """Curve named boundaries or regions' outlines. Return notes on edges left straight."""
    notes: dict[str, str] = {}

    def attempt(mesh: Tiling) -> Tiling:
        cells, points, chosen = mesh.chords, mesh.chords.points.copy(), {}
        for name, curve in curves.items():
            edges = _named(mesh, name)
            near = _is_near(cells, edges, curve)
            if not near.any():
                raise InputError(
                    f"no edge of {name!r} lies near the curve on which its function is zero"
                )
            if not near.all():
                where = place(cells.points[cells.edges[edges[near.argmin()]]].mean())
                notes[name] = (
                    f"left edges of {name!r} straight that are far from its curve "
                    f"({(~near).sum()}), the first at {where}"
                )
            chosen[name] = edges[near]
        for _ in range(30 if len(curves) > 1 else 1):  # two curves share a vertex at their crossing
            for name, edges in chosen.items():
                own = np.unique(cells.edges[edges])
                points[own] = _projected(curves[name], points[own], cells.extent)
        samples = [
            _across(curves[name], points[cells.edges[edges]]) for name, edges in chosen.items()
        ]
        edges, first = np.unique(np.concatenate(list(chosen.values())), return_index=True)
        return bent(mesh, points, edges, np.concatenate(samples)[first])

    return _mended(mesh, attempt) if curves else mesh, list(notes.values())


def _mended(mesh: Tiling, attempt: Callable[[Tiling], Tiling]) -> Tiling:
    """Refine the polygons that fold, and try again: the bulge shrinks faster than they do."""
    for _ in range(_MOST_ROUNDS - 1):
        try:
            return attempt(mesh)
        except FoldError as error:
            mesh = mesh.refined(error.polygons)[0]
    return attempt(mesh)


def _named(mesh: Tiling, name: str) -> Indices:
    if name in mesh.boundaries:
        return mesh.boundary(name)
    if name not in mesh.regions:
        raise unknown("boundary or region", name, [*mesh.boundaries, *mesh.regions])
    return mesh.outlines()[1 + list(mesh.regions).index(name)]


def _projected(curve: Curve, points: Points, extent: float) -> Points:
    """Move points onto the curve by Newton's method, or make them NaN. Those on it stay."""
    step = 1e-6 * extent
    with np.errstate(all="ignore"):
        for _ in range(30):
            gradient = sum(
                unit * (curve(points + step * unit) - curve(points - step * unit))
                for unit in (1, 1j)
            ) / (2 * step)
            move = curve(points) / np.conj(gradient)
            still = np.abs(move) <= 4 * EPS * (np.abs(points) + extent)
            if still.all():
                break
            points = np.where(still, points, points - move)
    return np.where(np.abs(move) <= 1e-12 * extent, points, np.nan)


def _across(curve: Curve, ends: Points) -> Points:
    """Return the curve's points at `SAMPLES`, straight across from each chord."""
    normals = 1j * np.diff(ends)
    on_chord, heights = ends[:, :1] + SAMPLES * np.diff(ends), np.zeros((len(ends), len(SAMPLES)))
    with np.errstate(all="ignore"):
        for _ in range(12):
            below, here, above = (
                curve(on_chord + (heights + d) * normals) for d in (-1e-4, 0, 1e-4)
            )
            heights[:, 2:] -= (here / (above - below) * 2e-4)[:, 2:]
    return on_chord + np.nan_to_num(heights, nan=1, posinf=1, neginf=1).clip(-1, 1) * normals


def _is_near(cells: Cells, edges: Indices, curve: Curve) -> Mask:
    """Tell which edges are close to the curve beside their polygons' size, and run along it."""
    ends = cells.points[cells.edges[edges]]
    points = np.column_stack([ends, ends.mean(axis=1)])
    moved = _projected(curve, points, cells.extent)
    reach = np.maximum(
        0.3 * cells.diameters[cells.polygon[cells.edge_corner[edges]]], 0.02 * cells.extent
    )
    with np.errstate(invalid="ignore"):
        turns = np.abs(np.angle((moved[:, 1] - moved[:, 0]) / (ends[:, 1] - ends[:, 0]) + 1e-9j))
        return (np.abs(moved - points).max(axis=1) <= reach) & (turns < np.pi / 4)


def with_nodes(mesh: Tiling, bends: list[Points]) -> Tiling:
    """Curve the edges that draw the geometry through their cells' nodes."""
    from scipy.spatial import KDTree  # slow to import

    cells, edges = mesh.cells, np.unique(np.concatenate(mesh.outlines()))
    ends, samples = cells.points[cells.edges[edges]], samples_of(mesh, edges)
    for nodes in bends:
        gaps, nearest = KDTree(as_xy((nodes[:, 0] + nodes[:, -1]) / 2)).query(
            as_xy(ends.mean(axis=1))
        )
        own = np.flatnonzero(gaps < 1e-3 * np.abs(ends[:, 1] - ends[:, 0]))
        nodes, spacing = nodes[nearest[own]], np.linspace(0, 1, nodes.shape[1])
        backward = np.abs(nodes[:, :1] - ends[own, :1]) > np.abs(nodes[:, -1:] - ends[own, :1])
        nodes = np.where(backward, nodes[:, ::-1], nodes)
        offsets = nodes - nodes[:, :1] - spacing * (nodes[:, -1:] - nodes[:, :1])
        # Nodes of a straight edge miss it by the rounding of the file, or are unevenly spaced.
        offsets *= np.abs((offsets / np.diff(ends[own])).imag).max(axis=1, keepdims=True) > 1e-7
        at_samples, at_nodes = (chebvander(2 * s - 1, len(spacing) - 1) for s in (SAMPLES, spacing))
        weights = at_samples @ np.linalg.inv(at_nodes)
        samples[own, 2:] += (offsets @ weights.T)[:, 2:]
    return bent(mesh, cells.points, edges, samples)
