"""The energy bound. With B² = 2(J(v) − J(u)), the proof gives B²/2 ≤ gap + ω·B."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals, place
from dune_quasilinear_vem._error.certificate.check.flux import Flux
from dune_quasilinear_vem._error.certificate.check.gap import gap_density
from dune_quasilinear_vem._error.certificate.check.potential import Potential
from dune_quasilinear_vem._error.certificate.check.problem import ROUNDING
from dune_quasilinear_vem._error.certificate.check.residual import (
    Load,
    Network,
    Residual,
    by_triangle,
)
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud, SideCloud
from dune_quasilinear_vem._error.certificate.polynomials.integration import (
    RAISED,
    Integrals,
    integrate,
)
from dune_quasilinear_vem._formulas.formula import Formula
from ufl_models import _energy

_GAP_ON_EDGE = Formula(_energy.gap_on_edge())
BALANCED = (
    1e-6  # of ∫|f| + ∮|g|: the manual lets data on a floating part miss their balance by this
)


class Gap(NamedTuple):
    """The gap, the work σ·(∇v − offset), and the size of the terms that make the work."""

    gap: Any
    work: Any
    size: Any


class Proof:
    """`bound` holds if `caveats` is empty. `gaps` and `work` are by triangle."""

    def __init__(self, network: Network, v: Potential, sigma: Flux, expected: float) -> None:
        self.network, self.v, self.sigma, self._expected = network, v, sigma, expected
        self.problem = problem = network.problem
        self.gap_degree = sigma.degree - RAISED  # so that the finer rule is exact for a linear law
        self.cover = v.lifting.resolved(problem.law.cover.resolving(problem.offset))
        load = Load(
            problem.source_cover,
            lambda cloud: cloud.data(problem.source)[0],
            lambda robin, cloud: robin[1],
        )
        self.balance = network.balance(load)
        self.residual = Residual(network, load, v, sigma, self.balance, expected)
        inside, on_sides = self.gap_inside(self.residual.leeway), self._gap_on_sides()
        self.gaps_on_sides = by_triangle(on_sides.high.gap)
        self.gaps, self.work = inside.high.gap + self.gaps_on_sides, inside.value.work
        self.omega = float(np.sqrt(self.residual.squares.sum()))
        self.allowance = self._allowance(inside.value.size + by_triangle(on_sides.value.size))
        self.bound = float(
            self.omega + np.sqrt(self.omega**2 + 2 * self.gaps.sum()) + self.allowance
        )

        self.obstacle = self._obstacle()
        caveats = (
            *self._unmet_premises(),
            *self.residual.caveats,
            *inside.caveats,
            *on_sides.caveats,
        )
        if self.obstacle:
            self.bound, caveats = np.inf, (f"there is no bound: {self.obstacle}",)
        elif not np.isfinite(self.bound):
            self.bound, caveats = np.inf, (*caveats, self._why_infinite())
        self.caveats = tuple(dict.fromkeys(caveats))

    def gap_inside(self, leeway: Reals) -> Integrals[Gap]:
        """Integrate the largest gap of the fluxes within a leeway of σ."""
        problem = self.problem

        def integrand(cloud: Cloud) -> Gap:
            whole, flux = self.v(cloud).gradient, self.sigma(cloud)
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
            alpha, slack = (
                cloud.data(self.problem.robin)[0],
                self.residual.slack_and_defect(cloud)[0],
            )
            (gap,) = _GAP_ON_EDGE(cloud.size, {"alpha": alpha, "slack": slack})
            return Gap(gap * cloud.speed, 0 * gap, alpha * self.v(cloud).value ** 2 * cloud.speed)

        return integrate(Gap, integrand, self.problem.side_cover, self.network.degree, self._aim)

    def _aim(self, so_far: Gap) -> Gap:
        return Gap(so_far.gap.sum() + self._expected**2 / 2, np.inf, np.inf)

    def _allowance(self, sizes: Reals) -> float:
        """Allow for rounding: in the gap's terms, and in the jumps of v, at about their energy."""
        triangles = self.problem.triangles
        of_a_jump = self.network.conductance * triangles.diameters**2 / triangles.areas
        return float(ROUNDING * np.sqrt(sizes.sum()) + np.sqrt(of_a_jump @ self.v.mismatch**2))

    def _obstacle(self) -> str | None:
        """Say why the theorem has nothing to offer."""
        if self.problem.law.falls:
            return self.problem.law.falls
        net, error, gross, _ = self.balance
        if (unbalanced := np.abs(net) > error + BALANCED * gross).any():
            return (
                "with Neumann conditions alone the data must balance, but the integrals of f and "
                f"of the flux add up to {net[unbalanced.argmax()]:.4g}, so there is no solution"
            )
        if not self.v.is_flat_on_axis(less_offset=True):
            return (
                "μ is infinite on the axis, so the energy is too, unless u is held at a constant "
                "there, and the offset and the slope of the Dirichlet data vanish"
            )
        return None

    def _unmet_premises(self) -> list[str]:
        problem, law, unmet = self.problem, self.problem.law, []
        if fault := self.v.fault():
            unmet.append(f"the solution {fault}, whose effect is estimated")
        net, error, gross, _ = self.balance
        if ((np.abs(net) > error) | (error > BALANCED * gross)).any():
            unmet.append(
                f"the Neumann data may miss their balance by {(np.abs(net) + error).max():.1e}, so "
                "the result is for a source that is shifted to meet it"
            )
        if (law.axis.order(law.axis.touches, lambda cloud: cloud.data(problem.source)) < 0).any():
            unmet.append("f is infinite on the axis, so its effect there is estimated")
        if not self._data_vanish_on_axis():
            unmet.append(
                "μ vanishes on the axis and the boundary data do not, so their effect there is "
                "estimated; weigh them by r"
            )
        return [*unmet, *law.caveats]

    def _data_vanish_on_axis(self) -> bool:
        """Where μ is r, the trace inequality needs α and g to vanish with it."""
        problem, weight = self.problem, self.problem.law.axis_weight
        ends = np.column_stack([weight.ravel(), np.roll(weight, -1, axis=1).ravel()])
        sides = np.flatnonzero(problem.is_natural & (ends.min(axis=1) == 0))
        if not sides.size:
            return True
        s = np.tile(np.linspace(0, 1, self.network.degree), (len(sides), 1))
        cloud = SideCloud(problem.triangles, sides, s, np.ones(s.shape))
        sizes = np.abs(replace(problem.robin, name=None).evaluate(cloud))
        on_axis = cloud.linear(weight) <= ROUNDING
        return bool((sizes[:, on_axis].max(axis=1) <= ROUNDING * sizes.max(axis=1)).all())

    def _why_infinite(self) -> str:
        worst = np.nan_to_num(self.gaps + self.residual.squares, nan=np.inf, posinf=np.inf).argmax()
        where = place(self.problem.triangles.corners[worst].mean())
        return (
            f"there is no bound yet: near {where} the flux or the gradient is beyond the law's "
            "range, or an integral of the data is infinite; a finer mesh may help"
        )
