"""Removes the short edges of a generated mesh without changing its domain."""

import numpy as np
import shapely

from dune_quasilinear_vem._base.arrays import Indices, Mask, Points
from dune_quasilinear_vem._mesh.polygons.cells import Cells

_SHORT = 0.12  # of the diameter of the smaller polygon at the edge
_INTERIOR, _BOUNDARY, _FIXED = range(3)


def without_short_edges(cells: Cells, fixed: Points, *, shuffled: bool) -> Cells:
    """Collapse short edges. The `fixed` points stay, and convex polygons stay convex.

    The shortest go first, unless `shuffled`: then no long chains wait for each other.
    """
    cells = _without_idle_vertices(cells, fixed)
    failed = np.zeros(0, dtype=np.int64)
    # Later rounds concern few places. At a watched vertex, `near` is the same as the whole mesh.
    watched = np.ones(len(cells.points), dtype=bool)
    while True:
        near = cells.subset(np.flatnonzero(cells.any(watched[cells.vertex])))
        ranks = _ranks(near, fixed)
        short = _short(near, ranks, watched, failed)
        if shuffled:
            short = np.random.default_rng(0).permutation(short)
        while short.size and (spoiled := _spoiled(near, ranks, pairs := _apart(near, short))).any():
            culprits = np.isin(pairs, near.vertex[spoiled[near.polygon]]).any(axis=1)
            failed = np.append(failed, near.keys(*pairs[culprits].T))
            short = short[~np.isin(near.keys(*short.T), failed)]
        if not short.size:
            break
        watched[:] = False
        watched[short] = True
        watched[near.vertex[near.any(np.isin(near.vertex, pairs))[near.polygon]]] = True
        cells = _collapsed(cells, ranks, pairs)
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


def _short(cells: Cells, ranks: Indices, watched: Mask, failed: Indices) -> Indices:
    """Return the vertices of the edges that may collapse, the shortest first."""
    shortness = np.zeros(len(cells.edges))
    np.maximum.at(shortness, cells.edge, np.abs(cells.tangents) / cells.diameters[cells.polygon])
    lower_rank = ranks[cells.edges].min(axis=1)
    allowed = lower_rank == _INTERIOR
    allowed[cells.boundary_edges] = lower_rank[cells.boundary_edges] == _BOUNDARY
    allowed &= (shortness < _SHORT) & watched[cells.edges].all(axis=1)
    edges = np.flatnonzero(allowed & ~np.isin(cells.keys(*cells.edges.T), failed))
    return cells.edges[edges[np.argsort(shortness[edges], kind="stable")]]


def _apart(cells: Cells, pairs: Indices) -> Indices:
    """Keep the edges that come first at each polygon that they touch."""
    first = np.full(len(cells.points), len(pairs))
    np.minimum.at(first, pairs, np.arange(len(pairs))[:, None])
    by_polygon = np.minimum.reduceat(first[cells.vertex], cells.starts[:-1])
    np.minimum.at(first, cells.vertex, by_polygon[cells.polygon])
    return pairs[first[pairs].min(axis=1) == np.arange(len(pairs))]


def _collapsed(cells: Cells, ranks: Indices, pairs: Indices) -> Cells:
    a, b = pairs.T
    points, number = cells.points.copy(), np.arange(len(cells.points))
    middle = (points[a] + points[b]) / 2
    points[a] = np.select(
        [ranks[a] > ranks[b], ranks[a] < ranks[b]], [points[a], points[b]], middle
    )
    number[b] = a
    vertex = number[cells.vertex]
    return Cells(points, cells.starts, vertex).keeping(vertex != vertex[cells.next])


def _spoiled(cells: Cells, ranks: Indices, pairs: Indices) -> Mask:
    """Return the polygons that these collapses would spoil."""
    trial = _collapsed(cells, ranks, pairs)
    spoiled = trial.counts < 3
    if not spoiled.any():
        moved = np.flatnonzero(trial.any(np.isin(trial.vertex, pairs[:, 0])))
        after, before = trial.subset(moved), cells.subset(moved)
        sound = shapely.is_valid(after.shapes()) & (after.areas > before.areas / 2)
        spoiled[moved] = ~sound | (before.convex & ~after.convex)
    return spoiled
