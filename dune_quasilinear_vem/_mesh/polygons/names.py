"""Turns users' lists and predicates into named sets of polygons and edges."""

from collections.abc import Callable, Container, Mapping
from itertools import count
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dune_quasilinear_vem._base.arrays import Indices, Points, as_xy
from dune_quasilinear_vem._base.errors import InputError

Predicate: TypeAlias = Callable[[Any], Any]


def _array(values: Any) -> NDArray[Any]:
    """Convert any iterable. What is no array of numbers comes back as one of objects."""
    try:
        return np.asarray(values if isinstance(values, np.ndarray | Integral) else list(values))
    except (TypeError, ValueError):
        return np.asarray(None)


def indices(what: str, values: object, size: int) -> Indices:
    """Return `values` as an array of whole numbers below `size`."""
    array = _array(values)
    if array.dtype.kind not in "iuf" or (array != np.floor(array)).any():
        raise InputError(f"{what} must consist of whole numbers")
    outside = (array < 0) | (array >= size)
    if outside.any():
        raise InputError(f"{what} has the index {array[outside][0]}, outside 0 to {size - 1}")
    return array.astype(np.int64)


def selection(what: str, values: Any, size: int) -> Indices:
    """Return the polygons that a list of indices or a mask selects."""
    items = _array(values)
    if items.dtype == bool:
        if items.shape != (size,):
            raise InputError(f"{what} is a mask of length {items.size} for {size} polygons")
        return np.flatnonzero(items)
    return np.unique(indices(what, items, size))


def grouped(labels: NDArray[Any]) -> list[tuple[Any, Indices]]:
    """Return each distinct label, with the places where it stands."""
    order = np.argsort(labels, kind="stable")
    distinct, firsts = np.unique(labels[order], return_index=True)
    return list(zip(distinct.tolist(), np.split(order, firsts[1:]), strict=False))


def unused(name: str, taken: Container[str]) -> str:
    """Return the name, with a number if it is taken."""
    numbered = (f"{name} ({k})" if k > 1 else name for k in count(1))
    return next(own for own in numbered if own not in taken)


def region_sets(
    regions: Mapping[str, ArrayLike] | ArrayLike | None, size: int
) -> dict[str, Indices]:
    """Read a dict of selections, or one label for each polygon."""
    if regions is None:
        return {}
    if isinstance(regions, Mapping):
        return {str(k): selection(f"region {k!r}", v, size) for k, v in regions.items()}
    labels = np.asarray(regions)
    if labels.shape != (size,):
        raise InputError(f"regions must be a dict, or one label for each of the {size} polygons")
    return {str(labels[own[0]]): own for _, own in grouped(labels)}


def boundary_sets(boundaries: Mapping[str, ArrayLike] | None, size: int) -> dict[str, Indices]:
    """Read a dict of vertex pairs."""
    sets = {}
    for name, values in by_name("boundaries", boundaries).items():
        pairs = indices(f"boundary {name!r}", values, size)
        if pairs.size and pairs.shape[1:] != (2,):
            raise InputError(f"boundary {name!r} must be a list of vertex pairs")
        sets[name] = pairs.reshape(-1, 2)
    return sets


def by_name(what: str, values: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return an optional dict with its keys as strings."""
    if values is not None and not isinstance(values, Mapping):
        raise InputError(f"{what} must be a dict by name")
    return {str(name): value for name, value in (values or {}).items()}


def satisfying(what: str, predicate: Predicate, points: Points) -> Indices:
    """Return the points for which `predicate(x)` holds, with x[0] and x[1] the coordinates."""
    if not callable(predicate):
        raise InputError(f"{what} must be a function such as `lambda x: x[0] < 0.5`")
    xy = as_xy(points)
    try:
        holds = np.asarray(predicate(xy.T.copy()))
    except (TypeError, ValueError):  # written for one point, with `and` or with math
        holds = np.asarray(None)
    if holds.shape != points.shape:
        holds = np.array([predicate(point) for point in xy.copy()])
    if holds.dtype != bool or holds.shape != points.shape:
        raise InputError(f"the predicate of {what} must return true or false")
    if not holds.any():
        raise InputError(f"the predicate of {what} holds nowhere")
    return np.flatnonzero(holds)
