"""Array types, and helpers for ragged arrays, whose row i is `flat[starts[i]:starts[i + 1]]`."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Reals: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.signedinteger[Any]]
Mask: TypeAlias = NDArray[np.bool_]
# Points of the plane, as x + iy: one gather moves both coordinates.
Points: TypeAlias = NDArray[np.complexfloating[Any, Any]]

EPS = float(np.finfo(float).eps)


def starts_of(counts: Indices) -> Indices:
    """Return the starts of rows with these lengths, and the end of the last."""
    starts = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def rows_of(counts: Indices) -> Indices:
    """Return the row of each entry."""
    return np.repeat(np.arange(len(counts)), counts)


def ranges(firsts: Indices | int, counts: Indices) -> Indices:
    """Concatenate `arange(first, first + count)` for each row."""
    starts = starts_of(counts)
    return np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], counts)


def successors(starts: Indices) -> Indices:
    """Return the next entry of each entry, going round in its row."""
    following = np.arange(1, starts[-1] + 1)
    following[starts[1:] - 1] = starts[:-1]
    return following


def summed(targets: Indices, values: Reals, size: int = 0) -> Reals:
    """Add up the values that have the same target."""
    return np.bincount(targets.ravel(), values.ravel(), size).astype(float, copy=False)


def as_points(xy: Reals) -> Points:
    """View an (n, 2) array as points."""
    return np.ascontiguousarray(xy, dtype=float).view(complex)[..., 0]


def as_xy(points: Points) -> Reals:
    """View points as an array with a last axis of length 2."""
    return np.ascontiguousarray(points)[..., None].view(float)


def cross(a: Points, b: Points) -> Reals:
    """Return the signed area of the parallelogram on a and b."""
    return a.real * b.imag - a.imag * b.real


def dot(a: Points, b: Points) -> Reals:
    """Return the scalar product."""
    return a.real * b.real + a.imag * b.imag


def length(vectors: Reals) -> Reals:
    """Return the lengths of vectors (2, ...). This is several times quicker than `hypot`."""
    return np.sqrt(vectors[0] ** 2 + vectors[1] ** 2)


def place(point: complex) -> str:
    """Format a point for a message."""
    return f"({point.real:.10g}, {point.imag:.10g})"


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Return a read-only view."""
    view = array.view()
    view.flags.writeable = False
    return view
