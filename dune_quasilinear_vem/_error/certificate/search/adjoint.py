"""Finds a goal's z and τ. The adjoint problem is linear, with the tangent at ∇v."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals, summed
from dune_quasilinear_vem._error.certificate.check.adjoint import Adjoint
from dune_quasilinear_vem._error.certificate.check.flux import Flux
from dune_quasilinear_vem._error.certificate.check.goal import Goal
from dune_quasilinear_vem._error.certificate.check.potential import Potential
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud
from dune_quasilinear_vem._error.certificate.search.balance import balanced, first_field
from dune_quasilinear_vem._error.certificate.search.essential import flattened_on_axis
from dune_quasilinear_vem._error.certificate.search.pair import Pair
from dune_quasilinear_vem._error.certificate.search.tangent import inverted, times
from ufl_models import _energy

_ROUNDS = 2  # the second takes away the rounding of the first


class Solved(NamedTuple):
    """The fields, and by triangle the squared misfit between τ and the tangent times ∇z."""

    adjoint: Adjoint
    misfits: Reals
    correction: Callable[[], float]  # the middle of a linear problem's bracket, less its value at v

    @property
    def has_infinite_energy(self) -> bool:
        """If so, the product of the whole misfits would not fall."""
        return bool(self.adjoint.z.fault()) or self.adjoint.goal.is_unbounded_on_axis()


@lru_cache(maxsize=256)
def _by_gradient(q: Any) -> tuple[Any, ...]:
    _, _, *derivatives = _energy.linearised(q)
    return tuple(derivatives)


class Adjoints:
    """The two linear systems, which serve all quantities."""

    def __init__(self, pair: Pair) -> None:
        self._pair, self._setting = pair, pair.setting
        self._system = pair.system or pair.setting.system(pair.tangent, is_reused=True)
        self._flux_system = pair.flux_system or pair.setting.system(
            pair.tangent, pair.reference, is_reused=True
        )

    def solve(self, goal: Goal) -> Solved:
        """Solve the adjoint problem of one goal."""
        pair, setting, natural = self._pair, self._setting, self._setting.natural
        g = -natural.alpha * goal.counted[natural.side]
        source = setting.source(
            goal.load.cover, goal.load.source, natural.integrate(g), pair.reference.degree
        ).moments
        pulls, left_out = self._projected_pull(goal)

        def flux_of(cloud: Cloud, modes: Reals) -> Reals:
            pull = np.array([cloud.density(moments) for moments in pulls])
            return times(pair.tangent(cloud), cloud.gradient(modes)) - pull

        function = self._potential(goal, flux_of, source, g)

        def misfit(cloud: Cloud, field: Reals) -> Reals:
            return cloud.flux(field) - flux_of(cloud, function.modes)

        def in_gradients(cloud: Cloud, vectors: Reals) -> Reals:
            return times(inverted(pair.tangent(cloud)), vectors)

        wanted = g - natural.alpha * natural.trace(function.unknowns)
        field = first_field(setting, pair.reference, source, wanted)
        tau = balanced(
            setting, self._flux_system, field, wanted, lambda c: in_gradients(c, misfit(c, field))
        )
        squares = natural.slack_energy(tau.multipliers) + left_out / pair.stiffness
        for cloud in setting.clouds(pair.reference.degree):
            vectors = misfit(cloud, tau.field)
            products = vectors * in_gradients(cloud, vectors)
            squares[cloud.index] += cloud.integrate(products.sum(axis=0))

        def correction() -> float:
            slack, own_slack = natural.slack(tau.multipliers), natural.slack(pair.flux.multipliers)
            on_sides = natural.alpha * own_slack * (natural.trace(function.unknowns) + slack / 2)
            total = natural.integrate(on_sides).sum()
            for cloud in setting.clouds(pair.reference.degree):
                own = cloud.flux(pair.flux.field) - pair.linearised(cloud).flux
                gradients = in_gradients(cloud, misfit(cloud, tau.field))
                total += (own * gradients).sum(axis=0) @ cloud.weights / 2
            return float(total)

        return Solved(Adjoint(goal, function, Flux(setting.problem, *tau)), squares, correction)

    def _potential(
        self, goal: Goal, flux_of: Callable[[Cloud, Reals], Reals], source: Reals, g: Reals
    ) -> Potential:
        """Return z, whose flux balances the source's moments and the boundary data g."""
        setting, natural = self._setting, self._setting.natural
        z, shapes = self._held(goal), setting.reference.shapes
        for _ in range(_ROUNDS):
            modes = setting.reference.modes(z)
            tested = setting.tested(lambda cloud: flux_of(cloud, modes))  # noqa: B023
            residual = (tested - source[:, : len(shapes)]) @ shapes.T
            natural.add_load(residual, natural.alpha * natural.trace(z) - g)
            z = z - self._system(residual)
        return Potential(
            setting.problem, flattened_on_axis(setting.problem, z), goal.dirichlet, goal.steps
        )

    def _projected_pull(self, goal: Goal) -> tuple[Reals, Reals]:
        """Return the moments (2, triangles, modes) of ∂q/∂G at v, and the square of the rest."""
        pair, count = self._pair, len(self._setting.triangles)
        datum = goal.datum([_by_gradient(own.whole) for own in goal.terms])
        if all(formula.is_zero for formula in datum.values) and not goal.energy.any():
            return np.zeros((2, count, 1)), np.zeros(count)
        cover = self._setting.problem.law.uncut.resolving(datum)

        def component(k: int, cloud: Cloud) -> Reals:
            return np.nan_to_num((cloud.sampled(datum) + goal.pull_of_energy(cloud))[k])

        parts = [
            self._setting.projected(cover, partial(component, k), pair.reference.degree)
            for k in (0, 1)
        ]
        return np.array([part.moments for part in parts]), parts[0].rest + parts[1].rest

    def _held(self, goal: Goal) -> Reals:
        """Return z's given unknowns. Where it would have to jump, a vertex takes the mean."""
        triangles, problem = self._setting.triangles, self._setting.problem
        ends = np.column_stack(
            [triangles.vertex.ravel(), np.roll(triangles.vertex, -1, axis=1).ravel()]
        )
        size, held = len(triangles.cells.points), ends[problem.is_dirichlet]
        counted = summed(held, np.repeat(goal.counted[problem.is_dirichlet], 2), size)
        shares = counted / np.maximum(np.bincount(held.ravel(), minlength=size), 1)
        shares[
            np.setdiff1d(
                ends[goal.counted & problem.is_seam], self._setting.discrete.boundary.fixed
            )
        ] = 1
        unknowns = np.zeros(self._pair.v.unknowns.shape)
        unknowns[:, triangles.reference.hats] = -shares[triangles.vertex]
        return unknowns
