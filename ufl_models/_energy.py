"""The energy, its gap, and the adjoint of a quantity. docs/accuracy.md has the theorem.

With φ(x, t) = ∫₀ᵗ μ(x, s) s ds, the solution minimises J = ∫ φ(x, |∇v|) − f v + ∮ α v²/2 − g v.
"""

import ufl
from ufl import dot, inner
from ufl.core.expr import Expr

from ufl_models import _weak_form
from ufl_models._symbols import (
    A,
    G,
    H,
    alpha,
    f,
    g,
    grad_z,
    mismatch,
    phi,
    rise,
    sigma,
    slack,
    t,
    tau,
    u,
)


def _length(vector: Expr) -> Expr:
    return ufl.sqrt(inner(vector, vector) + 1e-300)


def flux_and_slope(mu: Expr) -> list[Expr]:
    """Return φ′ and φ″."""
    return [mu * t, _weak_form.slope(mu)]


def energy() -> Expr:
    """Return the integrand of J in the domain."""
    return phi - f * u


def energy_on_edge() -> Expr:
    """Return the integrand of J on Neumann and Robin edges."""
    return alpha * u**2 / 2 - g * u


def gap() -> Expr:
    """Return φ(|G|) − φ(|H|) − σ·(G − H), as a part in length and one in angle. Neither cancels."""
    turn = G / _length(G) - sigma / _length(sigma)
    return rise + _length(sigma) * _length(G) * inner(turn, turn) / 2


def gap_on_edge() -> Expr:
    """Return the gap's integrand on a Robin edge."""
    return alpha * slack**2 / 2


def linearised(quantity: Expr) -> list[Expr]:
    """Return a quantity's integrand and its derivatives by u and G, which load the adjoint."""
    by_gradient = ufl.diff(quantity, G)
    return [quantity, ufl.diff(quantity, u), by_gradient[0], by_gradient[1]]


def adjoint_terms() -> list[Expr]:
    """Return four integrands for a quantity.

    They are its correction, the two squared misfits whose product bounds its error, and what
    linearising the law leaves out.
    """
    inverse = ufl.inv(A)
    misfit = inverse * tau - grad_z
    return [
        dot(mismatch, grad_z + misfit / 2),
        dot(mismatch, inverse * mismatch),
        dot(misfit, A * misfit),
        abs(dot(mismatch - A * (H - G), grad_z)),
    ]
