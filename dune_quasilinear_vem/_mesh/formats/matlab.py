"""MATLAB files as PolyMesher, mVEM, Sutton's code, lymph and the PDE toolbox save them."""

import io
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dune_quasilinear_vem._base.arrays import Indices
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._mesh.mending.draft import Draft
from dune_quasilinear_vem._mesh.mending.lists import draft_from_lists, edge_nodes
from dune_quasilinear_vem._mesh.polygons import names

_NAMES = (
    ("node", "element"),
    ("node", "elem"),
    ("vertices", "elements"),
    ("coord", "connectivity"),
)


def read(data: bytes) -> Draft:
    """Read an array of points and a cell array or matrix of polygons, counted from 1."""
    from scipy.io import loadmat  # slow to import

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's format 7.3 is not supported; save with -v7")
    if re.match(rb"\s*# (Created by Octave|name:)|Octave-", data):
        raise InputError("Octave's own formats are not supported; save with -v7")
    try:
        found = loadmat(io.BytesIO(data))
    except Exception as error:  # SciPy has no one type for a damaged file
        raise InputError(f"the file is cut short or no MATLAB file ({error})") from None
    variables = {name.lower(): v for name, v in found.items() if not name.startswith("__")}
    for struct in list(variables.values()):
        if isinstance(struct, np.ndarray) and struct.size == 1:
            variables |= {name.lower(): struct[name].item() for name in struct.dtype.names or ()}
    for points, polygons in _NAMES:
        if points in variables and polygons in variables:
            rows = _rows(variables[polygons])
            draft = draft_from_lists(variables[points], rows, _label)
            if points == "coord" and np.size(ids := variables.get("id", ())) == len(rows):
                draft.regions = _numbered(np.ravel(ids))
            return draft
    if {"p", "t"} <= variables.keys():
        return _toolbox(variables["p"], variables.get("e"), variables["t"])
    raise InputError(
        "expected the variables Node and Element, node and elem, vertices and elements, "
        "coord and connectivity, or p and t; "
        f"found {', '.join(variables) or 'none'}"
    )


def _label(index: int) -> str:
    return f"cell {index + 1}"


def _numbered(labels: NDArray[Any]) -> dict[str, Indices]:
    return {f"{label:.15g}": own for label, own in names.grouped(labels.astype(float))}


def _toolbox(p: Any, e: Any, t: Any) -> Draft:
    """Read the PDE toolbox's columns, or the rows of DistMesh. t ends with the subdomain."""
    if any(np.ndim(a) != 2 or a.dtype.kind not in "iuf" for a in (p, t)):
        raise InputError("p and t must be matrices of numbers")
    if len(p) != 2:
        return draft_from_lists(p, _rows(t), _label)
    draft = draft_from_lists(p.T, _rows(t[:3].T), _label)
    if len(t) >= 6:
        nodes = names.indices("t", t[:6].T.astype(float) - 1, p.shape[1])
        draft.bends.append(edge_nodes(draft.cells.points[nodes], 3, 2))
    if len(t) in (4, 7):
        draft.regions = _numbered(t[-1])
    if np.ndim(e) == 2 and len(e) == 7 and e.dtype.kind in "iuf":  # row 5 numbers the segments
        e = e[:, e[0] > 0].astype(float)
        curves = {name: e[:2, own].T - 1 for name, own in _numbered(e[4]).items()}
        draft.boundaries = names.boundary_sets(curves, p.shape[1])
    return draft


def _rows(polygons: Any) -> list[Any]:
    try:
        lists = polygons.ravel() if polygons.dtype == object else polygons
        rows = [np.ravel(row).astype(float) for row in lists]
    except (TypeError, ValueError):
        raise InputError("the polygons are not lists of numbers") from None
    # A matrix pads its short rows with NaN or 0.
    padded = polygons.dtype != object
    return [(np.trim_zeros(np.nan_to_num(row), "b") if padded else row) - 1 for row in rows]
