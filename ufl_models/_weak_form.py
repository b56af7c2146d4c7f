"""The discrete problem.

Find u_h such that, for all v,

    Σ_E (μ(x,|G|) G, Π₁v)_E + w_E dofs((I−Π₀)u_h)·dofs((I−Π₀)v) + Σ_e (αu_h − g, v)_e
        = Σ_E (f, Π₀v)_E.

Each function takes `mu`, an expression in the symbols x and t. The law sees the true gradient less
the offset in place of G; `_solver/discrete/pullback.py` sees to that, and to curved polygons.
"""

import ufl
from ufl.core.expr import Expr

from ufl_models._handlers import forget_types
from ufl_models._symbols import G, alpha, g, smoothing, t, u


def coefficient(mu: Expr, gradient: Expr = G, epsilon: Expr | float = smoothing) -> Expr:
    """Return μ(x, |G|). A tiny ε gives the length a derivative at G = 0."""
    result = ufl.replace(mu, {t: ufl.sqrt(ufl.inner(gradient, gradient) + epsilon**2)})
    forget_types()
    return result


def flux(mu: Expr, gradient: Expr = G, epsilon: Expr | float = smoothing) -> Expr:
    """Return μ(x, |G|) G."""
    return coefficient(mu, gradient, epsilon) * gradient


def tangent(mu: Expr) -> Expr:
    """Return the derivative of the flux by G, a symmetric matrix."""
    return ufl.diff(flux(mu), G)


def tangent_entries(mu: Expr) -> list[Expr]:
    """Return the tangent's entries 00, 01 and 11."""
    matrix = tangent(mu)
    return [matrix[0, 0], matrix[0, 1], matrix[1, 1]]


def slope(mu: Expr) -> Expr:
    """Return d(μt)/dt, which the paper assumes to lie between m > 0 and M."""
    return ufl.diff(mu * t, t)


def source(mu: Expr, exact: Expr, offset: Expr) -> Expr:
    """Return the f for which `exact` solves the equation."""
    return -ufl.div(flux(mu, ufl.grad(exact) - offset, 1e-60))


def volume_form(mu: Expr, f: Expr, offset: Expr, trial: Expr, test: Expr) -> Expr:
    """Return the integrand over polygons. In dune-vem, `grad` is Π₁ and a value is Π₀."""
    return ufl.inner(flux(mu, ufl.grad(trial) - offset), ufl.grad(test)) - f * test


def boundary_term() -> Expr:
    """Return αu − g, which balances the outward flux on Neumann and Robin edges."""
    return alpha * u - g
