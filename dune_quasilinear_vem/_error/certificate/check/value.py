"""The part of a quantity's bracket that can be computed: Q(v) + ρ(z)."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals, length
from dune_quasilinear_vem._error.certificate.check.adjoint import Adjoint, Ends
from dune_quasilinear_vem._error.certificate.check.bound import Proof
from dune_quasilinear_vem._error.certificate.check.goal import Goal
from dune_quasilinear_vem._error.certificate.check.network import Balance, by_triangle
from dune_quasilinear_vem._error.certificate.check.problem import ROUNDING
from dune_quasilinear_vem._error.certificate.polynomials import effort
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud, SideCloud
from dune_quasilinear_vem._error.certificate.polynomials.covers import Cover
from dune_quasilinear_vem._error.certificate.polynomials.integration import Integrals, integrate


class Parts(NamedTuple):
    """The value, what the quantity would be if nothing cancelled, and the size of all terms."""

    value: Any
    scale: Any
    terms: Any


class Known:
    """`doubts` is by triangle: how far quadrature leaves the truth below and above `value`."""

    def __init__(
        self,
        proof: Proof,
        adjoint: Adjoint,
        balance: Balance,
        cover: Cover,
        more: Callable[[Cloud], Reals],
        expected: float,
    ) -> None:
        """`balance` is that of the adjoint's load, and `more` a further integrand."""
        self._proof, self._adjoint, self._expected = proof, adjoint, expected
        inside, on_sides = self._inside(balance, cover, more), self._on_sides()
        outflows, outflow_scale = self._outflows()
        by_side = on_sides.value.value + outflows - self._jumps_times_z()
        self.value = math.fsum(inside.value.value) + math.fsum(by_side)
        self.doubts = Ends(
            *(a + by_triangle(b) for a, b in zip(_doubts(inside), _doubts(on_sides), strict=True))
        )
        self.scale = float(inside.value.scale.sum() + on_sides.value.scale.sum() + outflow_scale)
        terms = inside.value.terms.sum() + on_sides.value.terms.sum() + outflow_scale
        self.rounding = float(ROUNDING * terms + self._allowance_for_jumps())
        self.caveats = inside.caveats + on_sides.caveats

    def _aim(self, so_far: Parts) -> Parts:
        return Parts(
            effort.ROUGH_BARS * self._expected + ROUNDING * so_far.terms.sum(), np.inf, np.inf
        )

    def _inside(
        self, balance: Balance, cover: Cover, more: Callable[[Cloud], Reals]
    ) -> Integrals[Parts]:
        """Integrate q + (f + div σ)·z.

        On a floating part ∫u = 0, so any multiple of it may be added.
        """
        proof, goal = self._proof, self._adjoint.goal

        def integrand(cloud: Cloud) -> Parts:
            v, z, q = proof.v(cloud), self._adjoint.z(cloud), goal.value_at(cloud)
            source = proof.residual.source(cloud)
            tested = (source + proof.sigma.divergence(cloud)) * z.value
            value = q - cloud.spread(balance.mean[cloud.index]) * v.value + tested + more(cloud)
            scale = np.abs(q) + length(goal.coefficients_at(cloud).by_gradient) * length(v.gradient)
            of_sources = np.abs(source * z.value) + np.abs(goal.load.source(cloud) * v.value)
            of_fluxes = length(proof.sigma(cloud)) * length(z.gradient)
            return Parts(value, scale, scale + of_sources + of_fluxes)

        cover = cover.resolving(proof.problem.source, goal.integrand, goal.profile)
        # σ meets only z here, and never itself.
        degree = min(proof.sigma.degree, 2 * proof.problem.triangles.widest.degree)
        return integrate(Parts, integrand, cover, degree, self._aim)

    def _on_sides(self) -> Integrals[Parts]:
        """Integrate g − αv where the outflow counts, and −D·z."""
        proof, problem = self._proof, self._proof.problem

        def integrand(cloud: SideCloud) -> Parts:
            alpha, g = cloud.data(problem.robin)
            v, z = proof.v(cloud).value, self._adjoint.z(cloud).value
            _, defect = proof.residual.slack_and_defect(cloud)
            counted = cloud.spread(self._adjoint.goal.counted[cloud.owners]) * cloud.speed
            terms = (np.abs(g) + np.abs(alpha * v)) * (counted + np.abs(z) * cloud.speed)
            outflow = counted * (g - alpha * v)
            return Parts(outflow - defect * z, np.abs(outflow), terms)

        return integrate(Parts, integrand, problem.side_cover, proof.network.degree, self._aim)

    def _outflows(self) -> tuple[Reals, float]:
        """Return σ's outflow through the Dirichlet and periodic sides that count, and its scale.

        That is what the flux beside those sides would carry, if it were turned their way.
        """
        proof, goal = self._proof, self._adjoint.goal
        shares = goal.counted * proof.problem.is_dirichlet - goal.steps * ~proof.network.is_charged
        sizes = np.repeat(np.sqrt((proof.sigma.field**2).sum(axis=(1, 2))), 3)
        return shares * proof.sigma.outflows[:, 0], float(np.abs(shares) @ sizes)

    def _jumps_times_z(self) -> Reals:
        """Integrate D·z by side, where D is a polynomial."""
        moments = self._adjoint.z.traces @ self._proof.problem.triangles.reference.trace_moments
        return (self._proof.residual.plain_jumps[:, : moments.shape[1]] * moments).sum(axis=1)

    def _allowance_for_jumps(self) -> float:
        """Allow for the jumps of v and z that count as rounding. They meet the other's flux."""
        pairs = (self._proof.v, self._adjoint.tau), (self._adjoint.z, self._proof.sigma)
        total = 0.0
        for function, flux in pairs:
            jumps = np.minimum(function.mismatch, function.tolerance) + function.slippage
            total += float(jumps @ by_triangle(np.abs(flux.outflows).sum(axis=1)))
        return total


def _doubts(found: Integrals[Parts]) -> Ends:
    return Ends(found.value.value - found.low.value, found.high.value - found.value.value)


class Mass(NamedTuple):
    """The integral of a mean's weight."""

    mass: Any


def mass_of(goal: Goal, degree: int, share: float) -> tuple[float, float]:
    """Return the ends of what a mean is divided by, which should lie within this share."""
    if (weight := goal.weight) is None:
        return 1.0, 1.0
    cover = goal.problem.law.uncut.resolving(weight)
    found = integrate(
        Mass,
        lambda cloud: Mass(*cloud.data(weight)),
        cover,
        degree,
        lambda so_far: Mass(max(share, ROUNDING) * so_far.mass.sum()),
    )
    return math.fsum(found.low.mass), math.fsum(found.high.mass)
