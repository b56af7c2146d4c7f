"""What a flux leaves of its equation, measured on the polynomials, and what that can cost.

For a test function w, with the slack ζ on Robin edges, the residual is

    ρ(w) = Σ_T ∫ (f + div σ) w − Σ_e ∫ D w,      D = [σ·n] + α(v + ζ) − g.

Take each triangle's mean w̄ away from w. Poincaré's and the trace inequality bound what is left,
and routes.py the part in w̄. Where the law has a least slope m, that gives

    |ρ(w)| ≤ ω·(∫ m|∇w|² + ∮ αw²)^½,      and elsewhere      |ρ(w)| ≤ ∫ δ|∇w|.

Jumps, a wrong divergence and missed boundary data all end up in ω or in the leeway δ.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals, summed
from dune_quasilinear_vem._error.certificate.check.flux import Flux
from dune_quasilinear_vem._error.certificate.check.inequalities import Inequalities
from dune_quasilinear_vem._error.certificate.check.potential import Potential
from dune_quasilinear_vem._error.certificate.check.problem import ROUNDING, ProblemOnTriangles
from dune_quasilinear_vem._error.certificate.check.routes import Routes
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud, SideCloud
from dune_quasilinear_vem._error.certificate.polynomials.covers import Cover
from dune_quasilinear_vem._error.certificate.polynomials.integration import (
    RAISED,
    Integrals,
    integrate,
)
from dune_quasilinear_vem._space.shapes import monomial_count


class Load(NamedTuple):
    """The right side of the problem, or of an adjoint problem."""

    cover: Cover  # resolves the source
    source: Callable[[Cloud], Reals]
    on_sides: Callable[[Reals, SideCloud], Reals]  # its g, from the problem's α and g


class Moments(NamedTuple):
    """The integrals of something and of a square."""

    total: Any
    square: Any


class Balance(NamedTuple):
    """By floating part: ∫f + ∮g, its error of quadrature and rounding, and ∫|f| + ∮|g|."""

    net: Reals
    error: Reals
    gross: Reals
    mean: Reals  # by triangle, net over the part's area


class Network:
    """What the residuals of σ and of each τ share.

    `conductance` only guides choices that are free.
    """

    def __init__(self, problem: ProblemOnTriangles, conductance: Reals) -> None:
        self.problem, self.conductance = problem, conductance
        self.inequalities = Inequalities(problem)
        self.degree = problem.data_degree + RAISED  # of the coarser rule on sides

        def alpha(cloud: SideCloud) -> Moments:
            density = cloud.data(problem.robin)[0] * cloud.speed
            return Moments(density, _over_weight(problem, cloud, density) ** 2)

        self.alpha = integrate(
            Moments,
            alpha,
            problem.side_cover,
            self.degree,
            lambda so_far: Moments(so_far.total.sum(), so_far.square.sum()),
        )
        self.routes = Routes(problem, conductance, self.alpha.low.total)
        # An edge's jump is charged to its natural side, or else to the better conductor.
        ranks = np.where(
            problem.is_natural, np.inf, np.repeat(conductance * ~problem.law.vanishes_on_axis, 3)
        )
        theirs, is_later = ranks[problem.partner], np.arange(len(ranks)) > problem.partner
        is_chosen = (problem.partner < 0) | (ranks > theirs) | ((ranks == theirs) & is_later)
        self.is_charged = is_chosen & ~problem.is_dirichlet

    def balance(self, load: Load) -> Balance:
        """Add up a load on each floating part."""
        problem, parts = self.problem, self.routes.floating + 1
        if not parts.any():
            return Balance(np.zeros(1), np.zeros(1), np.zeros(1), np.zeros(len(parts)))

        def total_and_size(values: Reals) -> Sizes:
            return Sizes(values, np.abs(values), np.ones(len(values)))

        def on_sides(cloud: SideCloud) -> Sizes:
            return total_and_size(load.on_sides(cloud.data(problem.robin), cloud) * cloud.speed)

        def aim(so_far: Sizes) -> Sizes:
            return Sizes(np.sqrt(ROUNDING) * so_far.absolute.sum(), np.inf, np.inf)

        inside = integrate(
            Sizes, lambda cloud: total_and_size(load.source(cloud)), load.cover, self.degree, aim
        )
        outside = integrate(Sizes, on_sides, problem.side_cover, self.degree, aim)

        def by_part(of: Callable[[Integrals[Sizes]], Reals]) -> Reals:
            return summed(parts, (of(inside) + by_triangle(of(outside))) * (parts > 0))

        net, gross = by_part(lambda i: i.value.signed), by_part(lambda i: i.value.absolute)
        error = by_part(lambda i: i.high.signed - i.low.signed) + ROUNDING * gross
        return Balance(net, error, gross, net[parts] / summed(parts, inside.value.measure)[parts])


class Sizes(NamedTuple):
    """The integrals of something, of its absolute value, and of 1."""

    signed: Any
    absolute: Any
    measure: Any


def by_triangle(by_side: Reals) -> Reals:
    """Add up each triangle's three sides."""
    return by_side.reshape(-1, 3).sum(axis=1)


class Residual:
    """`squares` is ω² and `leeway` is δ over the axis weight, both by triangle."""

    def __init__(
        self,
        network: Network,
        load: Load,
        function: Potential,
        flux: Flux,
        balance: Balance,
        expected: float,
    ) -> None:
        self._network, self._load, self._function, self._flux = network, load, function, flux
        self._problem, self._mean = network.problem, balance.mean
        problem = self._problem
        theirs = (problem.sign * (problem.partner >= 0))[:, None] * flux.outflows[problem.partner]
        theirs[:, 1::2] *= -1  # the partner runs the other way
        self.jumps = (flux.outflows + theirs) * network.is_charged[:, None]
        inside, on_sides = self._inside(expected), self._on_sides(expected)
        self.caveats = inside.caveats + on_sides.caveats + network.alpha.caveats
        self.squares, self.leeway = self._priced(inside, on_sides)

    def source(self, cloud: Cloud) -> Reals:
        """Return f. On a floating part, the mean that is left of the data is taken away."""
        return self._load.source(cloud) - cloud.spread(self._mean[cloud.index])

    def slack_and_defect(self, cloud: SideCloud) -> tuple[Reals, Reals]:
        """Return ζ, and D by unit of s.

        ζ is free. It takes up D where α outweighs the conductance of the triangle.
        """
        problem, guess = self._problem, cloud.series(self._flux.slack)
        value, jump = self._function(cloud).value, cloud.series(self.jumps)

        def defect(robin: Reals, slack: Reals) -> Reals:
            (alpha, _), given = robin, self._load.on_sides(robin, cloud)
            return jump + (alpha * value - given + alpha * slack) * cloud.speed

        alpha, _ = sampled = cloud.sampled(problem.robin)
        inner = cloud.spread(self._network.conductance[cloud.index])
        slack = guess - defect(sampled, guess) / (alpha * cloud.speed + inner)
        return slack, defect(cloud.data(problem.robin), slack)

    def _aim(
        self, expected: float, constant: Reals, per_triangle: int
    ) -> Callable[[Moments], Moments]:
        conductance = np.repeat(self._network.conductance, per_triangle)
        price = np.repeat(constant**2, per_triangle) / conductance

        def aim(so_far: Moments) -> Moments:
            square = expected**2 + price @ so_far.square
            return Moments(np.sqrt(square * conductance), square / price)

        return aim

    def _inside(self, expected: float) -> Integrals[Moments]:
        """Integrate f, and the square of f + div σ as the straight triangle sees it."""

        def integrand(cloud: Cloud) -> Moments:
            source = self.source(cloud)
            return Moments(source, (source + self._flux.divergence(cloud)) ** 2 * cloud.stretch)

        aim = self._aim(expected, self._network.inequalities.poincare, 1)
        degree = min(self._flux.degree, self._problem.data_degree)
        return integrate(Moments, integrand, self._load.cover, degree, aim)

    def _on_sides(self, expected: float) -> Integrals[Moments]:
        """Integrate D, and the square of D over the axis weight. Plain jumps need no rule."""
        problem = self._problem

        def integrand(cloud: SideCloud) -> Moments:
            defect = self.slack_and_defect(cloud)[1]
            return Moments(defect, _over_weight(problem, cloud, defect) ** 2)

        aim = self._aim(expected, self._network.inequalities.trace, 3)
        found = integrate(Moments, integrand, problem.side_cover, self._network.degree, aim)
        plain = self.plain_jumps
        for moments in (found.low, found.value, found.high, found.densest):
            moments.total[:] += plain[:, 0]
            moments.square[:] += np.einsum("si,si->s", plain, plain)
        return found

    @property
    def plain_jumps(self) -> Reals:
        """The moments of D on the sides where it is a polynomial, and no rule covers it."""
        plain = self.jumps.copy()
        plain[self._problem.side_cover.pieces.owner] = 0
        return plain

    def _priced(
        self, inside: Integrals[Moments], on_sides: Integrals[Moments]
    ) -> tuple[Reals, Reals]:
        network, problem = self._network, self._problem
        inequalities, m, alpha = network.inequalities, problem.law.least_slope, network.alpha
        imbalance = inside.value.total + by_triangle(
            self._flux.outflows[:, 0] - on_sides.value.total
        )
        error = _error(inside) + by_triangle(_error(on_sides))
        with np.errstate(all="ignore"):
            between, leaving = network.routes.flows(imbalance, error)
            # A flow leaves through a Robin side with the density α/∮α, and then meets ∮αw².
            robin = np.where(problem.is_dirichlet | (leaving == 0), 0, leaving / alpha.low.total)
            even = (
                between + np.where(problem.is_dirichlet, leaving, 0)
            ) * inequalities.flow_density

            sides = np.sqrt(on_sides.high.square) + even + robin * np.sqrt(alpha.high.square)
            size = inequalities.poincare * np.sqrt(
                inside.high.square
            ) + inequalities.trace * by_triangle(sides)
            squares = np.where(m > 0, size**2 * problem.triangles.stretches.distortion / m, 0)

            # A polynomial is at most its number of modes times its root mean square (Nikolskii).
            degree = network.degree // 2
            sides = even + (degree + 1) * (
                np.sqrt(on_sides.densest.square) + robin * np.sqrt(alpha.densest.square)
            )
            peak = monomial_count(degree) * np.sqrt(inside.densest.square / problem.triangles.areas)
            size = inequalities.l1_poincare * peak + inequalities.l1_trace * by_triangle(sides)
            leeway = np.where(m > 0, 0, size / problem.triangles.stretches.least)
        return np.fmin(squares + by_triangle(robin * leaving), np.inf), np.fmin(leeway, np.inf)


def _over_weight(problem: ProblemOnTriangles, cloud: SideCloud, values: Reals) -> Reals:
    """Divide by the axis weight.

    Where that is zero, so are σ and, as `Proof` requires, the data.
    """
    law = problem.law
    on_axis = cloud.spread(law.axis.sides[cloud.owners] & law.vanishes_on_axis[cloud.index])
    return np.where(on_axis, 0, values / cloud.linear(law.axis_weight))


def _error(found: Integrals[Moments]) -> Reals:
    return np.maximum(found.high.total - found.value.total, found.value.total - found.low.total)
