"""σ or τ: any polynomial on each triangle. What it leaves of its equation is measured elsewhere."""

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._error.certificate.check.problem import ProblemOnTriangles
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud
from dune_quasilinear_vem._error.certificate.polynomials.reference import reference_of


class Flux:
    """`slack` has Legendre's coefficients by side. It is a guess of u − v on the Robin edges."""

    def __init__(self, problem: ProblemOnTriangles, field: Reals, slack: Reals) -> None:
        self.reference, self.slack = reference_of(field), slack
        self.field = self._vanishing_on_axis(problem, field)
        self.outflows = self.reference.side_moments(self.field)  # Legendre's moments by side
        self._divergence = self.field.reshape(len(field), -1) @ self.reference.divergence
        # Squares of the flux have this degree.
        self.degree = 2 * self.reference.degree + 2

    def _vanishing_on_axis(self, problem: ProblemOnTriangles, field: Reals) -> Reals:
        """Where μ is r, no other flux has a finite gap."""
        own = np.flatnonzero(problem.law.vanishes_on_axis)
        field, corners = field.copy() if own.size else field, problem.law.axis.corners[own]
        for pattern in np.unique(corners, axis=0):
            alike = own[(corners == pattern).all(axis=1)]
            change = self.reference.vanishing(tuple(np.flatnonzero(pattern)))
            field[alike] = (field[alike].reshape(len(alike), -1) @ change).reshape(
                len(alike), 2, -1
            )
        return field

    def __call__(self, cloud: Cloud) -> Reals:
        return cloud.remembered(self, lambda cloud: cloud.flux(self.field))

    def divergence(self, cloud: Cloud) -> Reals:
        """Return the divergence."""
        return cloud.density(self._divergence)
