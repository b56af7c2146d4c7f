"""The energy, its gap, and the adjoint of a quantity. docs/accuracy.md has the theorem.

With φ(x, t) = ∫₀ᵗ μ(x, s) s ds, the solution minimises J = ∫ φ(x, |∇v|) − f v + ∮ α v²/2 − g v.
"""

import math

import ufl
from ufl import dot, inner
from ufl.core.expr import Expr

from ufl_models._symbols import (
    C,
    G,
    adjoint_slack,
    alpha,
    f,
    fixed_flux,
    flux_at_p,
    g,
    grad_z,
    leeway,
    mu,
    p,
    phi,
    rise,
    s,
    sigma,
    slack,
    tau,
    u,
    x,
)


def _length(vector: Expr) -> Expr:
    return ufl.sqrt(inner(vector, vector) + 1e-300)


def energy() -> Expr:
    """Return the integrand of J in the domain."""
    return phi - dot(fixed_flux, G) - f * u


def energy_on_edge() -> Expr:
    """Return the integrand of J on Neumann and Robin edges."""
    return alpha * u**2 / 2 - g * u


def gap() -> Expr:
    """Bound φ(|G|) − φ(|H|) − σ·(G − H), for any flux within the leeway of σ.

    It is a part in length, the rise, and one in angle. Neither cancels.
    """
    size = _length(sigma)
    turn = _length(G / _length(G) - sigma / size)
    widest = ufl.sqrt(size + leeway)
    chord = ufl.min_value(widest * turn + leeway / ufl.sqrt(size), 2 * widest)
    return rise + _length(G) * chord**2 / 2


def linear_gap() -> Expr:
    """Return the same for a linear law."""
    misfit = sigma - mu * G
    return (ufl.sqrt(inner(misfit, misfit)) + leeway) ** 2 / (2 * mu)


def gap_on_edge() -> Expr:
    """Return the gap's integrand on a Robin edge."""
    return alpha * slack**2 / 2


def linearised(quantity: Expr) -> list[Expr]:
    """Return a quantity's integrand and its derivatives by u and G, which load the adjoint."""
    by_gradient = ufl.diff(quantity, G)
    return [quantity, ufl.diff(quantity, u), by_gradient[0], by_gradient[1]]


def quadratic_part(quantity: Expr) -> list[Expr]:
    """Return the entries 00, 01 and 11 of C."""
    second = ufl.diff(ufl.diff(quantity, G), G) / 2
    return [second[0, 0], second[0, 1], second[1, 1]]


def bracket() -> Expr:
    """Return the integrand of Q(u) − Q(v), if p is the true gradient and q is linear in it."""
    d = p - G
    return dot(tau, d) - dot(flux_at_p - sigma, grad_z + s * d)


def linear_bracket() -> Expr:
    """Return the maximum over p of that integrand plus d·Cd, for a linear law.

    There is one only if sμ − C is positive.
    """
    r = sigma - mu * G
    b = tau - mu * grad_z + s * r
    stiffness = ufl.Identity(2) - C / (s * mu)
    is_positive = ufl.And(ufl.And(mu > 0, stiffness[0, 0] > 0), ufl.det(stiffness) > 0)
    peak = dot(b, ufl.inv(stiffness) * b) / (4 * s * mu)
    return dot(r, grad_z) + ufl.conditional(is_positive, peak, math.inf)


def bracket_on_edge() -> Expr:
    """Return the like maximum over the value of u on a Robin edge, where `u` stands for z."""
    return alpha * (slack * u + (adjoint_slack + s * slack) ** 2 / (4 * s))


def bell(centre: tuple[float, float], radius: float, decay: float) -> Expr:
    """Return the weight exp(−decay·r²/radius²) of a mean about a point."""
    return ufl.exp(-decay / radius**2 * _squared_distance(centre))


def harmonic_part(of: str, centre: tuple[float, float], f_over_mu: float) -> Expr:
    """Return an integrand whose radial means are "u", "u_x" or "u_y" at the centre.

    That holds where μ and f are constant: u + f·r²/(4μ) is harmonic there, and so is ∇u.
    """
    return {"u": u + f_over_mu / 4 * _squared_distance(centre), "u_x": G[0], "u_y": G[1]}[of]


def _squared_distance(centre: tuple[float, float]) -> Expr:
    return (x[0] - centre[0]) ** 2 + (x[1] - centre[1]) ** 2
