"""Removes the short edges of a generated mesh without changing its domain."""

import numpy as np
import shapely

from dune_quasilinear_vem._base.arrays import Indices, Mask, Points
from dune_quasilinear_vem._mesh.cells import Cells

_SHORT = 0.12  # of the diameter of the smaller polygon at the edge
_INTERIOR, _BOUNDARY, _FIXED = range(3)


def without_short_edges(cells: Cells, fixed: Points) -> Cells:
    """Collapse short edges. The `fixed` points stay, and convex polygons stay convex."""
    cells = _without_idle_vertices(cells, fixed)
    failed = np.zeros(0, dtype=np.int64)
    while (edges := _candidates(cells, fixed, failed)).size:
        trial, spoiled = _collapsed(cells, fixed, edges)
        if spoiled.any():
            culprits = np.isin(cells.edges[edges], cells.vertex[spoiled[cells.polygon]]).any(axis=1)
            failed = np.append(failed, cells.keys(*cells.edges[edges[culprits]].T))
        else:
            cells = trial
    used, vertex = np.unique(cells.vertex, return_inverse=True)
    return Cells(cells.points[used], cells.starts, vertex)


def _ranks(cells: Cells, fixed: Points) -> Indices:
    ranks = np.full(len(cells.points), _INTERIOR)
    boundary = cells.vertex[cells.twin < 0]
    ranks[boundary] = np.where(np.isin(cells.points[boundary], fixed), _FIXED, _BOUNDARY)
    return ranks


def _without_idle_vertices(cells: Cells, fixed: Points) -> Cells:
    """Drop what joining faces left behind: vertices in the middle of a side."""
    degrees = np.bincount(cells.edges.ravel(), minlength=len(cells.points))
    idle = (degrees == 2) & (_ranks(cells, fixed) != _FIXED)
    idle[cells.vertex[~cells.straight]] = False
    return cells.keeping(~idle[cells.vertex])


def _candidates(cells: Cells, fixed: Points, failed: Indices) -> Indices:
    """Return short edges that may collapse, at most one at each polygon."""
    shortness = np.zeros(len(cells.edges))
    np.maximum.at(shortness, cells.edge, np.abs(cells.tangents) / cells.diameters[cells.polygon])
    lower_rank = _ranks(cells, fixed)[cells.edges].min(axis=1)
    allowed = lower_rank == _INTERIOR
    allowed[cells.boundary_edges] = lower_rank[cells.boundary_edges] == _BOUNDARY
    allowed &= (shortness < _SHORT) & ~np.isin(cells.keys(*cells.edges.T), failed)
    edges = np.flatnonzero(allowed)
    edges = edges[np.argsort(shortness[edges], kind="stable")]

    first = np.full(len(cells.points), len(edges))
    np.minimum.at(first, cells.edges[edges], np.arange(len(edges))[:, None])
    by_polygon = np.minimum.reduceat(first[cells.vertex], cells.starts[:-1])
    np.minimum.at(first, cells.vertex, by_polygon[cells.polygon])
    return edges[first[cells.edges[edges]].min(axis=1) == np.arange(len(edges))]


def _collapsed(cells: Cells, fixed: Points, edges: Indices) -> tuple[Cells, Mask]:
    """Return the cells with these edges collapsed, and the polygons that this spoils."""
    a, b = cells.edges[edges].T
    ranks = _ranks(cells, fixed)
    points, number = cells.points.copy(), np.arange(len(cells.points))
    middle = (points[a] + points[b]) / 2
    points[a] = np.select(
        [ranks[a] > ranks[b], ranks[a] < ranks[b]], [points[a], points[b]], middle
    )
    number[b] = a
    vertex = number[cells.vertex]
    trial = Cells(points, cells.starts, vertex).keeping(vertex != vertex[cells.next])
    spoiled = trial.counts < 3
    if not spoiled.any():
        moved = np.flatnonzero(trial.any(np.isin(trial.vertex, a)))
        after, before = trial.subset(moved), cells.subset(moved)
        sound = shapely.is_valid(after.shapes()) & (after.areas > before.areas / 2)
        spoiled[moved] = ~sound | (before.convex & ~after.convex)
    return trial, spoiled
