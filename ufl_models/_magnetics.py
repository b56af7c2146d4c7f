"""Magnetostatics, curl H = J with B = curl A, as −div(μ(x, |∇u|) ∇u) = J.

In the plane u is A_z. About an axis, x = (r, z) and u = r·A_φ.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import ufl
from ufl import dot
from ufl.core.expr import Expr

from ufl_models._measured import MU_0
from ufl_models._structure import ONE, replaced
from ufl_models._symbols import G, grad_cutoff, t, u, x

Vector: TypeAlias = tuple[Any, Any]
VACUUM = ufl.as_ufl(1 / MU_0)  # its reluctivity


class Symmetry(NamedTuple):
    """An area dx stands for the volume depth·radius·dx."""

    depth: float
    is_axial: bool

    @property
    def radius(self) -> Expr:
        return x[0] if self.is_axial else ONE

    @property
    def flux_density(self) -> Expr:
        """B."""
        return self._sign * ufl.as_vector([G[1], -G[0]]) / self.radius

    @property
    def _sign(self) -> int:
        return -1 if self.is_axial else 1  # (r, z, φ) is left-handed

    def law(self, reluctivity: Expr) -> Expr:
        """Return μ, from H = ν(x, |B|) B."""
        return replaced(reluctivity, {t: t / x[0]}) / x[0] if self.is_axial else reluctivity

    def as_flux(self, field: Vector) -> Vector:
        """Return the flux μ∇u that stands for a field H."""
        return ufl.as_ufl(-self._sign * field[1]), ufl.as_ufl(self._sign * field[0])

    def as_gradient(self, flux_density: Vector) -> Vector:
        """Return the ∇u that stands for a B."""
        first, second = self.as_flux(flux_density)
        return self.radius * first, self.radius * second

    def linkage(self, turn_density: Any) -> Expr:
        """Return the integrand of a coil's flux linkage."""
        return self.depth * turn_density * u

    def coercive_energy(self, coercivity: Vector, at_rest: float) -> Expr:
        """Return what H = ν(|B|) B − Hc adds to the integrand φ of the energy ∫ H·dB from H = 0.

        `at_rest` is the energy density at B = 0.
        """
        return self.depth * (
            at_rest * self.radius - dot(ufl.as_vector(self.as_flux(coercivity)), G)
        )

    def power(self, shift: complex, spin: float) -> Expr:
        """Return the integrand of a force or a torque: −w·T∇γ, with Maxwell's stress T in air.

        The body's virtual velocity w is a shift plus a spin about the origin.
        """
        w = ufl.as_vector([shift.real - spin * x[1], shift.imag + spin * x[0]])
        b = ufl.as_vector([G[1], -G[0]])
        stress = dot(w, b) * dot(b, grad_cutoff) - dot(b, b) / 2 * dot(w, grad_cutoff)
        return -self.depth / MU_0 * stress / self.radius

    def component(self, direction: complex) -> Expr:
        """Return B along a unit vector."""
        return direction.real * self.flux_density[0] + direction.imag * self.flux_density[1]


def mean_over_ball(centre: complex, direction: complex, radius: float, decay: float) -> Expr:
    """Return an integrand in (r, z) that gives a component of B at a point of a uniform medium.

    There each Cartesian component is harmonic in space, so it equals its mean with the weight
    exp(−decay·distance²/radius²). The trapezoidal rule integrates that about the axis, to rounding.
    """
    rate, r = decay / radius**2, centre.real
    sharpness = 2 * rate * r * (r + radius)
    count = 2 * math.ceil(math.sqrt(decay * sharpness / 2) + 8) if r else 2
    axial = radial = ufl.zero()
    for k in range(count // 2 + 1):
        angle = 2 * math.pi * k / count
        if r * math.sin(min(angle, math.pi / 2)) <= radius:
            apart = (x[0] - r) ** 2 + (x[1] - centre.imag) ** 2
            apart += 4 * r * math.sin(angle / 2) ** 2 * x[0]
            weight = (2 if 0 < 2 * k < count else 1) * ufl.exp(-rate * apart)
            axial, radial = axial + weight, radial + math.cos(angle) * weight
    factor = 2 * math.pi / count * (rate / math.pi) ** 1.5
    return factor * (direction.imag * axial * G[0] - direction.real * radial * G[1])
