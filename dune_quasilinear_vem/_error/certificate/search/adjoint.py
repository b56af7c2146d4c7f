"""A quantity's error bar, from the linear adjoint problem.

The adjoint gets the same treatment as the problem: a continuous z, and a balanced flux τ.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import EPS, Reals
from dune_quasilinear_vem._error.certificate.certificate import Certificate
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud
from dune_quasilinear_vem._error.certificate.search.balance import Balanced, balanced, first_field
from dune_quasilinear_vem._error.certificate.search.goal import Goal
from dune_quasilinear_vem._error.certificate.search.setting import Projected, inverted, times
from dune_quasilinear_vem._error.quantities import Measurement, Quantity
from dune_quasilinear_vem._formulas.formula import Formula
from dune_quasilinear_vem._formulas.regions import itself
from ufl_models import _energy

ROUNDING = 256 * EPS  # of a quantity's scale
_TERMS = Formula(*_energy.adjoint_terms())


class Bar(NamedTuple):
    """A measurement, and what a run needs of it."""

    measurement: Measurement
    shares: Reals  # of the bound, by polygon
    scale: float  # how large the value would be, if nothing cancelled


class Adjoints:
    """The two linear systems, which serve all quantities."""

    def __init__(self, certificate: Certificate) -> None:
        self._certificate, self._pair = certificate, certificate.pair
        pair, setting = self._pair, self._pair.setting
        self._system = setting.system(pair.tangent)
        self._flux_system = pair.flux_system or setting.system(pair.tangent, pair.reference)

    @cached_property
    def _load_errors(self) -> Reals:
        """What a finer rule adds to the moments of f. It may be all the error of a total flux."""
        pair, setting = self._pair, self._pair.setting
        errors = np.zeros(pair.function.shape)
        if setting.discrete.data.source.depends_on_x:
            for sign, more in ((1, 10), (-1, 0)):
                for cloud in pair.source_cover.clouds(more):
                    np.add.at(
                        errors,
                        cloud.index,
                        sign
                        * cloud.moments(
                            setting.discrete.true_source_at(cloud), setting.reference.degree
                        ),
                    )
        return errors

    def _solve(self, goal: Goal) -> tuple[Reals, Projected, Balanced]:
        pair, setting = self._pair, self._pair.setting
        natural, shapes = setting.natural, setting.reference.shapes
        pulls = np.zeros((len(setting.triangles), 2, pair.reference.size))

        def by_value(cloud: Cloud) -> Reals:
            parts = goal.at(cloud, *pair.at(cloud))
            np.add.at(
                pulls,
                cloud.index,
                cloud.moments(parts[2:], pair.reference.degree).transpose(1, 0, 2),
            )
            return parts[1]

        source = setting.source(
            goal.cover, by_value, natural.integrate(goal.g), pair.reference.degree
        )

        def flux_on(cloud: Cloud) -> Reals:
            pull = np.array([cloud.density(pulls[:, k]) for k in (0, 1)])
            return times(pair.tangent(cloud), cloud.gradient(z @ shapes)) - pull

        z = goal.held
        for _ in range(2):  # the second round takes away the rounding of the first
            residual = (setting.tested(flux_on) - source.moments[:, : len(shapes)]) @ shapes.T
            natural.add_load(residual, natural.alpha * natural.trace(z) - goal.g)
            z = z - self._system(residual)
        wanted = goal.g - natural.alpha * natural.trace(z)
        field = first_field(setting, pair.reference, source.moments, wanted)

        def misfit(cloud: Cloud) -> Reals:
            return times(inverted(pair.tangent(cloud)), cloud.flux(field) - flux_on(cloud))

        return z, source, balanced(setting, self._flux_system, field, wanted, misfit)

    def _integrals(self, goal: Goal, z: Reals, flux: Balanced) -> Reals:
        """Return by triangle the value, both squared misfits, both remainders, doubt and scale."""
        pair, law, triangles = self._pair, self._pair.setting.law, self._pair.setting.triangles
        function, totals = z @ pair.setting.reference.shapes, np.zeros((len(triangles), 7))
        is_linear = not any("t" in formula.needs for formula in law.law.formulas(itself))
        # About u − v: the multipliers' size, and what the error of the gradient adds up to.
        shifts = np.linalg.norm(pair.flux.multipliers, axis=1).reshape(-1, 3).max(axis=1)
        shifts += (
            np.sqrt(2 * pair.gap.quadratic / (pair.gap.stiffness + 1e-300))
            / triangles.reference.degree
        )
        for cloud in goal.cover.clouds():
            (values, gradient), sigma = pair.at(cloud), cloud.flux(pair.flux.field)
            parts, tensor = goal.at(cloud, values, gradient), pair.tangent(cloud, gradient)
            mismatch, grad_z = (
                sigma - np.nan_to_num(law.flux(cloud, gradient)),
                cloud.gradient(function),
            )
            target = (
                gradient + times(inverted(tensor), mismatch)
                if is_linear
                else law.gap(cloud, gradient, sigma)[1]
            )
            inputs = {
                "A": tensor[[[0, 1], [1, 2]]],
                "G": gradient,
                "H": target,
                "mismatch": mismatch,
            }
            terms = _TERMS(
                cloud.size, inputs | {"grad_z": grad_z, "tau": cloud.flux(flux.field) + parts[2:]}
            )
            curvature = np.zeros(cloud.size)
            if not goal.is_linear:
                shift = cloud.spread(shifts[cloud.index])
                moved = goal.value_at(cloud, values + shift, target) - parts[0]
                curvature = np.abs(
                    np.nan_to_num(
                        moved - parts[1] * shift - (parts[2:] * (target - gradient)).sum(axis=0)
                    )
                )
            doubt = cloud.spread(np.ptp(cloud.rows(parts[0]), axis=1)) / 2 * cloud.rough
            scale = np.abs(parts[0]) + np.hypot(*parts[2:]) * np.hypot(*gradient)
            rows = [
                parts[0] + terms[0],
                *terms[1:3],
                terms[3] * (not is_linear),
                curvature,
                doubt,
                scale,
            ]
            np.add.at(totals, cloud.index, cloud.integrate(np.array(rows)).T)
        natural, own = pair.setting.natural, pair.flux
        correction = natural.alpha * own.slack * (
            natural.trace(z) + flux.slack / 2
        ) - own.defect * natural.trace(z)
        for column, values in enumerate(
            [correction, natural.alpha * own.slack**2, natural.alpha * flux.slack**2]
        ):
            totals[:, column] += natural.integrate(values)
        return totals.T

    def bar(self, quantity: Quantity) -> Bar:
        """Measure a quantity."""
        certificate, pair, goal = self._certificate, self._pair, Goal(self._pair, quantity)
        z, source, flux = self._solve(goal)
        values, own, adjoint, of_law, of_goal, doubts, scales = self._integrals(goal, z, flux)
        (omegas, _), (adjoint_omegas, estimated) = (
            certificate.oscillation(pair.source, pair.flux),
            certificate.oscillation(source, flux),
        )
        size, adjoint_size, omega, adjoint_omega = (
            np.sqrt(part.sum()) for part in (own, adjoint, omegas, adjoint_omegas)
        )
        products = [
            (adjoint_size * size / 2, own, adjoint),
            (adjoint_size * omega, omegas, adjoint),
            (adjoint_omega * (size + omega), own + omegas, adjoint_omegas),
        ]
        z_size = np.abs(z @ pair.setting.reference.shapes).max(axis=1) * 2
        natural = pair.setting.natural
        doubts = doubts + z_size * (
            pair.source.doubt + natural.integrate(np.abs(pair.flux.defect) * natural.rough)
        )
        of_load = (self._load_errors * (z @ pair.setting.reference.shapes)).sum(axis=1)
        shares = of_law + of_goal + doubts + np.abs(of_load)
        caveats = list(certificate.verdict.caveats)
        if goal.junctions.any():
            # The adjoint has infinite energy, so the product of the whole misfits would not fall.
            local = (
                np.sqrt((own + omegas) * adjoint)
                + goal.junctions * np.sqrt(own * pair.gap.stiffness) * pair.setting.reference.degree
            )
            shares, products = shares + local, []
            caveats.append(
                "the boundary ends on other Dirichlet or periodic edges, so the bar of its flux is "
                "estimated"
            )
        for total, first, second in products:
            shares = shares + total / 2 * (
                first / (first.sum() + 1e-300) + second / (second.sum() + 1e-300)
            )
        scale = float(scales.sum() + goal.size)
        bound = float(shares.sum() + ROUNDING * scale)
        if of_law.any() and (z.any() or adjoint_size):
            caveats.append("the law is nonlinear, so what linearising it leaves out is estimated")
        if not goal.is_linear:
            caveats.append(
                "the quantity is nonlinear, so what linearising it leaves out is estimated"
            )
        if estimated.any() and not certificate.verdict.caveats:
            caveats.append(
                "the law has no least slope m > 0, so the effect of the quantity's weight is "
                "estimated"
            )
        if doubts.sum() > 1e-2 * bound:
            caveats.append(
                "the integrand or the data jump inside a polygon, so their integrals are estimated"
            )
        if np.isinf(certificate.verdict.bound):
            bound = np.inf
        measurement = Measurement(
            float(math.fsum(values + of_load) + goal.on_boundary), bound, tuple(caveats)
        )
        return Bar(measurement, pair.setting.triangles.by_polygon(shares), scale)
