"""What the residuals of σ and of each τ share, and the balance of data on floating parts."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Mask, Reals, summed
from dune_quasilinear_vem._error.certificate.check.inequalities import Inequalities
from dune_quasilinear_vem._error.certificate.check.problem import ROUNDING, ProblemOnTriangles
from dune_quasilinear_vem._error.certificate.check.routes import Routes
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud, SideCloud
from dune_quasilinear_vem._error.certificate.polynomials.covers import Cover
from dune_quasilinear_vem._error.certificate.polynomials.integration import (
    RAISED,
    Integrals,
    integrate,
)


class Load(NamedTuple):
    """The right side of the problem, or of an adjoint problem."""

    cover: Cover  # resolves the source
    source: Callable[[Cloud], Reals]
    on_sides: Callable[[Reals, SideCloud], Reals]  # its g, from the problem's α and g


class Moments(NamedTuple):
    """The integrals of something and of a square."""

    total: Any
    square: Any


class Sizes(NamedTuple):
    """The integrals of something, of its absolute value, and of 1."""

    signed: Any
    absolute: Any
    measure: Any


class Balance(NamedTuple):
    """Of a load on the floating parts. Entry 0 stands for all other triangles."""

    net: Reals  # ∫f + ∮g by part
    error: Reals  # of that, from quadrature and rounding
    gross: Reals  # ∫|f| + ∮|g| by part
    mean: Reals  # by triangle: the net over its part's area
    doubt: Reals  # by triangle: its area's share of the error


class Network:
    """`conductance` is by triangle, and only guides choices that the proof leaves free."""

    def __init__(self, problem: ProblemOnTriangles, conductance: Reals) -> None:
        self.problem, self.conductance = problem, conductance
        self.inequalities = Inequalities(problem)
        self.degree = problem.data_degree + RAISED  # of the coarser rule on sides
        self.alpha = self._alpha()
        self.routes = Routes(problem, conductance, self.alpha.low.total)
        self.is_charged = self._charged_sides()

    def _alpha(self) -> Integrals[Moments]:
        """Integrate α, and the square of α over the axis weight, by side."""

        def integrand(cloud: SideCloud) -> Moments:
            alpha, _ = cloud.data(self.problem.robin)
            density = alpha * cloud.speed
            return Moments(density, self.over_axis_weight(cloud, density) ** 2)

        def aim(so_far: Moments) -> Moments:
            return Moments(so_far.total.sum(), so_far.square.sum())

        return integrate(Moments, integrand, self.problem.side_cover, self.degree, aim)

    def _charged_sides(self) -> Mask:
        """Choose the side that answers for an edge: the one with data, or the better conductor."""
        problem = self.problem
        ranks = np.repeat(self.conductance * ~problem.law.vanishes_on_axis, 3)
        ranks[problem.is_natural] = np.inf
        theirs, is_later = ranks[problem.partner], np.arange(len(ranks)) > problem.partner
        is_chosen = (problem.partner < 0) | (ranks > theirs) | ((ranks == theirs) & is_later)
        return is_chosen & ~problem.is_dirichlet

    def over_axis_weight(self, cloud: SideCloud, values: Reals) -> Reals:
        """Divide by the axis weight. Where that is zero, so are σ and, by a premise, the data."""
        law = self.problem.law
        on_axis = cloud.spread(law.axis.sides[cloud.owners] & law.vanishes_on_axis[cloud.index])
        return np.where(on_axis, 0, values / cloud.linear(law.axis_weight))

    def balance(self, load: Load) -> Balance:
        """Add up a load on each floating part."""
        parts = self.routes.floating + 1
        if not parts.any():
            nothing, nowhere = np.zeros(1), np.zeros(len(parts))
            return Balance(nothing, nothing, nothing, nowhere, nowhere)
        inside, on_sides = self._sizes(load)

        def by_part(of: Callable[[Integrals[Sizes]], Reals]) -> Reals:
            return summed(parts, (of(inside) + by_triangle(of(on_sides))) * (parts > 0))

        net = by_part(lambda found: found.value.signed)
        gross = by_part(lambda found: found.value.absolute)
        error = by_part(lambda found: found.high.signed - found.low.signed)
        areas = inside.value.measure
        whole = summed(parts, areas)[parts]
        return Balance(
            net, error + ROUNDING * gross, gross, net[parts] / whole, error[parts] * areas / whole
        )

    def _sizes(self, load: Load) -> tuple[Integrals[Sizes], Integrals[Sizes]]:
        def inside(cloud: Cloud) -> Sizes:
            source = load.source(cloud)
            return Sizes(source, np.abs(source), 1)

        def on_sides(cloud: SideCloud) -> Sizes:
            density = load.on_sides(cloud.data(self.problem.robin), cloud) * cloud.speed
            return Sizes(density, np.abs(density), 1)

        def aim(so_far: Sizes) -> Sizes:
            return Sizes(np.sqrt(ROUNDING) * so_far.absolute.sum(), np.inf, np.inf)

        return (
            integrate(Sizes, inside, load.cover, self.degree, aim),
            integrate(Sizes, on_sides, self.problem.side_cover, self.degree, aim),
        )


def by_triangle(by_side: Reals) -> Reals:
    """Add up each triangle's three sides."""
    return by_side.reshape(-1, 3).sum(axis=1)
