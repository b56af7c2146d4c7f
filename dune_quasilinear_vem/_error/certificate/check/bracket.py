"""A bracket of Q(u).

With e = u − v, d = ∇e, the true gradient p, and any number s > 0,

    Q(u) − Q(v) = ρ(z) + ρ_τ(e) + s·ρ(e) + ∫ τ·d + R(d) − (a(p) − σ)·(∇z + s·d) + Robin's terms.

R is what q has beyond its linear part, and ρ and ρ_τ are the residuals of σ and τ. The first term
is computed, and the next two are bounded through the energy bound. In the integrals the unknown p
enters only pointwise, so the maximum over all p bounds them. The lower end is the upper one of −Q.
"""

from collections.abc import Iterator

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._error.certificate.check.adjoint import (
    SIGNS,
    Adjoint,
    Ends,
    integrand_at_v,
    maximum_at,
)
from dune_quasilinear_vem._error.certificate.check.bound import Proof
from dune_quasilinear_vem._error.certificate.check.network import by_triangle
from dune_quasilinear_vem._error.certificate.check.residual import Residual
from dune_quasilinear_vem._error.certificate.check.value import Known
from dune_quasilinear_vem._error.certificate.polynomials import effort
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud, SideCloud
from dune_quasilinear_vem._error.certificate.polynomials.integration import (
    Integrals,
    distinct,
    integrate,
)
from dune_quasilinear_vem._formulas.formula import Formula
from ufl_models import _energy

_ON_EDGE = Formula(_energy.bracket_on_edge())


class Bracket:
    """`maxima`, `prices` and `of_leeway` are by triangle. The ends hold if `caveats` is empty."""

    @np.errstate(all="ignore")  # an infinite end is a result
    def __init__(
        self, proof: Proof, adjoint: Adjoint, s: Ends, expected: float, expected_misfit: float
    ) -> None:
        """`s` is by triangle. Only if it is the same on all is the result a theorem."""
        self._proof, self._adjoint, self._s, self._expected = proof, adjoint, s, expected
        goal, z, tau = adjoint
        self.residual = Residual(proof.network, goal.load, z, tau, expected_misfit)
        self._cover = cover = proof.cover.resolving(goal.coefficients)
        # The integrand's value at ∇v needs the finest rule, and what its maximum adds does not.
        # So the two are integrated apart, unless rough data make the maximum try their extremes.
        self._is_apart = np.ones(len(proof.gaps), dtype=bool)
        self._is_apart[cover.pieces.owner[cover.pieces.rough]] = False

        self.maxima, of_maxima = self._maxima()
        # ρ_τ(e) + s·ρ(e) is at most their norm times the energy bound, plus the leeway's price.
        omega, adjoint_omega = np.sqrt(proof.residual.squares), np.sqrt(self.residual.squares)
        self.prices = Ends(adjoint_omega + s.lower * omega, adjoint_omega + s.upper * omega)
        self.of_leeway = self._price_of_leeway()
        self._rises = Ends(*map(self._rise, self.maxima, self.prices))

        width = expected if self._is_local else np.nan_to_num(sum(self._rises) / 2)
        self.known = Known(proof, adjoint, self.residual.balance, cover, self._part_at_v, width)
        inherited = *proof.caveats, *self.residual.caveats, *of_maxima, *self.known.caveats
        self.caveats = distinct([*inherited, *self._unmet_premises()])

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest that Q(u) can be."""
        known = self.known
        below = self._rises.lower + known.doubts.lower.sum() + known.rounding
        above = self._rises.upper + known.doubts.upper.sum() + known.rounding
        return float(known.value - below), float(known.value + above)

    @property
    def _is_local(self) -> bool:
        return any(np.ptp(s) > 0 for s in self._s)

    def _rise(self, maxima: Reals, prices: Reals) -> float:
        """Bound ±Q(u) less its known part."""
        rise = maxima.sum() + np.linalg.norm(prices) * self._proof.bound + self.of_leeway.sum()
        return float(np.fmin(rise, np.inf))

    def _maxima(self) -> tuple[Ends, tuple[str, ...]]:
        """Integrate the pointwise maxima. Return them with the caveats of their quadrature."""
        if self._proof.bound == 0:  # v is the solution
            return Ends(*np.zeros((2, len(self._proof.gaps)))), ()
        inside, on_sides = self._maxima_inside(), self._maxima_on_sides()
        sums = (a + by_triangle(b) for a, b in zip(inside.high, on_sides.high, strict=True))
        return Ends(*sums), inside.caveats + on_sides.caveats

    def _aim(self, so_far: Ends) -> Ends:
        width = (so_far.lower.sum() + so_far.upper.sum()) / 2
        return Ends(*[effort.ROUGH_BARS * max(width, self._expected)] * 2)

    def _part_at_v(self, cloud: Cloud) -> Reals:
        is_apart = cloud.spread(self._is_apart[cloud.index])
        return np.where(is_apart, integrand_at_v(self._proof, self._adjoint, cloud), 0)

    def _maxima_inside(self) -> Integrals[Ends]:
        def integrand(cloud: Cloud) -> Ends:
            at_v, ends = self._part_at_v(cloud), []
            for sign, s in zip(SIGNS, self._s, strict=True):
                own = cloud.spread(s[cloud.index])
                maximum = maximum_at(self._proof, self._adjoint, cloud, sign, own, self._expected)
                ends.append(np.fmin(maximum - sign * at_v, np.inf))
            return Ends(*ends)

        problem = self._proof.problem
        if problem.law.is_linear.all() and self._adjoint.goal.is_linear:
            return integrate(Ends, integrand, self._cover, self._proof.sigma.degree, self._aim)
        # Like the gap, the maximum's excess is about a square of misfits, which have σ's degree.
        degree = self._proof.gap_degree
        return integrate(Ends, integrand, self._cover, degree, self._aim, effort.MOST_PIECES)

    def _maxima_on_sides(self) -> Integrals[Ends]:
        proof = self._proof

        def integrand(cloud: SideCloud) -> Ends:
            alpha, _ = cloud.data(proof.problem.robin)
            slack, _ = proof.residual.slack_and_defect(cloud)
            adjoint_slack, _ = self.residual.slack_and_defect(cloud)
            z, ends = self._adjoint.z(cloud).value, []
            for sign, s in zip(SIGNS, self._s, strict=True):
                inputs = {"alpha": alpha, "slack": slack, "s": cloud.spread(s[cloud.index])}
                inputs |= {"u": sign * z, "adjoint_slack": sign * adjoint_slack}
                ends.append(_ON_EDGE(cloud.size, inputs)[0] * cloud.speed)
            return Ends(*ends)

        return integrate(Ends, integrand, proof.problem.side_cover, proof.network.degree, self._aim)

    def _price_of_leeway(self) -> Reals:
        """Bound ∫ δ′|d| by triangle, where the law has no least slope.

        The weak form, tested with e, shows that for every λ > 0 it is at most λ times the sum of
        ω·bound and the gap with the leeway δ + δ′/λ.
        """
        proof = self._proof
        added = self.residual.leeway + np.maximum(*self._s) * proof.residual.leeway
        if not added.any() or not 0 < proof.bound < np.inf:
            return np.zeros(len(added))
        size = np.sqrt((added**2 / proof.network.conductance) @ proof.problem.triangles.areas)
        for factor in effort.LEEWAY_TRIALS * size / proof.bound:
            gaps = proof.gap_inside(proof.residual.leeway + added / factor).high.gap
            if np.isfinite(gaps).all():
                break
        of_omega = proof.residual.squares * (proof.bound / (proof.omega or 1))
        return np.fmin(factor * (gaps + proof.gaps_on_sides + of_omega), np.inf)

    def _unmet_premises(self) -> Iterator[str]:
        goal, z, pieces = self._adjoint.goal, self._adjoint.z, self._cover.pieces
        fault, is_unbounded = z.fault(), goal.is_unbounded_on_axis()
        if fault and goal.counted.any():
            yield (
                "the boundary ends on other Dirichlet or periodic edges, so the bar of its flux is "
                "estimated"
            )
        elif fault:
            yield f"the adjoint solution {fault}"
        if is_unbounded or not z.is_flat_on_axis(less_offset=False):
            yield (
                "the energy does not bound this quantity at the axis, so its bar is estimated; "
                "weigh it by r"
            )
        if self._is_local and not (fault or is_unbounded):
            yield "the bar is estimated from local products"
        if goal.has_rough_radial_part(pieces.owner[pieces.rough]):
            yield "the integrand jumps inside a polygon, so its integral is estimated"
        yield from goal.caveats
