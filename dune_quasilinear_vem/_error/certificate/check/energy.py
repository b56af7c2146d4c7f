"""What follows from the energy bound: a bracket of J(u), and bounds of the gradient's error."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals, length
from dune_quasilinear_vem._error.certificate.check.bound import Proof
from dune_quasilinear_vem._error.certificate.check.problem import ROUNDING
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud, SideCloud
from dune_quasilinear_vem._error.certificate.polynomials.integration import integrate
from dune_quasilinear_vem._formulas.formula import Formula
from ufl_models import _energy

_ENERGY, _ENERGY_ON_EDGE = Formula(_energy.energy()), Formula(_energy.energy_on_edge())


class Energy(NamedTuple):
    """J(v), and the size of its terms."""

    value: Any
    size: Any


class Distances(NamedTuple):
    """Squared distances between ∇v, the centre (∇v + H)/2, and some other gradient."""

    v_to_centre: Any
    other_to_centre: Any
    other_to_v: Any


@np.errstate(all="ignore")
def energy_bracket(proof: Proof) -> tuple[float, float]:
    """Return the least and the greatest that J(u) can be: J(v) − bound²/2 and J(v)."""
    problem, law = proof.problem, proof.problem.law

    def inside(cloud: Cloud) -> Energy:
        value, gradient = proof.v(cloud)
        t, source = length(problem.less_offset(cloud, gradient)), proof.residual.source(cloud)
        phi, fixed = law.energy(cloud, t), problem.plus_fixed(cloud, 0 * gradient)
        (density,) = _ENERGY(
            cloud.size, {"phi": phi, "f": source, "u": value, "G": gradient, "fixed_flux": fixed}
        )
        return Energy(density, phi + np.abs(source * value) + length(fixed) * length(gradient))

    def on_sides(cloud: SideCloud) -> Energy:
        (alpha, g), value = cloud.data(problem.robin), proof.v(cloud).value
        (density,) = _ENERGY_ON_EDGE(cloud.size, {"alpha": alpha, "g": g, "u": value})
        return Energy(density * cloud.speed, (alpha * value**2 + np.abs(g * value)) * cloud.speed)

    def aim(so_far: Energy) -> Energy:
        return Energy(np.nan_to_num(proof.bound**2 / 2) + ROUNDING * so_far.size.sum(), np.inf)

    parts = [
        integrate(Energy, inside, proof.cover.resolving(problem.source), proof.sigma.degree, aim),
        integrate(Energy, on_sides, problem.side_cover, proof.network.degree, aim),
    ]
    size = sum(part.value.size.sum() for part in parts)
    if not np.isfinite(size):
        return -np.inf, np.inf
    allowance = ROUNDING * size + proof.allowance * np.sqrt(np.abs(proof.work).sum())
    low = math.fsum(np.concatenate([part.low.value for part in parts]))
    high = math.fsum(np.concatenate([part.high.value for part in parts]))
    return float(low - allowance - proof.bound**2 / 2), float(high + allowance)


@np.errstate(all="ignore")
def gradient_bounds(
    proof: Proof, other: Callable[[Cloud], Reals]
) -> tuple[float, tuple[float, float]] | None:
    """Return a bound of ‖∇u − ∇v‖, and a bracket of the distance from ∇u to another gradient.

    With the least slope m, ‖∇u − ∇v‖² + ‖∇u − H‖² ≤ bound²/m, which is a ball about the centre.
    """
    problem, law = proof.problem, proof.problem.law
    m = law.least_slope.min()
    if not m > 0 or law.falls or law.vanishes_on_axis.any():
        return None
    if np.isinf(proof.bound):
        return np.inf, (0.0, np.inf)

    def integrand(cloud: Cloud) -> Distances:
        whole = proof.v(cloud).gradient
        gradient, apart = problem.less_offset(cloud, whole), other(cloud) - whole
        flux = problem.plus_fixed(cloud, proof.sigma(cloud))
        half = (law.gradient_for(cloud, flux, gradient) - gradient) / 2
        return Distances(*((vector**2).sum(axis=0) for vector in (half, apart - half, apart)))

    def aim(so_far: Distances) -> Distances:
        return Distances(*(part.sum() + proof.bound**2 / m for part in so_far))

    found = integrate(Distances, integrand, proof.cover, proof.sigma.degree, aim)
    low, high = (
        Distances(*np.sqrt(np.sum(end, axis=1).clip(0))) for end in (found.low, found.high)
    )
    of_v, least, most = proof.bound / np.sqrt(m), 0.0, np.inf
    if not proof.cover.pieces.rough.any():  # the ends of the data's range give no least square
        radius = np.sqrt(max(proof.bound**2 / (2 * m) - low.v_to_centre**2, 0))
        of_v = min(of_v, high.v_to_centre + radius)
        least, most = low.other_to_centre - radius, high.other_to_centre + radius
    return float(of_v), (
        float(max(least, low.other_to_v - of_v, 0)),
        float(min(most, high.other_to_v + of_v)),
    )
