"""Mends the faults of a mesh that have one meaning, and refuses the others."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dune_quasilinear_vem._base.arrays import (
    EPS,
    Indices,
    Mask,
    as_xy,
    cross,
    dot,
    place,
    starts_of,
)
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._mesh.cells import Cells
from dune_quasilinear_vem._mesh.tiling import Tiling

# All relative to the size of the polygon or edge concerned.
_SAME_POINT = 1e-8
_ON_EDGE = 1e-6  # wide enough for files in single precision
_THINNEST = 1e-7
MAX_CORNERS = 1000


@dataclass
class Draft:
    """A mesh as a user or a file gave it."""

    cells: Cells
    regions: dict[str, Indices] = field(default_factory=dict)
    boundaries: dict[str, Indices] = field(default_factory=dict)  # pairs of vertices
    label: Callable[[int], str] = "polygon {}".format
    notes: list[str] = field(default_factory=list)

    def refuse(self, polygons: Mask, fault: str) -> None:
        """Raise about the first of these polygons, if there is one."""
        if polygons.any():
            raise InputError(f"{self.label(int(polygons.argmax()))} {fault}")

    def tiling(self) -> Tiling:
        """Return the mesh, once it is known to be sound."""
        return Tiling(self.cells, self.regions, self.boundaries)

    def note(self, count: int | np.integer, message: str) -> None:
        """Record that something was mended `count` times."""
        if count:
            self.notes.append(f"{message} ({count})")


def mend(draft: Draft) -> None:
    """Leave `draft` with simple, counter-clockwise polygons that meet edge to edge, or raise."""
    check_indices(draft)
    _drop_unused_points(draft)
    _merge_close_points(draft)
    _check_polygons(draft)
    _orient(draft)
    _list_hanging_nodes(draft)
    _check_overlaps(draft)


def check_indices(draft: Draft) -> None:
    """Refuse polygons that are too short or too long, or name points that are no points."""
    cells = draft.cells
    if not len(cells):
        raise InputError("the mesh has no polygons")
    draft.refuse(cells.counts < 3, "has fewer than three vertices")
    draft.refuse(cells.counts > MAX_CORNERS, f"has more than {MAX_CORNERS} vertices")
    draft.refuse(
        cells.any((cells.vertex < 0) | (cells.vertex >= len(cells.points))),
        f"has a vertex index out of range; there are {len(cells.points)} vertices",
    )
    draft.refuse(
        cells.any(~(np.abs(cells.points) < 1e60)[cells.vertex]),
        "has a vertex with a NaN or infinite coordinate",
    )


def _renumber(draft: Draft, kept: Mask, stand_in: Indices) -> None:
    numbers = np.where(kept[stand_in], np.cumsum(kept)[stand_in] - 1, -1)
    cells = draft.cells
    draft.cells = Cells(cells.points[kept], cells.starts, numbers[cells.vertex])
    for name, pairs in draft.boundaries.items():
        ends = numbers[pairs]
        draft.boundaries[name] = ends[(ends[:, 0] != ends[:, 1]) | (ends[:, 0] < 0)]


def _drop_unused_points(draft: Draft) -> None:
    used = np.bincount(draft.cells.vertex, minlength=len(draft.cells.points)) > 0
    draft.note((~used).sum(), "dropped unused points")
    _renumber(draft, used, np.arange(len(used)))


def _merge_close_points(draft: Draft) -> None:
    from scipy.spatial import KDTree  # slow to import

    cells = draft.cells
    size = len(cells.points)
    reach = np.full(size, np.inf)
    np.minimum.at(reach, cells.vertex, _SAME_POINT * cells.diameters[cells.polygon])
    reach += 4 * EPS * np.abs(cells.points)
    tree = KDTree(as_xy(cells.points))
    crowded = np.flatnonzero(tree.query(tree.data, k=2)[0][:, 1] <= reach)
    if crowded.size:
        near = tree.query_ball_point(tree.data[crowded], reach[crowded])
        a, b = np.repeat(crowded, [len(row) for row in near]), np.concatenate(near)
        mutual = np.abs(cells.points[a] - cells.points[b]) <= reach[b]
        links = coo_array((np.ones(mutual.sum()), (a[mutual], b[mutual])), shape=(size, size))
        groups = connected_components(links, directed=False)[1]
        stand_in = np.unique(groups, return_index=True)[1][groups]
        kept = stand_in == np.arange(size)
        draft.note((~kept).sum(), "merged repeated points")
        _renumber(draft, kept, stand_in)
    cells = draft.cells
    real = cells.vertex != cells.vertex[cells.previous]
    draft.note((~real).sum(), "dropped edges of rounding length")
    draft.cells = cells.keeping(real)
    draft.refuse(draft.cells.counts < 3, "has fewer than three distinct vertices")


def _check_polygons(draft: Draft) -> None:
    cells = draft.cells
    unsigned_areas = cells.sum(np.abs(cross(cells.local, cells.tangents)))
    thinnest = _THINNEST * cells.diameters**2
    draft.refuse(unsigned_areas <= thinnest, "has no area")
    draft.refuse(~shapely.is_valid(cells.shapes()), "crosses or touches itself")
    draft.refuse(2 * np.abs(cells.areas) <= thinnest, "has no area")


def _orient(draft: Draft) -> None:
    cells = draft.cells
    clockwise = cells.areas < 0
    draft.note(clockwise.sum(), "turned clockwise polygons")
    corners = np.arange(len(cells.vertex))
    mirrored = cells.next[(cells.starts[:-1] + cells.starts[1:] - 1)[cells.polygon] - corners]
    order = np.where(clockwise[cells.polygon], mirrored, corners)
    draft.cells = Cells(cells.points, cells.starts, cells.vertex[order])


def _list_hanging_nodes(draft: Draft) -> None:
    cells = draft.cells
    lone = np.flatnonzero(cells.twin < 0)
    ends = cells.points[cells.pairs[lone]]
    candidates = np.unique(cells.pairs[lone])
    reach = _ON_EDGE * np.abs(cells.tangents[lone]) + 4 * EPS * np.abs(ends[:, 0])
    tree = shapely.STRtree(shapely.points(as_xy(cells.points[candidates])))
    edges, found = tree.query(shapely.linestrings(as_xy(ends)), "dwithin", distance=reach)
    corners, nodes = lone[edges], candidates[found]
    offset, tangent = cells.points[nodes] - ends[edges, 0], cells.tangents[corners]
    along, aside = (f(offset, tangent) / dot(tangent, tangent) for f in (dot, cross))
    # The second test spares a vertex that is close only because it is close to an end.
    hanging = (np.minimum(along, 1 - along) > 1e-12) & (
        np.abs(aside) < 1e-3 * np.minimum(along, 1 - along)
    )
    if not hanging.any():
        return
    size = len(cells.points)
    hanging &= ~np.isin(cells.polygon[corners] * size + nodes, cells.polygon * size + cells.vertex)
    draft.note(hanging.sum(), "added hanging nodes to the polygons that did not list them")
    source = np.concatenate([np.arange(len(cells.vertex)), corners[hanging]])
    order = np.lexsort((np.concatenate([np.zeros(len(cells.vertex)), along[hanging]]), source))
    source = source[order]
    vertex = np.concatenate([cells.vertex, nodes[hanging]])[order]
    draft.cells = Cells(cells.points, starts_of(np.bincount(cells.polygon[source])), vertex)
    for name, pairs in draft.boundaries.items():
        named = cells.find_edges(pairs)
        pieces = draft.cells.pairs[np.isin(cells.edge[source], named)]
        draft.boundaries[name] = np.concatenate([pieces, pairs[named < 0]])


def _check_overlaps(draft: Draft) -> None:
    """Find any place that is covered twice.

    Once edges that are shared run both ways, such a place is bounded by edges without a neighbour.
    Those either cross, or one of them lies in another polygon.
    """
    cells = draft.cells

    def refuse(corners: Indices, others: Indices) -> None:
        clashes = np.flatnonzero(cells.polygon[corners] != others)
        if clashes.size:
            corner, other = corners[clashes[0]], others[clashes[0]]
            a, b = (draft.label(int(p)) for p in sorted((cells.polygon[corner], other)))
            raise InputError(f"{a} overlaps {b} near {place(cells.points[cells.vertex[corner]])}")

    directed = cells.vertex * len(cells.points) + cells.vertex[cells.next]
    order = np.argsort(directed)
    repeats = np.flatnonzero(np.diff(directed[order]) == 0)
    refuse(order[repeats], cells.polygon[order[repeats + 1]])

    lone = np.flatnonzero(cells.twin < 0)
    ends = cells.points[cells.pairs[lone]]
    lines = shapely.linestrings(as_xy(ends))
    first, second = shapely.STRtree(lines).query(lines, "crosses")
    refuse(lone[first], cells.polygon[lone[second]])
    middles = shapely.points(as_xy(ends.mean(axis=1)))
    edges, covering = shapely.STRtree(cells.shapes()).query(middles, "intersects")
    refuse(lone[edges], covering)
