"""Turns lists of coordinates and of polygons into arrays."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Points, Reals, as_points, starts_of
from dune_quasilinear_vem._base.errors import InputError, number
from dune_quasilinear_vem._mesh.mending.checks import check_indices
from dune_quasilinear_vem._mesh.mending.draft import Draft
from dune_quasilinear_vem._mesh.polygons.cells import Cells

CONVERTING = "convert it to an unstructured .vtu or to .msh with ParaView, Gmsh or `meshio convert`"


def coordinates(what: str, values: object, columns: tuple[int, ...] = (2,)) -> Reals:
    """Return a copy of a list of points as an array."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        array = np.zeros(0)
    if array.ndim != 2 or array.shape[1] not in columns:
        raise InputError(f"{what} must be a list of (x, y) pairs of numbers")
    return array


def one_point(name: str, point: object) -> complex:
    """Return a pair of finite numbers as a point."""
    try:
        pair = coordinates(name, [point])[0]
    except InputError:
        raise InputError(f"{name} must be a pair (x, y) of numbers, not {point!r:.60}") from None
    return complex(*(number(f"each coordinate of {name}", c) for c in pair))


def draft_from_lists(
    vertices: object, polygons: Iterable[Any], label: Callable[[int], str] = "polygon {}".format
) -> Draft:
    """Return the draft of a mesh with one list of vertex indices for each polygon."""
    try:
        rows = list(polygons)
        counts = np.array([len(row) for row in rows], dtype=np.int64)
        vertex = np.array(list(chain.from_iterable(rows)))
    except (TypeError, ValueError):
        vertex = np.asarray(None)
    if vertex.ndim != 1 or vertex.dtype.kind not in "iuf":
        raise InputError("polygons must be a list of lists of vertex indices")
    # Whatever is no whole number is reported as out of range.
    vertex = np.where((vertex == np.floor(vertex)) & (np.abs(vertex) < 2.0**62), vertex, -1.0)
    return draft_from_arrays(vertices, counts, vertex.astype(np.int64), label)


def draft_from_arrays(
    vertices: object, counts: Indices, vertex: Indices, label: Callable[[int], str]
) -> Draft:
    """Return the draft of a mesh whose points may have a third, constant coordinate."""
    xyz = coordinates("vertices", vertices, (2, 3))
    draft = Draft(Cells(as_points(xyz[:, :2]), starts_of(counts), vertex), label=label)
    check_indices(draft)
    if xyz.shape[1] == 3:
        used = xyz[vertex]
        draft.refuse(
            draft.cells.any(~np.isfinite(used[:, 2])), "has a vertex with a NaN or infinite z"
        )
        extents = np.ptp(used, axis=0)
        if extents[2] > 1e-9 * extents.max() >= extents.min():
            axes = np.delete(np.arange(3), extents.argmin())
            draft.cells = replace(draft.cells, points=as_points(xyz[:, axes]))
            draft.notes.append(f"took ({'xy'[axes[0]]}, z) for (x, y), the plane of the mesh")
            return draft
        z = used[:, 2]
        level = np.abs(z - z[0]) <= 1e-9 * extents[:2].max()
        draft.refuse(draft.cells.any(~level), f"leaves the plane z = {z[0]:g}; 3D is not supported")
        if z[0]:
            draft.notes.append(f"dropped the constant z = {z[0]:g}")
    return draft


def edge_nodes(nodes: Points, corners: int, order: int) -> Points:
    """List the nodes along each edge of cells whose corners come first, then each edge's nodes."""
    k = np.arange(corners)[:, None]
    places = np.hstack([k, corners + k * (order - 1) + np.arange(order - 1), (k + 1) % corners])
    return nodes[:, places].reshape(-1, order + 1)
