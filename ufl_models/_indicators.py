"""The integrands of the paper's squared indicators η², Θ², S² and Ψ², and of the error."""

from ufl import div, dot, grad, inner
from ufl.core.expr import Expr

from ufl_models._symbols import (
    G,
    defect_jump,
    f,
    f_h,
    flux_h,
    flux_jump,
    h,
    mu_h,
    n,
    remainder,
    sigma,
    weight,
)
from ufl_models._weak_form import boundary_term, coefficient, flux


def in_polygon(mu: Expr) -> list[Expr]:
    """Return the parts of η², Θ² and Ψ² that are integrated over a polygon."""
    element_residual = f_h + div(mu_h * G)
    residual = h**2 * element_residual**2
    oscillation = h**2 * (f + div(flux(mu)) - element_residual) ** 2 + h**2 * (f - f_h) ** 2
    inconsistency = inner(flux_h - flux(mu), flux_h - flux(mu))
    return [residual, oscillation, inconsistency]


def normal_fluxes(mu: Expr) -> list[Expr]:
    """Return μ_h G·n and (μ − μ_h) G·n. Summed over an edge's polygons, they are its jumps."""
    return [mu_h * dot(G, n), (coefficient(mu) - mu_h) * dot(G, n)]


def in_polygon_by_flux() -> list[Expr]:
    """Return the like for a flux σ that is no μ_h G: with a pole, an offset or curved edges."""
    return [
        h**2 * (f_h + div(flux_h)) ** 2,
        h**2 * (f - f_h) ** 2,
        inner(flux_h - sigma, flux_h - sigma),
    ]


def normal_fluxes_by_flux() -> list[Expr | float]:
    """Return what takes the place of `normal_fluxes` beside `in_polygon_by_flux`."""
    return [dot(flux_h, n), 0.0]


def on_edge() -> list[Expr]:
    """Return the parts of η² and Θ² that are integrated over an edge that is not Dirichlet.

    An interior edge has α = g = 0, and counts in full for both its polygons.
    """
    return [h * (flux_jump + boundary_term()) ** 2, h * defect_jump**2]


def stabilisation() -> Expr:
    """Return S² of a polygon."""
    return weight * remainder


def error(exact: Expr) -> Expr:
    """Return the integrand of ‖∇u − G‖²."""
    return inner(grad(exact) - G, grad(exact) - G)
