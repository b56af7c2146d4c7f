"""What a flux leaves of its equation, measured on the polynomials, and what that can cost.

For a test function w, with the slack ζ on Robin edges, the residual is

    ρ(w) = Σ_T ∫ (f + div σ) w − Σ_e ∫ D w,      D = [σ·n] + α(v + ζ) − g.

Take each triangle's mean w̄ away from w. Poincaré's and the trace inequality bound what is left,
and routes.py the part in w̄. Where the law has a least slope m, that gives

    |ρ(w)| ≤ ω·(∫ m|∇w|² + ∮ αw²)^½,      and elsewhere      |ρ(w)| ≤ ∫ δ|∇w|.

Jumps, a wrong divergence and missed boundary data all end up in ω or in the leeway δ.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._error.certificate.check.flux import Flux
from dune_quasilinear_vem._error.certificate.check.network import (
    Load,
    Moments,
    Network,
    by_triangle,
)
from dune_quasilinear_vem._error.certificate.check.potential import Potential
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud, SideCloud
from dune_quasilinear_vem._error.certificate.polynomials.integration import Integrals, integrate
from dune_quasilinear_vem._space.shapes import monomial_count


class Flows(NamedTuple):
    """By side, the flows that carry the triangles' imbalances away."""

    even: Reals  # the largest density, over the axis weight, of those that are spread evenly
    robin: Reals  # one that leaves through a Robin side has the density α times this
    robin_square: Reals  # its part of ω², since it meets ∮αw²


class Residual:
    """`squares` is ω² and `leeway` is δ over the axis weight, both by triangle."""

    def __init__(
        self, network: Network, load: Load, function: Potential, flux: Flux, expected: float
    ) -> None:
        self._network, self._load, self._function, self._flux = network, load, function, flux
        self._problem, self.balance = network.problem, network.balance(load)
        self._jumps = self._normal_jumps()
        inside, on_sides = self._inside(expected), self._on_sides(expected)
        flows = self._flows(inside, on_sides)
        self.squares = self._omega_squares(inside.high, on_sides.high, flows)
        self.leeway = self._leeway(inside.densest, on_sides.densest, flows)
        self.caveats = inside.caveats + on_sides.caveats + network.alpha.caveats

    def _normal_jumps(self) -> Reals:
        """Return Legendre's moments of [σ·n], on the side that answers for each edge."""
        problem, outflows = self._problem, self._flux.outflows
        theirs = (problem.sign * (problem.partner >= 0))[:, None] * outflows[problem.partner]
        theirs[problem.is_opposed, 1::2] *= -1
        return (outflows + theirs) * self._network.is_charged[:, None]

    def source(self, cloud: Cloud) -> Reals:
        """Return f. On a floating part, the mean that is left of the data is taken away."""
        return self._load.source(cloud) - cloud.spread(self.balance.mean[cloud.index])

    def slack_and_defect(self, cloud: SideCloud) -> tuple[Reals, Reals]:
        """Return ζ, and D by unit of s.

        ζ is free. It takes up D where α outweighs the conductance of the triangle.
        """
        problem, guess = self._problem, cloud.series(self._flux.slack)
        value, jump = self._function(cloud).value, cloud.series(self._jumps)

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
        """Tell the quadrature what an error costs in ω."""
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
            return Moments(defect, self._network.over_axis_weight(cloud, defect) ** 2)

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
        plain = self._jumps.copy()
        plain[self._problem.side_cover.pieces.owner] = 0
        return plain

    def _flows(self, inside: Integrals[Moments], on_sides: Integrals[Moments]) -> Flows:
        """Route each triangle's imbalance ∫(f + div σ) − ∫D, with its error of quadrature."""
        network, is_dirichlet = self._network, self._problem.is_dirichlet
        net_outflows = self._flux.outflows[:, 0]
        imbalance = inside.value.total + by_triangle(net_outflows - on_sides.value.total)
        error = _error(inside) + by_triangle(_error(on_sides)) + self.balance.doubt
        between, leaving = network.routes.flows(imbalance, error)
        even = between + np.where(is_dirichlet, leaving, 0)
        robin = np.where(is_dirichlet | (leaving == 0), 0, leaving / network.alpha.low.total)
        return Flows(even * network.inequalities.flow_density, robin, robin * leaving)

    def _omega_squares(self, inside: Moments, on_sides: Moments, flows: Flows) -> Reals:
        """Apply the inequalities in L², where m is positive."""
        constants, alpha = self._network.inequalities, self._network.alpha.high
        m, distortion = self._problem.law.least_slope, self._problem.triangles.stretches.distortion
        defects = np.sqrt(on_sides.square) + flows.even + flows.robin * np.sqrt(alpha.square)
        size = constants.poincare * np.sqrt(inside.square) + constants.trace * by_triangle(defects)
        squares = np.where(m > 0, size**2 * distortion / m, 0) + by_triangle(flows.robin_square)
        return np.fmin(squares, np.inf)

    def _leeway(self, inside: Moments, on_sides: Moments, flows: Flows) -> Reals:
        """Apply the inequalities in L¹, where m is zero.

        On each piece, a polynomial is at most its number of modes times its root mean square.
        """
        constants, alpha = self._network.inequalities, self._network.alpha.densest
        triangles, degree = self._problem.triangles, self._network.degree // 2
        peak = monomial_count(degree) * np.sqrt(inside.square / triangles.areas)
        roots = np.sqrt(on_sides.square) + flows.robin * np.sqrt(alpha.square)
        peaks_on_sides = by_triangle((degree + 1) * roots + flows.even)
        size = constants.l1_poincare * peak + constants.l1_trace * peaks_on_sides
        leeway = np.where(self._problem.law.least_slope > 0, 0, size / triangles.stretches.least)
        return np.fmin(leeway, np.inf)


def _error(found: Integrals[Moments]) -> Reals:
    return np.maximum(found.high.total - found.value.total, found.value.total - found.low.total)
