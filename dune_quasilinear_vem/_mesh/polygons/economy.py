"""The refinement of certified runs: few polygons, of few shapes, each of which dune-vem sees once.

A triangle gets four copies of itself, where spokes would give six helper triangles of worse shapes.
A parallelogram keeps its spokes, since its children are copies too. Any other quadrilateral is
first cut along a diagonal.
"""

from dataclasses import replace

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Mask, ranges, starts_of
from dune_quasilinear_vem._mesh.polygons.cells import Cells
from dune_quasilinear_vem._mesh.polygons.refine import Refinement, closure, refine

_PARALLEL = 1e-9  # of the diagonals' lengths: how far their middles may lie apart


def refine_sparingly(cells: Cells, marked: Mask) -> Refinement:
    """Refine the marked polygons, and those that would get a second hanging node on a side."""
    closed = closure(cells, marked)
    diagonals = _diagonals(cells, closed)
    if not diagonals.size:
        return _with_middle_triangles(refine(cells, closed), cells)
    pieces, parents = _cut(cells, diagonals)
    step = refine_sparingly(pieces, closed[parents])
    return replace(step, parents=parents[step.parents])


def _sides(cells: Cells) -> Indices:
    return np.bincount(cells.polygon[~cells.straight], minlength=len(cells))


def _diagonals(cells: Cells, chosen: Mask) -> Indices:
    """Return two corners of each chosen quadrilateral that is no parallelogram.

    One of them has its widest angle.
    """
    is_quadrilateral = chosen & (_sides(cells) == 4)
    bends = np.flatnonzero(is_quadrilateral[cells.polygon] & ~cells.straight).reshape(-1, 4)
    a, b, c, d = cells.local[bends].T
    bends = bends[np.abs(a + c - b - d) > _PARALLEL * (np.abs(c - a) + np.abs(d - b))]
    turns = np.angle(cells.tangents[bends] / cells.tangents[cells.previous[bends]])
    is_odd = turns.round(6).argmin(axis=1) % 2 == 1  # rounding shall not choose between equals
    return np.where(is_odd[:, None], bends[:, 1::2], bends[:, ::2])


def _cut(cells: Cells, diagonals: Indices) -> tuple[Cells, Indices]:
    """Cut polygons between pairs of their corners. Return the new cells and the parent of each."""
    first, last = diagonals.T
    polygons = cells.polygon[first]
    parents = np.sort(np.append(np.arange(len(cells)), polygons))
    begins, counts = cells.starts[parents], cells.counts[parents]
    pieces = polygons + np.arange(len(polygons))
    begins[pieces], counts[pieces] = first, last - first + 1
    begins[pieces + 1], counts[pieces + 1] = last, cells.counts[polygons] - (last - first) + 1
    base, length = (np.repeat(own[parents], counts) for own in (cells.starts, cells.counts))
    corners = base + (ranges(begins, counts) - base) % length
    return Cells(cells.points, starts_of(counts), cells.vertex[corners]), parents


def _with_middle_triangles(step: Refinement, old: Cells) -> Refinement:
    """In each refined triangle, join the midpoints to each other in place of the centre."""
    cells = step.cells
    is_child = ((_sides(old) == 3) & (np.bincount(step.parents) == 3))[step.parents]
    is_kept = np.ones(len(cells.points), dtype=bool)
    is_kept[cells.vertex[cells.starts[1:][is_child] - 1]] = False
    midpoints = cells.vertex[cells.starts[:-1][is_child]]
    vertex = np.append(cells.vertex[is_kept[cells.vertex]], midpoints)
    parents = np.append(step.parents, step.parents[is_child][::3])
    counts = np.append(cells.counts - is_child, np.full(len(midpoints) // 3, 3))
    unsorted = Cells(cells.points[is_kept], starts_of(counts), (np.cumsum(is_kept) - 1)[vertex])
    order = np.argsort(parents, kind="stable")
    unchanged = np.pad(step.unchanged, (0, len(midpoints) // 3))[order]
    return replace(step, cells=unsorted.subset(order), parents=parents[order], unchanged=unchanged)
