"""Cells and their arrays as VTK numbers them, and the mesh that they mean."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dune_quasilinear_vem._base.arrays import (
    Indices,
    Points,
    Reals,
    as_points,
    ranges,
    rows_of,
    starts_of,
)
from dune_quasilinear_vem._base.errors import InputError, unknown
from dune_quasilinear_vem._mesh.formats.vtu_writer import (
    BOUNDARY_PREFIX,
    CURVES,
    MEMBERS_PREFIX,
    PATCH,
    REGION_PREFIX,
    SLITS,
)
from dune_quasilinear_vem._mesh.mending.draft import Draft
from dune_quasilinear_vem._mesh.mending.lists import draft_from_arrays, edge_nodes
from dune_quasilinear_vem._mesh.polygons import names
from dune_quasilinear_vem._mesh.polygons.cells import Cells
from dune_quasilinear_vem._mesh.polygons.shape import Shape
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling

VERTEX, POLY_VERTEX, LINE, POLY_LINE, TRIANGLE, STRIP, POLYGON, PIXEL, QUAD = range(1, 10)
_QUADRATIC_POLYGON = 36
# The number of corners, which come before any other nodes. Bezier and Lagrange cells too.
_CORNERS = (
    dict.fromkeys((LINE, 21, 35, 68, 75), 2)
    | dict.fromkeys((TRIANGLE, 22, 34, 69, 76), 3)
    | dict.fromkeys((PIXEL, QUAD, 23, 28, 30, 70, 77), 4)
)
_VOLUMES = (
    *range(10, 17),
    *range(24, 28),
    29,
    31,
    32,
    33,
    37,
    41,
    42,
    *range(71, 75),
    *range(78, 82),
)
# The arrays in which other programs number materials, in lower case and without separators.
_LABELS = (
    *("region", "gmshphysical", "cellentityids", "materialid", "materialids", "material"),
    *("attribute", "matid", "label", "regionid", "subdomain", "subdomains", "celltags"),
    *("meditref", "nastranref", "avsucdmaterial", "nametoread"),
)  # fmt: skip

Arrays: TypeAlias = dict[str, NDArray[Any]]

_SAME_POINT = 2e-7  # of the largest coordinate: VTK may round points to single precision


@dataclass
class Grid:
    """Cell k has the type `types[k]` and the next `counts[k]` of the `nodes`."""

    points: Reals
    types: Indices
    counts: Indices
    nodes: Indices
    by_cell: Arrays = field(default_factory=dict)
    fields: Arrays = field(default_factory=dict)
    sets: dict[str, Indices] = field(default_factory=dict)  # named cells

    def check(self) -> None:
        """Refuse arrays that do not fit each other."""
        if len(self.types) != len(self.counts):
            raise InputError(f"there are {len(self.counts)} cells, but {len(self.types)} types")
        if (self.counts < 0).any() or self.counts.sum() != len(self.nodes):
            raise InputError("the cells' offsets do not fit their connectivity")
        if len(self.nodes) and not 0 <= self.nodes.min() <= self.nodes.max() < len(self.points):
            raise InputError(
                f"a cell has an index out of range; there are {len(self.points)} points"
            )


def whole(what: str, values: NDArray[Any]) -> Indices:
    """Return indices, which some programs store as floats."""
    if values.dtype.kind not in "iuf" or not (np.abs(values) < 2.0**53).all() or (values % 1).any():
        raise InputError(f"{what} must be whole numbers")
    return values.astype(np.int64).ravel()


def joined(pieces: list[Grid]) -> Grid:
    """Return the pieces as one grid, with the arrays that all of them have."""
    pieces = [piece for piece in pieces if len(piece.types)]
    if not pieces:
        raise InputError("the file has no cells")
    for piece in pieces:
        piece.check()
    firsts = starts_of(np.array([len(piece.points) for piece in pieces]))
    shared = [name for name in pieces[0].by_cell if all(name in p.by_cell for p in pieces)]
    return Grid(
        np.concatenate([piece.points for piece in pieces]),
        np.concatenate([piece.types for piece in pieces]),
        np.concatenate([piece.counts for piece in pieces]),
        np.concatenate([piece.nodes + first for piece, first in zip(pieces, firsts, strict=False)]),
        {name: np.concatenate([p.by_cell[name].ravel() for p in pieces]) for name in shared},
    )


def draft_of(grid: Grid, region_array: str | None) -> Draft:
    """Return the polygons, with labelled ones as regions and labelled lines as boundaries."""
    grid.check()
    arrays = {k: v.ravel() for k, v in grid.by_cell.items() if v.size == len(grid.types)}
    types = np.where(arrays.get("vtkGhostType", 0) % 2 == 1, 0, grid.types)  # a neighbour's copy
    if np.isin(types, _VOLUMES).any():
        raise InputError("the file has volume cells; 3D is not supported")
    if strange := set(np.unique(types).tolist()) - {*range(10), *_CORNERS, _QUADRATIC_POLYGON}:
        raise InputError(f"cells of VTK's type {min(strange)} are not supported")
    cell, counts, places = _outlines(types, grid.counts)
    is_face = counts > 2
    if not is_face.any():
        raise InputError("the file has no polygons")
    faces, nodes = cell[is_face], grid.nodes[places]
    in_face = np.repeat(is_face, counts)
    draft = draft_from_arrays(
        grid.points, counts[is_face], nodes[in_face], lambda i: f"cell {faces[i]}"
    )
    draft.bends = _bends(grid, types, draft.cells.points)
    _restore_shape(draft, grid.fields, arrays.get(PATCH))
    draft.keep_slits = SLITS in grid.fields

    size = len(grid.points)
    curves = {
        k: v.reshape(-1, 2)
        for k, v in _prefixed(grid.fields, BOUNDARY_PREFIX).items()
        if v.size % 2 == 0
    }
    draft.regions = {
        k: np.flatnonzero(v[faces]) for k, v in _prefixed(arrays, REGION_PREFIX).items()
    }
    for name, members in _prefixed(grid.fields, MEMBERS_PREFIX).items():
        draft.regions[name] = names.indices(f"region {name!r}", members.ravel(), len(faces))
    lines = nodes[~in_face].reshape(-1, 2)
    for name, members in grid.sets.items():
        if (own := np.flatnonzero(np.isin(faces, members))).size:
            draft.regions[name] = own
        if (own := np.flatnonzero(np.isin(cell[~is_face], members))).size:
            curves[name] = lines[own]
    if (region_array or not draft.regions) and (
        labels := _labels(arrays, region_array)
    ) is not None:
        draft.regions = _groups(labels[faces])
        curves |= {name: lines[own] for name, own in _groups(labels[cell[~is_face]]).items()}
    draft.boundaries = names.boundary_sets(curves, size)
    return draft


def _outlines(types: Indices, sizes: Indices) -> tuple[Indices, Indices, Indices]:
    """Return the cell of each polygon and line, its number of corners, and their places."""
    corners = np.where(types == POLYGON, sizes, 0) + np.where(
        types == _QUADRATIC_POLYGON, sizes // 2, 0
    )
    for kind, count in (_CORNERS | {POLY_LINE: 2, STRIP: 3}).items():
        corners[types == kind] = count
    least = np.where(np.isin(types, (POLYGON, _QUADRATIC_POLYGON)), np.maximum(corners, 3), corners)
    if (short := (sizes < least) | ((corners < least) & (least > 0))).any():
        raise InputError(f"cell {short.argmax()} has too few points for its type")
    # A strip or a chain of lines is one piece for each window of three or two points.
    pieces = np.where(np.isin(types, (POLY_LINE, STRIP)), sizes - corners + 1, corners > 0)
    cell, shift = rows_of(pieces), ranges(0, pieces)
    counts = corners[cell]
    within = ranges(0, counts)
    kinds, odd = np.repeat(types[cell], counts), np.repeat(shift % 2 == 1, counts)
    within = np.where((kinds == PIXEL) & (within > 1), 5 - within, within)  # numbered row by row
    within = np.where((kinds == STRIP) & odd, 2 - within, within)  # every other one is turned
    return cell, counts, np.repeat(starts_of(sizes)[cell] + shift, counts) + within


def _bends(grid: Grid, types: Indices, points: Points) -> list[Points]:
    """Return the nodes along the edges of higher-order cells."""
    bends, firsts = [], starts_of(grid.counts)[:-1]
    is_higher = np.isin(
        types, [_QUADRATIC_POLYGON, *(k for k, n in _CORNERS.items() if k > QUAD and n > 2)]
    )
    for kind, size in np.unique(np.column_stack([types, grid.counts])[is_higher], axis=0).tolist():
        nodes = points[
            grid.nodes[firsts[(types == kind) & (grid.counts == size), None] + np.arange(size)]
        ]
        corners = _CORNERS.get(kind, size // 2)
        order = (math.isqrt(8 * size + 1) - 3) // 2 if corners == 3 else math.isqrt(size) - 1
        if kind == 30:  # only its first and third edge have a node
            bends.append(nodes[:, [0, 4, 1, 2, 5, 3]].reshape(-1, 3))
        elif kind < 69 and size >= 2 * corners:
            bends.append(edge_nodes(nodes, corners, 2))
        elif kind in (69, 70) and size in ((order + 1) ** 2, (order + 1) * (order + 2) // 2, 7):
            along = edge_nodes(nodes, corners, order).reshape(len(nodes), corners, -1)
            if corners == 4:  # its third and fourth edge are numbered backward
                along[:, 2:, 1:-1] = along[:, 2:, -2:0:-1].copy()
            bends.append(along.reshape(-1, order + 1))
        else:  # Bezier's control points are not on the curve
            bends.append(np.zeros((0, 0), dtype=complex))
    return bends


def _restore_shape(draft: Draft, fields: Arrays, patch: NDArray[Any] | None) -> None:
    """Take up the curves of a mesh that we wrote."""
    if patch is None or not fields.keys() >= set(CURVES):
        return
    try:
        straight, corners, series = (as_points(fields[name].reshape(-1, 2)) for name in CURVES)
        shape = Shape(
            whole(PATCH, patch), corners.reshape(-1, 3), series.reshape(len(corners) // 3, -1)
        )
        fits = (
            len(straight) == len(draft.cells.points)
            and len(patch) == len(draft.cells)
            and patch.max() < len(shape.corners)
        )
    except ValueError:
        fits = False
    if not fits:
        raise InputError("the arrays of the curved edges no longer fit the cells")
    cells = replace(draft.cells, points=straight)
    true, given = (
        Tiling(cells, {}, {}, shape).chords.points[cells.vertex],
        draft.cells.points[cells.vertex],
    )
    if np.abs(true - given).max() > _SAME_POINT * np.abs(given).max():
        cells, shape = _moved_along(cells, shape, true, given)
    draft.cells, draft.shape = cells, shape


def _moved_along(cells: Cells, shape: Shape, true: Points, given: Points) -> tuple[Cells, Shape]:
    """Scale, turn and shift the curves, as another program has done to the points."""
    before, after = true - true.mean(), given - given.mean()
    factor = np.vdot(before, after) / np.vdot(before, before)
    if not np.abs(factor * before - after).max() <= _SAME_POINT * np.abs(given).max():
        raise InputError(
            "the points were deformed or mirrored, and the curved edges no longer fit them; remove "
            "the arrays named curve:, and call `mesh.curved()`"
        )
    shift = given.mean() - factor * true.mean()
    moved = Shape(shape.patch, factor * shape.corners + shift, factor * shape.series)
    return replace(cells, points=factor * cells.points + shift), moved


def _labels(arrays: Arrays, wanted: str | None) -> NDArray[Any] | None:
    if wanted is not None:
        if wanted not in arrays:
            raise unknown("cell array", wanted, arrays)
        return arrays[wanted]
    plain = {re.sub(r"[\W_]", "", name.lower()): values for name, values in arrays.items()}
    usual = (plain[name] for name in _LABELS if name in plain)
    # Fractions are a property of the material, not its number.
    return next((v for v in usual if v.dtype.kind != "f" or (v == np.floor(v)).all()), None)


def _groups(labels: NDArray[Any]) -> dict[str, Indices]:
    """Return the members of each label. A negative number or an empty text is none."""
    if labels.dtype.kind == "U":
        return {label: own for label, own in names.grouped(labels) if label}
    return {f"{label:.15g}": own for label, own in names.grouped(labels) if label >= 0}


def _prefixed(arrays: Arrays, prefix: str) -> Arrays:
    return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
