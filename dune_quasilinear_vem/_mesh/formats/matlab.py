"""MATLAB files as PolyMesher, mVEM and Sutton's code save them."""

import io
from typing import Any

import numpy as np

from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._mesh.checks import Draft
from dune_quasilinear_vem._mesh.lists import draft_from_lists

_NAMES = (("node", "element"), ("node", "elem"), ("vertices", "elements"))


def read(data: bytes) -> Draft:
    """Read an array of points and a cell array or matrix of polygons, counted from 1."""
    from scipy.io import loadmat  # slow to import

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's format 7.3 is not supported; save with -v7")
    try:
        found = loadmat(io.BytesIO(data))
    except Exception as error:  # SciPy has no one type for a damaged file
        raise InputError(f"the file is cut short or no MATLAB file ({error})") from None
    variables = {name.lower(): v for name, v in found.items() if not name.startswith("__")}
    for struct in list(variables.values()):
        if struct.size == 1:
            variables |= {name.lower(): struct[name].item() for name in struct.dtype.names or ()}
    for points, polygons in _NAMES:
        if points in variables and polygons in variables:
            rows = _rows(variables[polygons])
            return draft_from_lists(variables[points], rows, lambda i: f"cell {i + 1}")
    raise InputError(
        "expected the variables Node and Element, node and elem, or vertices and elements; "
        f"found {', '.join(variables) or 'none'}"
    )


def _rows(polygons: Any) -> list[Any]:
    try:
        lists = polygons.ravel() if polygons.dtype == object else polygons
        rows = [np.ravel(row).astype(float) for row in lists]
    except (TypeError, ValueError):
        raise InputError("the polygons are not lists of numbers") from None
    # A matrix pads its short rows with NaN or 0.
    padded = polygons.dtype != object
    return [(np.trim_zeros(np.nan_to_num(row), "b") if padded else row) - 1 for row in rows]
