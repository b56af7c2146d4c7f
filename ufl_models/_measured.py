"""Checks and tidies measured curves."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ufl_models._errors import DataWarning, InputError

MU_0 = 4e-7 * math.pi
_MAX_ROWS = 10_000
_SATURATED = 1  # tesla: a table that is sound up to there has the right units
_LARGEST_POLARISATION = 4.0  # T; iron-cobalt has 2.45
_DIP = 0.02  # of the largest B; more is no error of measurement


def _columns(t: ArrayLike, flux: ArrayLike) -> NDArray[Any]:
    try:
        columns = np.array([t, flux], dtype=float)
    except (TypeError, ValueError):
        raise InputError("a table needs two lists of numbers of equal length") from None
    if columns.ndim != 2 or not 2 <= columns.shape[1] <= _MAX_ROWS:
        raise InputError(f"a table needs 2 to {_MAX_ROWS} rows")
    if not np.isfinite(columns).all():
        raise InputError("the table contains a NaN or an infinite value")
    return columns


def _row(columns: NDArray[Any], index: Any) -> str:
    return "({:g}, {:g})".format(*columns[:, index])


def increasing_from_origin(t: ArrayLike, flux: ArrayLike) -> NDArray[Any]:
    """Return both columns as they are, with the origin in front."""
    columns = _columns(t, flux)
    if columns[:, 0].any():
        columns = np.column_stack([[0.0, 0.0], columns])
    if (stalls := np.flatnonzero((np.diff(columns) <= 0).any(axis=0))).size:
        raise InputError(
            f"both columns of a table must increase, but {_row(columns, stalls[0] + 1)} follows "
            f"{_row(columns, stalls[0])}; for a B–H curve use bh_curve, which tidies that"
        )
    return columns


def tidied_magnetisation(b: ArrayLike, h: ArrayLike) -> NDArray[Any]:
    """Return B and H, both increasing from the origin, and warn of what that took."""
    from scipy.optimize import isotonic_regression  # slow to import

    columns, notes = _columns(b, h), []
    if (negative := (columns < 0).any(axis=0)).any():
        raise InputError(
            f"a B–H curve must lie in the first quadrant, but has "
            f"{_row(columns, negative.argmax())}; "
            "give the curve of first magnetisation, not a hysteresis loop"
        )
    _require_tesla(*columns)
    if (np.diff(columns[1]) < 0).any():
        notes.append("sorted the rows by H")
    distinct = np.unique(columns[::-1], axis=1)[::-1]
    if repeats := columns.shape[1] - distinct.shape[1]:
        notes.append(f"dropped repeated rows ({repeats})")
    columns = distinct[:, distinct.any(axis=0)]
    behind = np.maximum.accumulate(columns[0]) - columns[0] + columns[0] * (columns[1] == 0)
    if behind.max() > _DIP * columns[0].max():
        worst = _row(columns, behind.argmax())
        raise InputError(
            f"B must grow with H from zero, but the row {worst} is off by {behind.max():.2g} T; "
            "give the curve of first magnetisation, not a hysteresis loop or a magnet's"
        )
    if (on_axis := ~columns.all(axis=0)).any():
        notes.append(f"dropped rows with B or H rounded to zero ({on_axis.sum()})")
        columns = columns[:, ~on_axis]
    if not columns.size:
        raise InputError("a B–H curve needs a row in which B and H are positive")
    # The nearest increasing curve joins each dip or level stretch into its mean.
    fields, which, counts = np.unique(columns[1], return_inverse=True, return_counts=True)
    fit = isotonic_regression(np.bincount(which, columns[0]) / counts, weights=counts).x
    pool = np.cumsum(np.diff(fit, prepend=0) > 1e-12 * fit) - 1
    tidy = np.array([np.bincount(pool, row * counts) for row in (fit, fields)]) / np.bincount(
        pool, counts
    )
    if joined := columns.shape[1] - tidy.shape[1]:
        first = _row(tidy, np.argmax(np.bincount(pool, counts) > 1))
        notes.append(f"averaged rows in which B or H does not grow ({joined}), first into {first}")
    if notes:
        warnings.warn(f"tidied the B–H curve: {'; '.join(notes)}", DataWarning, stacklevel=3)
    return np.column_stack([[0.0, 0.0], tidy])


def _require_tesla(b: NDArray[Any], h: NDArray[Any]) -> None:
    def is_magnetic(b: NDArray[Any], h: NDArray[Any]) -> bool:
        return bool(
            (b - MU_0 * h).max() < _LARGEST_POLARISATION and b.max() >= 0.9 * MU_0 * h.max()
        )

    if not b.any() or not h.any():
        raise InputError("a B–H curve needs a row in which B and H are positive")
    if is_magnetic(b, h):
        return
    order = np.argsort(b)
    b, h = b[order], h[order]
    sound = next((k for k in range(len(b) - 1, len(b) // 2, -1) if is_magnetic(b[:k], h[:k])), None)
    if sound and b[sound - 1] > _SATURATED:
        raise InputError(
            f"the row B = {b[sound]:g} T, H = {h[sound]:g} A/m has a polarisation B − μ₀H that no "
            "material has; drop it and any beyond, since the curve goes on with the slope μ₀"
        )
    found = f"B reaches {b.max():g} and H {h.max():g}"
    if is_magnetic(h, b):
        raise InputError(f"{found}, so the columns seem swapped: B in T comes first, then H in A/m")
    raise InputError(f"{found}, which no material does: B must be in T, and H in A/m")
