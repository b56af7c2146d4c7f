"""Named laws. Each function returns a `mu(x, t)` for `Problem`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike, NDArray
from ufl.core.expr import Expr

from ufl_models import _measured
from ufl_models._errors import number
from ufl_models._steps import Steps

__all__ = ["bh_curve", "carreau", "carreau_yasuda", "minimal_surface", "power_law", "table"]

SATURATED = 0.01  # of the vacuum's slope: a curve that ends flatter is far from saturation
_Law = Callable[[Expr, Expr], Expr]


def carreau(k0: float, k_inf: float, relaxation: float = 1.0, n: float = 0.5) -> _Law:
    """Return μ = k∞ + (k₀ − k∞) (1 + (λt)²)^((n−1)/2), with λ the relaxation time."""
    return carreau_yasuda(k0, k_inf, relaxation, n, a=2)


def carreau_yasuda(
    k0: float, k_inf: float, relaxation: float = 1.0, n: float = 0.5, a: float = 2.0
) -> _Law:
    """Return μ = k∞ + (k₀ − k∞) (1 + (λt)^a)^((n−1)/a), with λ the relaxation time."""
    k0 = number("k0", k0, above=0)
    k_inf = number("k_inf", k_inf, least=0)
    relaxation = number("relaxation", relaxation, least=0)
    n = number("n", n, least=0)
    a = number("a", a, above=0)
    return lambda x, t: k_inf + (k0 - k_inf) * (1 + (relaxation * t) ** a) ** ((n - 1) / a)


def power_law(p: float, k: float = 1.0) -> _Law:
    """Return μ = k t^(p−2), the p-Laplacian."""
    p, k = number("p", p, above=1), number("k", k, above=0)
    return lambda x, t: k * t ** (p - 2)


def minimal_surface() -> _Law:
    """Return μ = 1/√(1 + t²)."""
    return lambda x, t: 1 / ufl.sqrt(1 + t**2)


def table(t: ArrayLike, flux: ArrayLike) -> _Law:
    """Return the law whose flux μ·t passes through measured points, such as H over B.

    The flux is a monotone cubic spline from the origin. Past the last point it goes on straight,
    with the slope between the last two.
    """
    knots, values = _measured.increasing_from_origin(t, flux)
    beyond = "its flux goes on straight; for a B–H curve use bh_curve, which saturates"
    return spline(knots, values, _slopes(knots, values), beyond)


def bh_curve(b: ArrayLike, h: ArrayLike) -> _Law:
    """Return the reluctivity of a measured magnetic curve, with B in T and H in A/m.

    Repeated rows and small dips are tidied, with a `DataWarning`. Past the last point the slope
    turns to the vacuum's, within a thousandth of the last B.
    """
    knots, values = _measured.tidied_magnetisation(b, h)
    slopes, vacuum = _slopes(knots, values), 1 / _measured.MU_0
    turn = 1e-3 * knots[-1]
    beyond = None
    if slopes[-1] < SATURATED * vacuum:
        beyond = "it is taken to saturate there at once, though the curve is still far from that"
    return spline(
        np.append(knots, knots[-1] + turn),
        np.append(values, values[-1] + turn * (slopes[-1] + vacuum) / 2),
        np.append(slopes, vacuum),
        beyond,
    )


def _slopes(knots: NDArray[Any], values: NDArray[Any]) -> NDArray[Any]:
    from scipy.interpolate import PchipInterpolator  # slow to import

    slopes = PchipInterpolator(knots, values)(knots, 1)
    # PCHIP's own end slopes may be zero, which would make μ vanish.
    slopes[[0, -1]] = (np.diff(values) / np.diff(knots))[[0, -1]]
    return slopes


def spline(
    knots: NDArray[Any], values: NDArray[Any], slopes: NDArray[Any], beyond: str | None
) -> _Law:
    """Return the law whose flux has these values and slopes, and goes on straight."""
    from scipy.interpolate import CubicHermiteSpline  # slow to import

    cubics = CubicHermiteSpline(knots, values, slopes).c
    cubics = np.column_stack([cubics, [0, 0, slopes[-1], values[-1]]])
    tables = [Steps(knots, knots, beyond), *(Steps(knots, row, None) for row in cubics)]

    def law(x: Expr, t: Expr) -> Expr:
        start, c3, c2, c1, c0 = (steps.at(t) for steps in tables)
        s = t - start
        return (c0 + s * (c1 + s * (c2 + s * c3))) / t

    return law
