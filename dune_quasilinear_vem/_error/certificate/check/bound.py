"""The energy bound. With B² = 2(J(v) − J(u)), the proof gives B²/2 ≤ gap + ω·B."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Mask, Reals, place
from dune_quasilinear_vem._error.certificate.check import premises
from dune_quasilinear_vem._error.certificate.check.flux import Flux
from dune_quasilinear_vem._error.certificate.check.gap import gap_density
from dune_quasilinear_vem._error.certificate.check.network import Load, Network, by_triangle
from dune_quasilinear_vem._error.certificate.check.potential import Potential
from dune_quasilinear_vem._error.certificate.check.problem import ROUNDING, ProblemOnTriangles
from dune_quasilinear_vem._error.certificate.check.residual import Residual
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud, SideCloud
from dune_quasilinear_vem._error.certificate.polynomials.covers import Cover
from dune_quasilinear_vem._error.certificate.polynomials.integration import (
    RAISED,
    Integrals,
    distinct,
    integrate,
)
from dune_quasilinear_vem._formulas.formula import Formula
from ufl_models import _energy

_GAP_ON_EDGE = Formula(_energy.gap_on_edge())


class Gap(NamedTuple):
    """The gap, the work σ·(∇v − offset), and the size of the terms that make the work."""

    gap: Any
    work: Any
    size: Any


class Proof:
    """`bound` holds if `caveats` is empty. `gaps` and `work` are by triangle."""

    @np.errstate(all="ignore")  # an infinite bound is a result
    def __init__(self, network: Network, v: Potential, sigma: Flux, expected: float) -> None:
        self.network, self.v, self.sigma, self._expected = network, v, sigma, expected
        self.problem = problem = network.problem
        self.gap_degree = sigma.degree - RAISED  # so that the finer rule is exact for a linear law
        self.cover = cover_for(v)
        self.residual = Residual(network, load_of(problem), v, sigma, expected)
        inside, on_sides = self.gap_inside(self.residual.leeway), self._gap_on_sides()
        self.gaps_on_sides = by_triangle(on_sides.high.gap)
        self.gaps, self.work = inside.high.gap + self.gaps_on_sides, inside.value.work
        self.omega = float(np.sqrt(self.residual.squares.sum()))
        self.allowance = self._allowance(inside.value.size + by_triangle(on_sides.value.size))
        self.obstacle = premises.obstacle(v, self.residual.balance)
        self.bound, self.caveats = self._conclusion(inside.caveats + on_sides.caveats)

    def _conclusion(self, of_quadrature: tuple[str, ...]) -> tuple[float, tuple[str, ...]]:
        if self.obstacle:
            return np.inf, (f"there is no bound: {self.obstacle}",)
        bound = self.omega + np.sqrt(self.omega**2 + 2 * self.gaps.sum()) + self.allowance
        caveats = [
            *premises.unmet(self.v, self.residual.balance),
            *self.residual.caveats,
            *of_quadrature,
        ]
        if not np.isfinite(bound):
            return np.inf, distinct([*caveats, self._why_infinite()])
        return float(bound), distinct(caveats)

    def gap_inside(self, leeway: Reals) -> Integrals[Gap]:
        """Integrate the largest gap of the fluxes within a leeway of σ."""
        problem = self.problem

        def integrand(cloud: Cloud) -> Gap:
            whole, flux = self.v(cloud).gradient, problem.plus_fixed(cloud, self.sigma(cloud))
            gradient, room = problem.less_offset(cloud, whole), cloud.spread(leeway[cloud.index])
            if room.any():
                room = room * cloud.linear(problem.law.axis_weight)
            gap = gap_density(problem.law, cloud, gradient, flux, room)
            size = cloud.spread(self.network.conductance[cloud.index]) * (whole**2).sum(axis=0)
            work = (flux * gradient).sum(axis=0)
            return Gap(gap, work, size + np.abs(work))

        return integrate(Gap, integrand, self.cover, self.gap_degree, self._aim)

    def _gap_on_sides(self) -> Integrals[Gap]:
        def integrand(cloud: SideCloud) -> Gap:
            alpha, _ = cloud.data(self.problem.robin)
            slack, _ = self.residual.slack_and_defect(cloud)
            (gap,) = _GAP_ON_EDGE(cloud.size, {"alpha": alpha, "slack": slack})
            return Gap(gap * cloud.speed, 0 * gap, alpha * self.v(cloud).value ** 2 * cloud.speed)

        return integrate(Gap, integrand, self.problem.side_cover, self.network.degree, self._aim)

    def _aim(self, so_far: Gap) -> Gap:
        return Gap(so_far.gap.sum() + self._expected**2 / 2, np.inf, np.inf)

    def _allowance(self, sizes: Reals) -> float:
        """Allow for rounding: in the gap's terms, and in the jumps of v, at about their energy."""
        triangles = self.problem.triangles
        of_a_jump = self.network.conductance * triangles.diameters**2 / triangles.areas
        return float(
            ROUNDING * np.sqrt(sizes.sum())
            + np.sqrt(of_a_jump @ (self.v.mismatch + self.v.slippage) ** 2)
        )

    def _why_infinite(self) -> str:
        worst = np.nan_to_num(self.gaps + self.residual.squares, nan=np.inf, posinf=np.inf).argmax()
        where = place(self.problem.triangles.corners[worst].mean())
        return (
            f"there is no bound yet: near {where} the flux or the gradient is beyond the law's "
            "range, or an integral of the data is infinite; a finer mesh may help"
        )


def cover_for(v: Potential) -> Cover:
    """Return pieces that resolve the law at ∇v, the offset and the lifting."""
    problem = v.problem

    def may_kink(cloud: Cloud) -> Mask:
        return problem.law.may_kink(cloud, problem.less_offset(cloud, v(cloud).gradient))

    cover = v.lifting.resolved(problem.law.cover.resolving(problem.offset, problem.fixed_flux))
    return cover if problem.law.is_linear.all() else replace(cover, may_kink=may_kink)


def load_of(problem: ProblemOnTriangles) -> Load:
    """Return the problem's own right side."""

    def on_sides(robin: Reals, _: SideCloud) -> Reals:
        _alpha, g = robin
        return g

    return Load(problem.source_cover, lambda cloud: cloud.data(problem.source)[0], on_sides)
