"""Neumann and Robin data, on a rule that resolves them."""

from typing import Any

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Reals, summed
from dune_quasilinear_vem._error.certificate.check.problem import ProblemOnTriangles
from dune_quasilinear_vem._error.certificate.polynomials.clouds import SideCloud
from dune_quasilinear_vem._error.certificate.polynomials.integration import RAISED
from dune_quasilinear_vem._error.certificate.polynomials.reference import Reference, trace_shapes
from dune_quasilinear_vem._space.edges import legendre


class Natural:
    """Flat arrays over the points. An edge inside the domain belongs to one of its two sides."""

    def __init__(self, problem: ProblemOnTriangles, rule_degree: int) -> None:
        self._triangles = triangles = problem.triangles
        parts: list[tuple[Any, ...]] = [(np.zeros(0, dtype=np.int64), *np.zeros((4, 0)))]
        for cloud in problem.side_cover.clouds(rule_degree, RAISED):
            assert isinstance(cloud, SideCloud)
            weights = cloud.weights * cloud.speed
            parts.append(
                (
                    cloud.spread(cloud.owners),
                    cloud.s.ravel(),
                    weights,
                    *cloud.sampled(problem.robin),
                )
            )
        self.side, s, self.weights, self.alpha, self.g = map(
            np.concatenate, zip(*parts, strict=True)
        )
        self.triangle = self.side // 3
        self.legendre = legendre(s, triangles.widest.degree + 1)
        self._shapes = trace_shapes(triangles.reference.degree, s)
        self._unknowns = self.triangle[:, None], triangles.reference.side_unknowns[self.side % 3]

    def integrate(self, values: Reals) -> Reals:
        """Integrate, by triangle."""
        return summed(self.triangle, values * self.weights, len(self._triangles))

    def trace(self, unknowns: Reals) -> Reals:
        """Evaluate a continuous function."""
        return np.einsum("pi,pi->p", unknowns[self._unknowns], self._shapes)

    def add_load(self, load: Reals, values: Reals) -> None:
        """Add the integrals of values times each continuous shape function."""
        np.add.at(load, self._unknowns, (values * self.weights)[:, None] * self._shapes)

    def moments(self, values: Reals, degree: int) -> Reals:
        """Return the moments (sides, degree + 2) of values."""
        moments = np.zeros((3 * len(self._triangles), degree + 2))
        np.add.at(
            moments, self.side, (values * self.weights)[:, None] * self.legendre[:, : degree + 2]
        )
        return moments

    def slack(self, multipliers: Reals) -> Reals:
        """Evaluate a flux's multipliers."""
        return np.einsum(
            "pi,pi->p", multipliers[self.side], self.legendre[:, : multipliers.shape[1]]
        )

    def slack_energy(self, multipliers: Reals) -> Reals:
        """Integrate α times their square, by triangle."""
        return self.integrate(self.alpha * self.slack(multipliers) ** 2)

    def masses(self, reference: Reference, *, of_multipliers: bool) -> tuple[Indices, Reals]:
        """Return triangles, and the matrices of α on their outer unknowns."""
        own = np.flatnonzero(self.alpha)
        degree, side = reference.degree, self.side[own] % 3
        if of_multipliers:
            basis, places = self.legendre[own, :degree], side[:, None] * degree + np.arange(degree)
        else:
            basis, places = self._shapes[own], reference.side_unknowns[side] - reference.inner
        triangles, which = np.unique(self.triangle[own], return_inverse=True)
        matrices = np.zeros((len(triangles), 3 * degree, 3 * degree))
        products = np.einsum("p,pi,pj->pij", (self.alpha * self.weights)[own], basis, basis)
        np.add.at(matrices, (which[:, None, None], places[:, :, None], places[:, None]), products)
        return triangles, matrices
