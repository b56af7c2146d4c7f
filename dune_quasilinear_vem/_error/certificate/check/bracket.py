"""A bracket of Q(u).

With e = u − v, d = ∇e, the true gradient p, and any number s > 0,

    Q(u) − Q(v) = ρ(z) + ρ_τ(e) + s·ρ(e) + ∫ τ·d + R(d) − (a(p) − σ)·(∇z + s·d) + Robin's terms.

R is what q has beyond its linear part, and ρ and ρ_τ are the residuals of σ and τ. The first term
is computed, and the next two are bounded through the energy bound. In the integrals the unknown p
enters only pointwise, so the maximum over all p bounds them. The lower end is the upper one of −Q.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals, length
from dune_quasilinear_vem._error.certificate.check.bound import Proof
from dune_quasilinear_vem._error.certificate.check.flux import Flux
from dune_quasilinear_vem._error.certificate.check.goal import Goal
from dune_quasilinear_vem._error.certificate.check.maximum import Integrand, highest
from dune_quasilinear_vem._error.certificate.check.potential import Potential
from dune_quasilinear_vem._error.certificate.check.problem import ROUNDING
from dune_quasilinear_vem._error.certificate.check.residual import Residual, by_triangle
from dune_quasilinear_vem._error.certificate.polynomials import effort
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud, SideCloud
from dune_quasilinear_vem._error.certificate.polynomials.covers import Cover
from dune_quasilinear_vem._error.certificate.polynomials.integration import Integrals, integrate
from dune_quasilinear_vem._formulas.formula import Formula
from ufl_models import _energy

_LINEAR, _ON_EDGE = Formula(_energy.linear_bracket()), Formula(_energy.bracket_on_edge())


class Ends(NamedTuple):
    """Something for −Q and for Q."""

    lower: Any
    upper: Any


SIGNS = Ends(-1, 1)


class Value(NamedTuple):
    """Q(v) + ρ(z), what it would be if nothing cancelled, and the size of all terms that round."""

    value: Any
    scale: Any
    terms: Any


class Adjoint(NamedTuple):
    """The fields of a goal. τ leaves out the derivative of q by the gradient."""

    goal: Goal
    z: Potential
    tau: Flux


def maximum_at(proof: Proof, adjoint: Adjoint, cloud: Cloud, sign: int, s: Reals) -> Reals:
    """Bound the integrand of ±Q over all p. `s` is by point."""
    goal, law = adjoint.goal, proof.problem.law
    coefficients = goal.coefficients_at(cloud)
    fields = {
        "G": proof.problem.less_offset(cloud, proof.v(cloud).gradient),
        "sigma": proof.sigma(cloud),
        "grad_z": sign * adjoint.z(cloud).gradient,
        "tau": sign * (adjoint.tau(cloud) + coefficients.by_gradient),
        "s": s,
    }
    has_closed_form = (
        law.is_linear & ~np.array([bool(own.radial) for own in goal.terms])[goal.region]
    )
    found = np.empty(cloud.size)
    for number, points in cloud.groups(np.where(has_closed_form, -1, goal.region)):
        own = {name: values[..., points] for name, values in fields.items()}
        if number < 0:
            own |= {
                "mu": law.weight(cloud)[points],
                "C": sign * coefficients.quadratic[..., points],
            }
            found[points] = _LINEAR(len(own["s"]), own)[0]
        else:
            radial = goal.radial_part(
                cloud, number, points, sign * coefficients.radial_weight[points]
            )
            found[points] = highest(
                Integrand.of(law.fluxes(cloud, goal.laws[number], points), radial, own)
            )
    return np.fmin(found, np.inf)


def integrand_at_v(proof: Proof, adjoint: Adjoint, cloud: Cloud) -> Reals:
    """Return the integrand of Q for p = ∇v, which is (σ − a(∇v))·∇z."""
    gradient = proof.problem.less_offset(cloud, proof.v(cloud).gradient)
    misfit = proof.sigma(cloud) - proof.problem.law.flux(cloud, gradient)
    return (misfit * adjoint.z(cloud).gradient).sum(axis=0)


class Bracket:
    """`maxima`, `prices` and `doubts` are by triangle. The ends hold if `caveats` is empty."""

    def __init__(
        self, proof: Proof, adjoint: Adjoint, s: Ends, expected: float, expected_misfit: float
    ) -> None:
        """`s` is by triangle. Only if it is the same on all is the result a theorem."""
        self._proof, self._adjoint, self._s, self._expected = proof, adjoint, s, expected
        goal, network = adjoint.goal, proof.network
        self._balance = network.balance(goal.load)
        self.residual = Residual(
            network, goal.load, adjoint.z, adjoint.tau, self._balance, expected_misfit
        )
        cover = proof.cover.resolving(goal.coefficients)
        self._degree = max(proof.sigma.degree, adjoint.tau.degree)
        # The integrand's value at ∇v needs the finest rule, and what its maximum adds does not.
        # So the two are integrated apart, unless rough data make the maximum try their extremes.
        self._is_apart = np.ones(len(proof.gaps), dtype=bool)
        self._is_apart[cover.pieces.owner[cover.pieces.rough]] = False

        inside, on_sides = self._maxima_inside(cover), self._maxima_on_sides()
        self.maxima = Ends(
            *(a + by_triangle(b) for a, b in zip(inside.high, on_sides.high, strict=True))
        )
        if proof.bound == 0:  # v is the solution
            self.maxima = Ends(*np.zeros((2, len(proof.gaps))))
        # ρ_τ(e) + s·ρ(e) is at most the norm of these times the energy bound.
        self.prices = Ends(
            *(np.sqrt(self.residual.squares) + own * np.sqrt(proof.residual.squares) for own in s)
        )
        self.of_leeway = self._price_of_leeway()
        rises = [
            m.sum() + np.linalg.norm(p) * proof.bound + self.of_leeway.sum()
            for m, p in zip(self.maxima, self.prices, strict=True)
        ]
        self.rises = Ends(*np.fmin(rises, np.inf))

        width = min(sum(self.rises) / 2, np.finfo(float).max) if np.ptp(s.upper) == 0 else expected
        value, value_on_sides = self._value_inside(cover, width), self._value_on_sides(width)
        self._add_up(value, value_on_sides)
        parts: Any = proof, self.residual, inside, on_sides, value, value_on_sides
        found = [caveat for part in parts for caveat in part.caveats] + self._unmet_premises(cover)
        self.caveats = tuple(dict.fromkeys(found))

    def _aim(self, so_far: Ends) -> Ends:
        width = (so_far.lower.sum() + so_far.upper.sum()) / 2
        return Ends(*[effort.ROUGH_MAXIMA * max(width, self._expected)] * 2)

    def _part_at_v(self, cloud: Cloud) -> Reals:
        is_apart = cloud.spread(self._is_apart[cloud.index])
        return np.where(is_apart, integrand_at_v(self._proof, self._adjoint, cloud), 0)

    def _maxima_inside(self, cover: Cover) -> Integrals[Ends]:
        def integrand(cloud: Cloud) -> Ends:
            at_v, ends = self._part_at_v(cloud), []
            for sign, s in zip(SIGNS, self._s, strict=True):
                maximum = maximum_at(
                    self._proof, self._adjoint, cloud, sign, cloud.spread(s[cloud.index])
                )
                ends.append(np.fmin(maximum - sign * at_v, np.inf))
            return Ends(*ends)

        is_cheap = self._proof.problem.law.is_linear.all() and self._adjoint.goal.is_linear
        degree = self._degree if is_cheap else 2 * self._proof.problem.triangles.reference.degree
        return integrate(Ends, integrand, cover, degree, self._aim)

    def _maxima_on_sides(self) -> Integrals[Ends]:
        proof = self._proof

        def integrand(cloud: SideCloud) -> Ends:
            z, theirs = self._adjoint.z(cloud).value, self.residual.slack_and_defect(cloud)[0]
            common = {
                "alpha": cloud.data(proof.problem.robin)[0],
                "slack": proof.residual.slack_and_defect(cloud)[0],
            }
            inputs = (
                common
                | {"u": sign * z, "adjoint_slack": sign * theirs, "s": cloud.spread(s[cloud.index])}
                for sign, s in zip(SIGNS, self._s, strict=True)
            )
            return Ends(*(_ON_EDGE(cloud.size, own)[0] * cloud.speed for own in inputs))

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

    def _value_inside(self, cover: Cover, width: float) -> Integrals[Value]:
        """On a floating part u has zero mean, which the mean of the adjoint's load stands for."""
        proof, goal = self._proof, self._adjoint.goal

        def integrand(cloud: Cloud) -> Value:
            v, z, q = proof.v(cloud), self._adjoint.z(cloud), goal.value_at(cloud)
            source, mean = (
                proof.residual.source(cloud),
                cloud.spread(self._balance.mean[cloud.index]),
            )
            value = q - mean * v.value + (source + proof.sigma.divergence(cloud)) * z.value
            value += self._part_at_v(cloud)
            scale = np.abs(q) + length(goal.coefficients_at(cloud).by_gradient) * length(v.gradient)
            terms = np.abs(source * z.value) + np.abs(goal.load.source(cloud) * v.value)
            return Value(
                value, scale, scale + terms + length(proof.sigma(cloud)) * length(z.gradient)
            )

        cover = cover.resolving(proof.problem.source, goal.integrand, goal.profile)
        return integrate(
            Value, integrand, cover, self._degree, lambda so_far: _aim_of(so_far, width)
        )

    def _value_on_sides(self, width: float) -> Integrals[Value]:
        proof, problem, goal = self._proof, self._proof.problem, self._adjoint.goal

        def integrand(cloud: SideCloud) -> Value:
            (alpha, g), v = cloud.data(problem.robin), proof.v(cloud).value
            counted, z = (
                cloud.spread(goal.counted[cloud.owners]) * cloud.speed,
                self._adjoint.z(cloud).value,
            )
            value = counted * (g - alpha * v) - proof.residual.slack_and_defect(cloud)[1] * z
            terms = (np.abs(g) + np.abs(alpha * v)) * (counted + np.abs(z) * cloud.speed)
            return Value(value, counted * np.abs(g - alpha * v), terms)

        return integrate(
            Value,
            integrand,
            problem.side_cover,
            proof.network.degree,
            lambda so_far: _aim_of(so_far, width),
        )

    def _add_up(self, inside: Integrals[Value], on_sides: Integrals[Value]) -> None:
        """Add the outflow of σ where it is the quantity, and the part of ρ(z) from plain jumps."""
        proof, goal, z = self._proof, self._adjoint.goal, self._adjoint.z
        problem, triangles = proof.problem, proof.problem.triangles
        shares = goal.counted * problem.is_dirichlet - goal.steps * ~proof.network.is_charged
        outflows = shares * proof.sigma.outflows[:, 0]
        tested = proof.residual.plain_jumps[:, : z.traces.shape[1]] * (
            z.traces @ triangles.reference.trace_moments
        )
        by_side = on_sides.value.value + outflows - tested.sum(axis=1)
        self.value = math.fsum(inside.value.value) + math.fsum(by_side)
        errors = [
            (part.value.value - part.low.value, part.high.value - part.value.value)
            for part in (inside, on_sides)
        ]
        self.doubts = Ends(*(a + by_triangle(b) for a, b in zip(*errors, strict=True)))
        # What the flux beside a side would carry through it, if it were turned that way.
        at_sides = np.abs(shares) @ np.repeat(np.sqrt((proof.sigma.field**2).sum(axis=(1, 2))), 3)
        self.scale = float(inside.value.scale.sum() + on_sides.value.scale.sum() + at_sides)
        self.rounding = float(
            ROUNDING * (inside.value.terms.sum() + on_sides.value.terms.sum() + at_sides)
        )
        # Jumps of v and z within rounding meet the flux of the other.
        for function, flux in ((proof.v, self._adjoint.tau), (z, proof.sigma)):
            jumps = np.minimum(function.mismatch, function.tolerance)
            self.rounding += float(jumps @ by_triangle(np.abs(flux.outflows).sum(axis=1)))

    def _unmet_premises(self, cover: Cover) -> list[str]:
        goal, z, unmet = self._adjoint.goal, self._adjoint.z, []
        if fault := z.fault():
            unmet.append(
                "the boundary ends on other Dirichlet or periodic edges, so the bar of its "
                "flux is estimated"
                if goal.counted.any()
                else f"the adjoint solution {fault}"
            )
        if goal.is_unbounded_on_axis() or not z.is_flat_on_axis(less_offset=False):
            unmet.append(
                "the energy does not bound this quantity at the axis, so its bar is estimated; "
                "weigh it by r"
            )
        if goal.has_rough_radial_part(cover.pieces.owner[cover.pieces.rough]):
            unmet.append("the integrand jumps inside a polygon, so its integral is estimated")
        if not unmet and any(np.ptp(s) > 0 for s in self._s):
            unmet.append("the bar is estimated from local products")
        return unmet + goal.caveats

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest that Q(u) can be."""
        below, above = (
            rise + doubt.sum() + self.rounding
            for rise, doubt in zip(self.rises, self.doubts, strict=True)
        )
        return float(self.value - below), float(self.value + above)


def _aim_of(so_far: Value, width: float) -> Value:
    return Value(width + ROUNDING * so_far.terms.sum(), np.inf, np.inf)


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
