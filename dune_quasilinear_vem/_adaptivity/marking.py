"""Dörfler's marking."""

import numpy as np
from numpy.typing import ArrayLike

from dune_quasilinear_vem._base.arrays import Indices
from dune_quasilinear_vem._base.errors import InputError, number

_TIE = 1e-6


def mark(values: ArrayLike, theta: float = 0.4) -> Indices:
    """Return the sorted indices of a smallest set that holds θ² of the squared indicators' sum."""
    theta = number("theta", theta, above=0, most=1)
    try:
        squares = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        squares = np.asarray(np.nan)
    if squares.ndim != 1 or not ((squares >= 0) & (squares < np.inf)).all():
        raise InputError("mark needs a list of finite numbers ≥ 0, such as `indicators.total`")
    if theta == 1 or not squares.any():
        return np.flatnonzero(squares)
    descending = np.sort(squares)[::-1]
    sums = np.cumsum(descending)
    # 0.4² exceeds 0.16 by rounding, which must not cost a further polygon.
    wanted = theta**2 * sums[-1] * (1 - 1e-15)
    count = int(np.searchsorted(sums, wanted)) + 1
    least = descending[count - 1]
    # Ties go by index, so that rounding does not decide between symmetric polygons.
    for tie in (_TIE, 0):
        marked = squares > least * (1 + tie)
        tied = np.flatnonzero(~marked & (squares >= least * (1 - tie)))
        marked[tied[: count - marked.sum()]] = True
        if squares[marked].sum() >= wanted:
            break
    return np.flatnonzero(marked)
