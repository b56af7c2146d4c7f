"""The error and the warning for bad input, and checks of single numbers."""

import math
from contextlib import suppress
from numbers import Integral, Real


class InputError(ValueError):
    """A problem, mesh, file or option that cannot be used. The message names the cause."""


class DataWarning(UserWarning):
    """Data were tidied or extrapolated, or the mesh does not resolve them."""


def number(
    name: str,
    value: object,
    *,
    above: float = -math.inf,
    least: float = -math.inf,
    most: float = math.inf,
) -> float:
    """Return `value` as a float if it is finite and in range."""
    result = math.nan
    if isinstance(value, Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            result = float(value)
    if not math.isfinite(result):
        raise InputError(f"{name} must be a finite number, not {value!r:.60}")
    for broken, words, limit in (
        (result <= above, "greater than", above),
        (result < least, "at least", least),
        (result > most, "at most", most),
    ):
        if broken:
            raise InputError(f"{name} must be {words} {limit:g}, not {result:g}")
    return result


def whole_number(name: str, value: object, *, least: int = 1) -> int:
    """Return `value` as an int if it is one, or a float such as 1e5, and not too small."""
    integral = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not integral:
        raise InputError(f"{name} must be a whole number, not {value!r:.60}")
    result = int(value)  # type: ignore[call-overload]
    if result < least:
        raise InputError(f"{name} must be at least {least}, not {result}")
    return int(result)
