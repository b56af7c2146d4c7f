"""Refinement: join the midpoint of each straight side of a polygon to its centre."""

from dataclasses import dataclass, replace

import numpy as np

from dune_quasilinear_vem._base.arrays import (
    EPS,
    Indices,
    Mask,
    Points,
    Reals,
    dot,
    place,
    ranges,
    rows_of,
    starts_of,
    successors,
)
from dune_quasilinear_vem._base.errors import ResolutionError
from dune_quasilinear_vem._mesh.polygons.cells import Cells
from dune_quasilinear_vem._mesh.polygons.centres import centres, cut_into_convex_pieces

# A vertex this close to the middle of its side, in side lengths, serves as the midpoint.
_SNAP = 0.1
# Shorter edges leave too few digits for a polygon's shape and its quadrature points.
_SHORTEST_EDGE = 4096 * EPS
# At the origin digits never run out, but powers of the size would underflow.
_SHORTEST_AT_ORIGIN = 1e-30


@dataclass(frozen=True)
class Lineage:
    """Polygons that come from others. Old vertices keep their numbers."""

    cells: Cells
    parents: Indices  # sorted
    unchanged: Mask  # by new polygon: neither cut nor given a hanging node

    def then(self, later: "Lineage") -> "Lineage":
        """Return both steps as one."""
        unchanged = self.unchanged[later.parents] & later.unchanged
        return Lineage(later.cells, self.parents[later.parents], unchanged)


@dataclass(frozen=True)
class Refinement(Lineage):
    """One step of refinement."""

    split_edges: Indices  # the old edges' vertices, lower first
    split_at: Reals  # from 0 at the lower vertex to 1
    split_vertices: Indices

    def inherited(self, pairs: Indices) -> Indices:
        """Return the new edges that make up these old ones."""
        keys = self.cells.keys(*self.split_edges.T)
        old_keys = self.cells.keys(*pairs.T)
        cut = np.isin(keys, old_keys)
        middles = np.repeat(self.split_vertices[cut], 2)
        halves = np.column_stack([self.split_edges[cut].ravel(), middles])
        return np.concatenate([pairs[~np.isin(old_keys, keys)], halves])


@dataclass(frozen=True)
class _Midpoints:
    """For each straight side of some polygons, in order: where its midpoint is."""

    corner: Indices
    along: Reals  # the fraction of that corner's edge; 0 for the corner itself


def refine(cells: Cells, marked: Mask) -> Refinement:
    """Refine the marked polygons, and those that would get a second hanging node on a side."""
    closed = closure(cells, marked)
    polygons = np.flatnonzero(closed)
    if not polygons.size:
        nothing = np.zeros((0, 2), dtype=np.int64)
        return Refinement(cells, np.arange(len(cells)), ~closed, nothing, np.zeros(0), polygons)
    _check_resolution(cells, polygons)
    middles = centres(cells.subset(polygons).keeping(~cells.straight[cells.corners_of(polygons)]))
    without_kernel = polygons[np.isnan(middles)]
    if not without_kernel.size:
        return _split(cells, polygons, middles)
    pieces, parents = cut_into_convex_pieces(cells, without_kernel)
    were_cut = np.isin(parents, without_kernel)
    result = refine(pieces, marked[parents] | were_cut)
    return replace(result, parents=parents[result.parents])


def _midpoints(cells: Cells, polygons: Indices) -> _Midpoints:
    corners = cells.corners_of(polygons)
    starts = starts_of(cells.counts[polygons])
    bends = np.flatnonzero(~cells.straight[corners])
    bend_starts = np.searchsorted(bends, starts)
    # Corners in front of a polygon's first bend belong to its last side.
    side = np.cumsum(~cells.straight[corners]) - 1
    row = rows_of(cells.counts[polygons])
    side = np.where(side < bend_starts[row], bend_starts[row + 1] - 1, side)

    ends = cells.local[corners[bends]]
    direction = (ends[successors(bend_starts)] - ends)[side]
    begin = dot(cells.local[corners] - ends[side], direction) / dot(direction, direction)
    end = np.where(cells.straight[cells.next[corners]], begin[successors(starts)], 1.0)
    holds_middle = (begin <= 0.5) & (end > 0.5)
    corners, begin, end = corners[holds_middle], begin[holds_middle], end[holds_middle]
    snaps = np.minimum(0.5 - begin, end - 0.5) <= _SNAP
    corners = np.where(snaps & (end - 0.5 < 0.5 - begin), cells.next[corners], corners)
    along = np.where(snaps, 0.0, (0.5 - begin) / (end - begin))
    order = np.argsort(corners)
    return _Midpoints(corners[order], along[order])


def closure(cells: Cells, marked: Mask) -> Mask:
    """Add the polygons that would get a second hanging node on a side."""
    closed, front = marked.copy(), np.flatnonzero(marked)
    while front.size:
        midpoints = _midpoints(cells, front)
        twins = cells.twin[midpoints.corner[midpoints.along > 0]]
        twins = twins[twins >= 0]
        crowded = cells.polygon[twins[cells.straight[twins] | cells.straight[cells.next[twins]]]]
        front = np.unique(crowded[~closed[crowded]])
        closed[front] = True
    return closed


def _check_resolution(cells: Cells, polygons: Indices) -> None:
    corners = cells.corners_of(polygons)
    points = cells.points[cells.vertex[corners]]
    floor = _SHORTEST_AT_ORIGIN * np.sqrt(cells.areas.sum())
    too_short = np.abs(cells.tangents[corners]) < np.maximum(_SHORTEST_EDGE * np.abs(points), floor)
    if too_short.any():
        raise ResolutionError(
            "the mesh has reached the resolution of the coordinates near "
            f"{place(points[too_short.argmax()])}; they are finest at the origin"
        )


def _split(cells: Cells, polygons: Indices, middles: Points) -> Refinement:
    """Cut each polygon along *spokes*, from the midpoints m of its sides to its centre c.

    d-----m-----e      A child follows its parent's outline from one spoke to the next, and
    |     |     |      then goes to the centre: (m, b, m, c) at the lower right. Hanging
    m-----c-----m      nodes such as h stay in it: (m, h, a, m, c). A neighbour that is not
    h     |     |      cut only gains the new m in its outline.
    a-----m-----b
    """
    midpoints = _midpoints(cells, polygons)
    edges, split_at = _split_edges(cells, midpoints)
    low, high = cells.points[cells.edges[edges]].T
    points = np.concatenate([cells.points, low + split_at * (high - low), middles])
    split_vertices = len(cells.points) + np.arange(len(edges))
    outline, position = _outlines(cells, edges, split_vertices)

    # Each new polygon is `counts` vertices of its parent's outline, from the place `first` on.
    sides = np.bincount(cells.polygon[midpoints.corner], minlength=len(cells))
    parents = rows_of(np.maximum(sides, 1))
    is_child = sides[parents] > 0
    base, length = position[cells.starts][parents], np.diff(position[cells.starts])[parents]
    first, counts = np.zeros_like(base), length.copy()
    spokes = position[midpoints.corner] + (midpoints.along > 0)
    next_spokes = spokes[successors(starts_of(sides[polygons]))]
    first[is_child] = spokes - base[is_child]
    counts[is_child] = (next_spokes - spokes) % length[is_child] + 2
    starts = starts_of(counts)
    vertex = outline[np.repeat(base, counts) + ranges(first, counts) % np.repeat(length, counts)]
    # A child has taken one vertex too many, in place of its centre.
    vertex[starts[1:][is_child] - 1] = len(points) - len(polygons) + rows_of(sides[polygons])

    unchanged = ~is_child & (counts == cells.counts[parents])
    refined = Cells(points, starts, vertex)
    return Refinement(refined, parents, unchanged, cells.edges[edges], split_at, split_vertices)


def _split_edges(cells: Cells, midpoints: _Midpoints) -> tuple[Indices, Reals]:
    """Return the edges that get a new vertex, and how far from their lower vertex it lies."""
    is_new = midpoints.along > 0
    corners, along = midpoints.corner[is_new], midpoints.along[is_new]
    along = np.where(cells.vertex[corners] < cells.vertex[cells.next[corners]], along, 1 - along)
    # Staggered neighbours want different points on one edge. They share the mean: two points
    # could be arbitrarily close.
    edges, which = np.unique(cells.edge[corners], return_inverse=True)
    return edges, np.bincount(which, along) / np.bincount(which)


def _outlines(cells: Cells, edges: Indices, new_vertices: Indices) -> tuple[Indices, Indices]:
    """Return all outlines with the new vertices in them, and each old corner's place there."""
    on_edge = np.full(len(cells.edges), -1)
    on_edge[edges] = new_vertices
    inserted = on_edge[cells.edge]
    position = starts_of(1 + (inserted >= 0))
    outline = np.empty(position[-1], dtype=np.int64)
    outline[position[1:] - 1] = inserted
    outline[position[:-1]] = cells.vertex
    return outline, position
