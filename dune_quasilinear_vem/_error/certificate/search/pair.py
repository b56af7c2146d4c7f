"""The continuous function v and the balanced flux σ of a solution, and the gap between them."""

from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Reals
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud, Cover
from dune_quasilinear_vem._error.certificate.polynomials.reference import reference_for
from dune_quasilinear_vem._error.certificate.polynomials.triangles import MOST_RAISED
from dune_quasilinear_vem._error.certificate.search.balance import Balanced, balanced, first_field
from dune_quasilinear_vem._error.certificate.search.condensed import Condensed
from dune_quasilinear_vem._error.certificate.search.lifting import Lifting
from dune_quasilinear_vem._error.certificate.search.potential import potential
from dune_quasilinear_vem._error.certificate.search.setting import Setting, inverted, times
from dune_quasilinear_vem._formulas.formula import Formula
from dune_quasilinear_vem._formulas.regions import ByRegion
from dune_quasilinear_vem._solver.solution import DiscreteSolution
from dune_quasilinear_vem._space.shapes import monomial_count
from ufl_models import _energy

_MOST_STEPS = 6
_FLUX_SHARE = 0.3  # of v's squared error, that σ's degree may cost
_FEW_TRIANGLES = 100  # on these the integrands vary most, and a finer rule costs little
_GAP_ON_EDGE = Formula(_energy.gap_on_edge())


class Gap(NamedTuple):
    """Integrals by triangle."""

    true: Reals  # may be infinite
    quadratic: Reals  # the same with the law linearised; never infinite
    work: Reals  # of σ·(∇v − offset)
    stiffness: Reals  # the tangent's mean least eigenvalue
    rough: Reals  # the part of the gap on pieces that stay rough


class Pair:
    """Both live on the helper triangles."""

    def __init__(self, solution: DiscreteSolution) -> None:
        self.setting = setting = Setting(solution)
        discrete, triangles, natural = setting.discrete, setting.triangles, setting.natural
        self.lifting = Lifting(triangles, discrete)
        self.source_cover = Cover(
            triangles, 2 * triangles.widest.degree + 2, [discrete.data.source_shapes]
        )
        self.source = setting.source(
            self.source_cover,
            discrete.true_source_at,
            natural.integrate(natural.g),
            triangles.widest.degree,
        )
        load = self.source.moments[:, : setting.reference.size]
        self.unknowns, self.floor = potential(setting, solution, self.lifting.unknowns, load)
        self.function = self.unknowns @ setting.reference.shapes
        self.trace = natural.trace(self.unknowns)
        self.reference = reference_for(self._flux_degree())
        self.cover = self.covering()

        wanted = natural.g - natural.alpha * self.trace
        self.flux_system: Condensed | None = setting.system(self.tangent, self.reference)
        field = first_field(setting, self.reference, self.source.moments, wanted)

        def misfit(cloud: Cloud) -> Reals:
            flux = np.nan_to_num(setting.law.flux(cloud, cloud.gradient(self.function)))
            return times(inverted(self.tangent(cloud)), cloud.flux(field) - flux)

        self.flux = balanced(setting, self.flux_system, field, wanted, misfit)
        self.gap = self._gap_of(self.flux)
        # Where the law is far from linear between ∇v and H, further steps shrink the gap.
        for _ in range(_MOST_STEPS):
            if self.gap.true.sum() <= 1.3 * self.gap.quadratic.sum() or not self._improve(wanted):
                break

    def _flux_degree(self) -> int:
        """Return the least degree at which σ can be about as accurate as v.

        A nonlinear law can make the flux much less smooth than the gradient. Its modes show that,
        beside those of the gradient, extrapolated by one degree.
        """
        setting, triangles, degree = (
            self.setting,
            self.setting.triangles,
            self.setting.reference.degree,
        )
        first = monomial_count(np.arange(-1, degree + MOST_RAISED - 1))  # mode of each degree
        of_gradient, of_flux, stiffness = [], [], []
        for cloud in setting.clouds(degree + 1):
            gradient = cloud.gradient(self.function)
            flux = np.nan_to_num(setting.law.flux(cloud, gradient))
            seen = setting.law.less_offset(cloud, gradient)
            lengths = cloud.integrate(np.array([flux * seen, seen**2])).sum(axis=1)
            stiffness.append((lengths[0] + 1e-200) / (lengths[1] + 1e-200))
            modes = cloud.moments(np.array([gradient, flux]) / cloud.stretch, len(first) - 1) ** 2
            squares = np.add.reduceat(modes.sum(axis=1), first, axis=-1) / (
                2 * triangles.areas[cloud.index, None]
            )
            of_gradient.append(squares[0])
            of_flux.append(squares[1])
        mu, (lower, top) = (
            np.concatenate(stiffness),
            np.concatenate(of_gradient).T[degree - 2 : degree],
        )
        error = mu @ (top * np.minimum(top / (lower + 1e-300), 0.25))
        tails = np.concatenate(of_flux).T[degree:] @ (1 / mu)
        for raised in range(MOST_RAISED):
            omega = setting.oscillation(self.source, degree + raised) ** 2 @ (1 / mu)
            if tails[raised:].sum() + 30 * omega <= _FLUX_SHARE * error + 1e-26 * (mu @ lower):
                return degree + raised
        return degree + MOST_RAISED

    def covering(self, *more: ByRegion, index: Indices | None = None) -> Cover:
        """Return a rule that resolves the law, the Dirichlet data and these formulas."""
        triangles = self.setting.triangles
        degree = 2 * self.reference.degree + (10 if len(triangles) <= _FEW_TRIANGLES else 4)
        return Cover(
            triangles,
            degree,
            [*filter(None, (self.setting.law.law, self.setting.law.offset)), *more],
            index,
            self.lifting.fans,
        )

    def at(self, cloud: Cloud) -> tuple[Reals, Reals]:
        """Return v and its gradient."""
        values, gradient = cloud.values(self.function), cloud.gradient(self.function)
        self.lifting.add_to(cloud, values, gradient)
        return values, gradient

    def tangent(self, cloud: Cloud, gradient: Reals | None = None) -> Reals:
        """Return the tangent at ∇v."""
        gradient = cloud.gradient(self.function) if gradient is None else gradient
        return self.setting.law.tangent(cloud, gradient, cloud.spread(self.floor[cloud.index]))

    def _gap_of(self, flux: Balanced) -> Gap:
        law, natural = self.setting.law, self.setting.natural
        totals = np.zeros((5, len(self.setting.triangles)))
        for cloud in self.cover.clouds():
            gradient, sigma = self.at(cloud)[1], cloud.flux(flux.field)
            density, tensor = law.gap(cloud, gradient, sigma)[0], self.tangent(cloud, gradient)
            mismatch, compliance = (
                sigma - np.nan_to_num(law.flux(cloud, gradient)),
                inverted(tensor),
            )
            quadratic = (mismatch * times(compliance, mismatch)).sum(axis=0) / 2
            parts = [
                density,
                quadratic,
                (sigma * law.less_offset(cloud, gradient)).sum(axis=0),
                1 / (compliance[0] + compliance[2]),
                quadratic * cloud.rough,
            ]
            np.add.at(totals.T, cloud.index, cloud.integrate(np.array(parts)).T)
        (on_edges,) = _GAP_ON_EDGE(len(flux.slack), {"alpha": natural.alpha, "slack": flux.slack})
        totals[:2] += natural.integrate(on_edges)
        totals[3] /= self.setting.triangles.areas
        totals[4] += natural.integrate(on_edges * natural.rough)
        return Gap(*totals)

    def _improve(self, wanted: Reals) -> bool:
        """Take a step with the secant of the law between ∇v and H. Tell whether it paid."""
        setting, old, known = self.setting, self.flux, {}

        def linearised(cloud: Cloud) -> tuple[Reals, Reals]:
            if cloud.index[0] not in known:
                gradient, sigma = cloud.gradient(self.function), cloud.flux(old.field)
                density, target = setting.law.gap(cloud, gradient, sigma)
                # Where no gradient gives the flux, aim at a long one.
                target = np.where(np.isfinite(density), target, 3 * target)
                floor = cloud.spread(self.floor[cloud.index]) + 0.1 * np.hypot(*(target - gradient))
                known[cloud.index[0]] = setting.law.tangent(cloud, target, floor), target - gradient
            return known[cloud.index[0]]

        self.flux_system = None
        system = setting.system(lambda cloud: linearised(cloud)[0], self.reference)
        new = balanced(setting, system, old.field, wanted, lambda cloud: linearised(cloud)[1])
        before = self.gap.true.sum()
        for _ in range(3):
            gap = self._gap_of(new)
            if gap.true.sum() < before or (
                np.isinf(before) and np.isinf(gap.true).sum() < np.isinf(self.gap.true).sum()
            ):
                self.flux, self.gap = new, gap
                return bool(np.isinf(before) or gap.true.sum() < 0.8 * before)
            parts: Any = zip(new, old, strict=True)
            new = Balanced(*((a + 2 * b) / 3 for a, b in parts))
        return False
