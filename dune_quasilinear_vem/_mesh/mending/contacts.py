"""Where polygons touch without sharing their vertices: repeated points, hanging nodes, slits."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dune_quasilinear_vem._base.arrays import EPS, Indices, Mask, Points, Reals, as_xy, place
from dune_quasilinear_vem._mesh.mending.draft import Draft
from dune_quasilinear_vem._mesh.polygons.cells import Cells

# Relative to the size of the polygon or edge concerned.
_SAME_POINT = 1e-8
_ON_EDGE = 1e-6
_THIN = 1e-3
_WIDEST_ROUNDING = 0.05
_KEEPING = "if that is a slit, set keep_slits=True"


def _rounding(points: Points, least_digits: int) -> Reals:
    """Return how far each point may be off, if all look rounded, to at least so many digits."""
    xy = as_xy(points)
    sizes, extent = np.abs(xy), np.ptp(xy, axis=0).max()
    # Significant digits, as in %g, or decimals, as in %f.
    leading = 10.0 ** np.floor(np.log10(np.maximum(sizes, 1e-200)))
    single = (xy.astype(np.float32) == xy).all() if sizes.max() < 1e30 else False
    noise = (1.3e-7 if single else 4 * EPS) * sizes
    steps = np.zeros_like(xy)
    for unit in (10 * leading, np.ones_like(xy)):
        for step in (unit * 10.0**-digits for digits in range(least_digits, 9)):
            if (np.abs(xy - step * np.rint(xy / step)) <= noise).all():
                steps = np.maximum(steps, step)
                break
    # Round numbers look rounded too, and in a tiny or distant domain such a step is no error.
    return np.minimum(steps.max(axis=1), extent * 10.0 ** (2 - least_digits))


def _close_pairs(points: Points, reach: Reals) -> tuple[Indices, Indices]:
    """Return the pairs of points that lie within each other's reach."""
    from scipy.spatial import KDTree  # slow to import

    tree = KDTree(as_xy(points))
    crowded = np.flatnonzero(tree.query(tree.data, k=2)[0][:, 1] <= reach)
    if not crowded.size:
        return crowded, crowded
    near = tree.query_ball_point(tree.data[crowded], reach[crowded])
    a, b = np.repeat(crowded, [len(row) for row in near]), np.concatenate(near)
    mutual = (np.abs(points[a] - points[b]) <= reach[b]) & (a != b)
    return a[mutual], b[mutual]


def _reach(cells: Cells) -> Reals:
    """Return how close another point must be to count as the same."""
    size = len(cells.points)
    reach, shortest = np.full(size, np.inf), np.full(size, np.inf)
    np.minimum.at(reach, cells.vertex, _SAME_POINT * cells.diameters[cells.polygon])
    np.minimum.at(shortest, cells.pairs.ravel(), np.repeat(np.abs(cells.tangents), 2))
    rounded = np.minimum(1.5 * _rounding(cells.points, 6), _THIN * shortest)
    return np.maximum(reach + 4 * EPS * np.abs(cells.points), rounded)


def merge_close_points(draft: Draft) -> None:
    """Make one of points that coincide. With `keep_slits`, only of the two ends of an edge."""
    cells = draft.cells
    size = len(cells.points)
    a, b = _close_pairs(cells.points, _reach(cells))
    if draft.keep_slits:
        joined = cells.find_edges(np.column_stack([a, b])) >= 0
        a, b = a[joined], b[joined]
    if a.size:
        links = coo_array((np.ones(len(a)), (a, b)), shape=(size, size))
        groups = connected_components(links, directed=False)[1]
        stand_in = np.unique(groups, return_index=True)[1][groups]
        kept = stand_in == np.arange(size)
        draft.note((~kept).sum(), "merged repeated points")
        draft.renumber(kept, stand_in)
        merged = draft.cells
        glued = (
            (cells.twin < 0) & (merged.twin >= 0) & (merged.vertex != merged.vertex[merged.next])
        )
        _note_gluing(draft, cells, np.flatnonzero(glued), glued.sum() // 2)
    cells = draft.cells
    real = cells.vertex != cells.vertex[cells.previous]
    draft.note((~real).sum(), "dropped edges of rounding length")
    draft.cells = cells.keeping(real)
    draft.refuse(draft.cells.counts < 3, "has fewer than three distinct vertices")


def _middle(cells: Cells, corner: int) -> str:
    return place(cells.points[cells.vertex[corner]] + cells.tangents[corner] / 2)


def _note_gluing(draft: Draft, cells: Cells, corners: Indices, count: int) -> None:
    if corners.size:
        where = _middle(cells, corners[0])
        draft.notes.append(f"glued edges together ({count}), the first at {where}; {_KEEPING}")


class _Contacts(NamedTuple):
    """Boundary vertices beside the boundary edges of other polygons, in lengths of the edge."""

    corners: Indices
    nodes: Indices
    along: Reals
    aside: Reals  # positive toward the edge's own polygon
    rounding: Reals

    @classmethod
    def of(cls, cells: Cells, share: float, least_digits: int) -> "_Contacts":
        """Find the vertices within this share of an edge's length, or within rounding."""
        lone = np.flatnonzero(cells.twin < 0)
        pairs, lengths = cells.pairs[lone], np.abs(cells.tangents[lone])
        ends, candidates = cells.points[pairs], np.unique(pairs)
        rounding = 1.5 * _rounding(cells.points, least_digits)[pairs].max(axis=1)
        rounding = np.minimum(rounding, _WIDEST_ROUNDING * lengths)
        reach = np.maximum(share * lengths + 4 * EPS * np.abs(ends[:, 0]), rounding)
        tree = shapely.STRtree(shapely.points(as_xy(cells.points[candidates])))
        edges, found = tree.query(shapely.linestrings(as_xy(ends)), "dwithin", distance=reach)
        corners, nodes = lone[edges], candidates[found]
        relative = (cells.points[nodes] - ends[edges, 0]) / cells.tangents[corners]
        found = cls(corners, nodes, relative.real, relative.imag, (rounding / lengths)[edges])
        found = found.only((nodes != pairs[edges, 0]) & (nodes != pairs[edges, 1]))
        if not found.nodes.size:
            return found
        size = len(cells.points)
        keys = cells.polygon[found.corners] * size + found.nodes
        return found.only(~np.isin(keys, cells.polygon * size + cells.vertex))

    def only(self, kept: Mask) -> "_Contacts":
        return _Contacts(
            self.corners[kept],
            self.nodes[kept],
            self.along[kept],
            self.aside[kept],
            self.rounding[kept],
        )

    @property
    def from_ends(self) -> Reals:
        return np.minimum(self.along, 1 - self.along)


def list_hanging_nodes(draft: Draft) -> None:
    """Add vertices to the polygons on whose edges they lie."""
    cells = draft.cells
    found = _Contacts.of(cells, _ON_EDGE, 6)
    # The angle spares a vertex that is close only because it is close to an end.
    angle = np.where(np.abs(found.aside) <= found.rounding, _WIDEST_ROUNDING, _THIN)
    found = found.only((found.from_ends > 1e-12) & (np.abs(found.aside) < angle * found.from_ends))
    if not found.nodes.size:
        return
    # Beside a true hanging node, the neighbours' edges run from one end of the edge to the other.
    # The far side of a slit has vertices of its own.
    ends = cells.pairs[found.corners]
    links = [cells.find_edges(np.column_stack([end, found.nodes])) >= 0 for end in ends.T]
    closed = np.isin(
        found.corners, np.intersect1d(found.corners[links[0]], found.corners[links[1]])
    )
    if draft.keep_slits:
        found = found.only(closed)
    else:
        glued = np.unique(found.corners[~closed])
        _note_gluing(draft, cells, glued, len(glued))
    draft.note(len(found.nodes), "added hanging nodes to the polygons that did not list them")
    draft.insert(found.corners, found.nodes, found.along)


def _thin_slits(cells: Cells) -> Indices:
    """Return the corners whose edges face another part of the boundary across next to nothing."""
    found = _Contacts.of(cells, _THIN, 3)
    # The neighbours along the boundary are close only because their own edges are short.
    ends = cells.pairs[found.corners]
    beside = np.abs(found.aside) < _WIDEST_ROUNDING * found.from_ends
    linked = [cells.find_edges(np.column_stack([end, found.nodes])) >= 0 for end in ends.T]
    facing = (found.aside <= 1e-9) & (
        beside | ((found.from_ends > -1e-9) & ~np.any(linked, axis=0))
    )
    return np.unique(found.corners[facing])


def report_thin_slits(draft: Draft) -> None:
    """Tell of gaps that are too wide to mend and too thin to be meant."""
    if (corners := _thin_slits(draft.cells)).size:
        draft.notes.append(
            f"left a thin slit near {_middle(draft.cells, corners[0])} open, with boundary "
            f"conditions on its edges ({len(corners)}); if it comes from rounding, save the mesh "
            "with more digits, and if it is meant, set keep_slits=True"
        )


def has_slits(cells: Cells) -> bool:
    """Tell whether a mesh would be mended or reported, were it read without `keep_slits`."""
    outline = np.unique(cells.vertex[cells.twin < 0])
    return len(np.unique(cells.points[outline])) < len(outline) or _thin_slits(cells).size > 0
