"""The continuous function v: from u_h, Newton's method for the least energy in degree ℓ + 1."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud
from dune_quasilinear_vem._error.certificate.search.setting import Setting, times
from dune_quasilinear_vem._native.modules import kernels
from dune_quasilinear_vem._solver.solution import DiscreteSolution

_SHARE = 1e-2  # the last step, over the way from u_h
_MOST_STEPS = 40


class Potential(NamedTuple):
    """v's unknowns, and by triangle the length below which its gradient is in doubt."""

    unknowns: Reals
    floor: Reals


def potential(
    setting: Setting, solution: DiscreteSolution, held: Reals, source: Reals
) -> Potential:
    """Start from the law linearised about G. `held` has the Dirichlet data."""
    law, natural, shapes = setting.law, setting.natural, setting.reference.shapes
    triangles, space = setting.triangles, solution.discrete.space
    rest = space.remainders(solution.iterate.projections) / triangles.cells.areas
    floor = 0.1 * np.sqrt(rest)[triangles.polygon] + 1e4 * solution.smoothing
    coarse = {
        int(cloud.index[0]): projected_gradient(solution, cloud) for cloud in setting.clouds()
    }

    def residual(unknowns: Reals, flux_on: Callable[[Cloud, Reals], Reals] = law.flux) -> Reals:
        function = unknowns @ shapes
        result = (
            setting.tested(lambda cloud: flux_on(cloud, cloud.gradient(function))) - source
        ) @ shapes.T
        natural.add_load(result, natural.alpha * natural.trace(unknowns) - natural.g)
        return result

    def first_tangent(cloud: Cloud) -> Reals:
        return law.tangent(cloud, coarse[cloud.index[0]], cloud.spread(floor[cloud.index]))

    def linearised(cloud: Cloud, gradient: Reals) -> Reals:
        start = coarse[cloud.index[0]]
        return np.nan_to_num(law.flux(cloud, start)) + times(first_tangent(cloud), gradient - start)

    system = setting.system(first_tangent)
    unknowns = held - system(residual(held, linearised))
    function, squares = unknowns @ shapes, []
    for cloud in setting.clouds():
        change = cloud.gradient(function) - coarse[cloud.index[0]]
        squares.append(
            cloud.integrate(
                np.array(
                    [
                        (change * times(first_tangent(cloud), change)).sum(axis=0),
                        (change**2).sum(axis=0),
                    ]
                )
            )
        )
    energies, lengths = np.hstack(squares)
    floor = 0.03 * np.sqrt(lengths / triangles.areas) + 1e2 * solution.smoothing
    enough = _SHARE**2 * energies.sum() + 1e-28 * solution.iterate.energy

    def tangent(cloud: Cloud) -> Reals:
        return law.tangent(cloud, cloud.gradient(function), cloud.spread(floor[cloud.index]))

    now, last = residual(unknowns), energies.sum()
    for _ in range(_MOST_STEPS if np.isfinite(now).all() else 0):
        step = -system(now)
        if -np.vdot(now, step) > max(0.1 * last, enough):
            function = unknowns @ shapes
            del system  # the next one needs its memory
            system = setting.system(tangent)
            step = -system(now)
        last = -float(np.vdot(now, step))
        if last <= 1e-2 * enough:
            unknowns = unknowns + step
            break
        length, now = _line_search(lambda a: residual(unknowns + a * step), step, last, now)  # noqa: B023
        unknowns = unknowns + length * step
        if last <= enough or not length:
            break
    return Potential(setting.centred(unknowns), floor)


def _line_search(
    residual_at: Callable[[float], Reals], step: Reals, descent: float, start: Reals
) -> tuple[float, Reals]:
    """Shorten a step until the energy no longer rises steeply at its end."""
    length = 1.0
    for _ in range(20):
        residual = residual_at(length)
        slope = float(np.vdot(residual, step)) / descent
        if slope <= 0.5:
            return length, residual
        length *= max(1 / (1 + slope), 0.2) if np.isfinite(slope) else 0.2
    return 0.0, start


def projected_gradient(solution: DiscreteSolution, cloud: Cloud) -> Reals:
    """Return G = Π₁u_h at a cloud's points."""
    space, triangles = solution.discrete.space, cloud.triangles
    a, b, c = space.framed_corners[space.triangles[cloud.index]].T[:, :, None]
    framed = (a + (b - a) * cloud.local.real + (c - a) * cloud.local.imag).ravel()
    polynomials = solution.iterate.projections.gradient[triangles.polygon[cloud.index]]
    straight = kernels().evaluate(
        polynomials, framed.real, framed.imag, np.arange(0, cloud.size + 1, cloud.shape[1])
    )
    if np.ndim(cloud.stretch) == 0:
        return straight
    x, y = cloud.rows(straight)
    sides = triangles.tangents[cloud.index, :1], -triangles.tangents[cloud.index, 2:]
    return cloud.physical(*(side.real * x + side.imag * y for side in sides))
