"""Mends the faults of a mesh that have one meaning, and refuses the others."""

import numpy as np
import shapely

from dune_quasilinear_vem._base.arrays import Indices, as_xy, cross, place
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._mesh.mending import contacts
from dune_quasilinear_vem._mesh.mending.draft import Draft
from dune_quasilinear_vem._mesh.polygons.cells import Cells

_THINNEST = 1e-7  # of a polygon's length
MAX_CORNERS = 1000


def mend(draft: Draft) -> None:
    """Leave `draft` with simple, counter-clockwise polygons that meet edge to edge, or raise."""
    check_indices(draft)
    _drop_unused_points(draft)
    contacts.merge_close_points(draft)
    _check_polygons(draft)
    _orient(draft)
    contacts.list_hanging_nodes(draft)
    _check_overlaps(draft)
    if not draft.keep_slits:
        contacts.report_thin_slits(draft)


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


def _drop_unused_points(draft: Draft) -> None:
    used = np.bincount(draft.cells.vertex, minlength=len(draft.cells.points)) > 0
    draft.note((~used).sum(), "dropped unused points")
    draft.renumber(used, np.arange(len(used)))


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
    if draft.keep_slits:  # the two sides of a slit touch, so test each just inside its polygon
        widths = (cells.areas / cells.sum(np.abs(cells.tangents)))[cells.polygon[lone]]
        tangents = cells.tangents[lone]
        inward = 1e-3j * tangents * np.minimum(1, widths / np.abs(tangents))
        ends = ends + inward[:, None] + np.outer(tangents, [0.01, -0.01])
    lines = shapely.linestrings(as_xy(ends))
    first, second = shapely.STRtree(lines).query(lines, "crosses")
    refuse(lone[first], cells.polygon[lone[second]])
    middles = shapely.points(as_xy(ends.mean(axis=1)))
    edges, covering = shapely.STRtree(cells.shapes()).query(middles, "intersects")
    refuse(lone[edges], covering)
