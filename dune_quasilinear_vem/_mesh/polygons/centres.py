"""Chooses the point to which refinement joins the midpoints of a polygon's sides."""

import numpy as np
import shapely
from scipy.sparse import coo_array

from dune_quasilinear_vem._base.arrays import (
    Indices,
    Points,
    Reals,
    as_points,
    as_xy,
    cross,
    starts_of,
)
from dune_quasilinear_vem._mesh.polygons.cells import Cells

_FLAT_TURN = np.radians(30)
# Least distance from the centre to the line of a side, over 2·area/perimeter.
_CLEARANCE = 0.1


def centres(cells: Cells) -> Points:
    """Return a point well inside each polygon's kernel, or NaN. `cells` has no straight corners."""
    local = cells.local_centroids.copy()
    turns = np.angle(cells.tangents / cells.tangents[cells.previous])
    least_turns = np.minimum.reduceat(turns, cells.starts[:-1])

    # Barycentres would flatten a quadrilateral with a flat or reflex corner more on every level.
    # The middle of that corner's diagonal gives two copies of it and two parallelograms.
    by_diagonal = (cells.counts == 4) & (least_turns < _FLAT_TURN)
    corners = cells.corners_of(np.flatnonzero(by_diagonal)).reshape(-1, 4)
    flattest = corners[:, 0] + turns[corners].argmin(axis=1)
    local[by_diagonal] = (cells.local[flattest] + cells.local[cells.next[cells.next[flattest]]]) / 2

    doubtful = np.flatnonzero((least_turns < 0) & ~by_diagonal)
    if doubtful.size:
        doubtful = doubtful[_clearance(cells.subset(doubtful), local[doubtful]) < _CLEARANCE]
    if doubtful.size:
        hard = cells.subset(doubtful)
        deepest = _deepest_points(hard)
        local[doubtful] = np.where(_clearance(hard, deepest) < _CLEARANCE, np.nan, deepest)
    return cells.origins + local


def _width(cells: Cells) -> Reals:
    return np.asarray(2 * cells.areas / cells.sum(np.abs(cells.tangents)))


def _clearance(cells: Cells, local: Points) -> Reals:
    distances = cross(cells.tangents, local[cells.polygon] - cells.local) / np.abs(cells.tangents)
    return np.asarray(np.minimum.reduceat(distances, cells.starts[:-1]) / _width(cells))


def _deepest_points(cells: Cells) -> Points:
    """Find the centre of the largest disc in each kernel, by one linear program for all."""
    from scipy.optimize import linprog  # slow to import

    directions = cells.tangents / np.abs(cells.tangents)
    width = _width(cells)
    entries = np.column_stack([directions.imag, -directions.real, np.ones(len(directions))])
    rows = np.repeat(np.arange(len(directions)), 3)
    columns = (3 * cells.polygon[:, None] + np.arange(3)).ravel()
    result = linprog(
        np.tile([0, 0, -1], len(cells)),
        A_ub=coo_array((entries.ravel(), (rows, columns))),
        b_ub=cross(cells.local, directions) / width[cells.polygon],
        bounds=(None, None),
    )
    return as_points(result.x.reshape(-1, 3)[:, :2]) * width


def cut_into_convex_pieces(cells: Cells, polygons: Indices) -> tuple[Cells, Indices]:
    """Cut these polygons along diagonals. Return the new cells and the parent of each."""
    pieces = {int(p): _convex_pieces(cells.subset(np.array([p]))) for p in polygons}
    flat = [piece for group in pieces.values() for piece in group]
    parents = np.concatenate([np.arange(len(cells)), *([p] * len(g) for p, g in pieces.items())])
    counts = np.concatenate([cells.counts, [len(piece) for piece in flat]])
    both = Cells(cells.points, starts_of(counts), np.concatenate([cells.vertex, *flat]))
    kept = np.delete(np.arange(len(both)), polygons)
    kept = kept[np.argsort(parents[kept], kind="stable")]
    return both.subset(kept), parents[kept]


def _convex_pieces(polygon: Cells) -> list[Indices]:
    """Triangulate, then drop each diagonal that convexity can spare (Hertel and Mehlhorn)."""
    local, size = polygon.local, len(polygon.vertex)
    bends = np.flatnonzero(~polygon.straight)
    corner_at = {complex(local[k]): int(k) for k in bends}
    triangles = shapely.constrained_delaunay_triangles(shapely.Polygon(as_xy(local[bends])))
    # A convex piece visits its corners in the polygon's own order, so a sorted list describes it.
    pieces = [
        sorted(corner_at[complex(*xy)] for xy in triangle.exterior.coords[:3])
        for triangle in triangles.geoms
    ]
    sides = {(a, b) for piece in pieces for a in piece for b in piece if a < b}
    for a, b in sorted(sides, key=lambda side: (-abs(local[side[0]] - local[side[1]]), side)):
        pair = [piece for piece in pieces if a in piece and b in piece]
        union = sorted(set().union(*pair))
        if len(pair) == 2 and Cells(local, np.array([0, len(union)]), np.array(union)).convex[0]:
            pieces = [piece for piece in pieces if piece not in pair] + [union]

    next_bend = dict(zip(bends.tolist(), np.roll(bends, -1), strict=True))
    with_straight_corners = (
        [
            (a + k) % size
            for a, b in zip(piece, np.roll(piece, -1), strict=True)
            for k in range((b - a) % size if next_bend[a] == b else 1)
        ]
        for piece in sorted(pieces)
    )
    return [polygon.vertex[piece] for piece in with_straight_corners]
