"""The continuous function v: from u_h, Newton's method for the least energy in degree ℓ + 1."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals, length
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud, Key
from dune_quasilinear_vem._error.certificate.search.condensed import Condensed
from dune_quasilinear_vem._error.certificate.search.essential import flattened_on_axis
from dune_quasilinear_vem._error.certificate.search.setting import Setting
from dune_quasilinear_vem._error.certificate.search.tangent import times
from dune_quasilinear_vem._formulas import limiting
from dune_quasilinear_vem._formulas.regions import itself
from dune_quasilinear_vem._native.modules import kernels
from dune_quasilinear_vem._solver.solution import DiscreteSolution

_SHARE = 1e-2  # the last step, over the way from u_h
_MOST_STEPS = 40
_OF_THE_FIRST, _OF_A_STEP = 1e-9, 1e-2  # the tolerances of linear solves; the first starts at zero
_SLOW = 0.1  # a step that keeps this share of the last one's energy asks for a new matrix
# Gradients below these shares of their own error, or of the typical one, are in doubt.
_FIRST_FLOOR, _FIRST_LEAST_FLOOR = 0.1, 1e-6
_FLOOR, _LEAST_FLOOR = 0.03, 1e-8
# The law is steep if its slope exceeds μ so many times, a little beyond the longest gradient.
_STEEP, _NEARBY = 12, 1.2
_ROUNDING = 1e-28  # of the energy


class Found(NamedTuple):
    """v's unknowns, and by triangle the length below which its gradient is in doubt."""

    unknowns: Reals
    floor: Reals
    strongest: Reals | None  # by triangle, the largest flux to expect, if the law is steep
    system: Condensed | None  # if the law is linear, it serves the adjoint problems too


class _Minimisation:
    """The energy of continuous functions. `source` has the moments of f."""

    def __init__(self, setting: Setting, source: Reals) -> None:
        self._setting, self._source = setting, source

    def residual(
        self, unknowns: Reals, flux_on: Callable[[Cloud, Reals], Reals] | None = None
    ) -> Reals:
        """Return the energy's derivative, for the law or for another flux."""
        setting, natural = self._setting, self._setting.natural
        modes, flux = setting.reference.modes(unknowns), flux_on or setting.law.flux
        tested = setting.tested(
            lambda cloud: setting.problem.less_fixed(cloud, flux(cloud, cloud.gradient(modes)))
        )
        result = (tested - self._source) @ setting.reference.shapes.T
        natural.add_load(result, natural.alpha * natural.trace(unknowns) - natural.g)
        return result

    def system(self, unknowns: Reals, floor: Reals) -> Condensed:
        """Factorise its second derivative."""
        setting, modes = self._setting, self._setting.reference.modes(unknowns)
        return setting.system(
            lambda cloud: setting.law.tangent(
                cloud, cloud.gradient(modes), cloud.spread(floor[cloud.index])
            )
        )


def find_potential(
    setting: Setting, solution: DiscreteSolution, held: Reals, source: Reals
) -> Found:
    """Start from the law linearised about G. `held` has the Dirichlet data."""
    energy, typical = _Minimisation(setting, source), solution.typical_gradient or 1e-30
    strongest = _strongest_fluxes(setting, solution)
    system, unknowns, last, distances = _first_step(setting, energy, solution, held, strongest)
    floor = _FLOOR * distances + _LEAST_FLOOR * typical
    # With a linear law, a step only takes away rounding, and costs little.
    is_kept = setting.problem.law.is_linear.all() and not setting.is_large
    enough = _SHARE ** (4 if is_kept else 2) * last + _ROUNDING * solution.iterate.energy
    if strongest is not None and _overshoots(setting, unknowns, strongest):
        del system
        system, unknowns, strongest = _approached(setting, energy, unknowns, floor, strongest)
    now = energy.residual(unknowns)
    for _ in range(_MOST_STEPS if np.isfinite(now).all() else 0):
        step = -system(now, _OF_A_STEP)
        if -np.vdot(now, step) > max(_SLOW * last, enough):
            del system  # the next one needs its memory
            system = energy.system(unknowns, floor)
            step = -system(now, _OF_A_STEP)
        last = -float(np.vdot(now, step))
        if last <= _SHARE * enough:
            unknowns = unknowns + step
            break
        share, now = _line_search(lambda a: energy.residual(unknowns + a * step), step, last, now)  # noqa: B023
        unknowns = unknowns + share * step
        if last <= enough or not share:
            break
    unknowns = setting.centred(flattened_on_axis(setting.problem, unknowns))
    return Found(unknowns, floor, strongest, system if is_kept else None)


def _strongest_fluxes(setting: Setting, solution: DiscreteSolution) -> Reals | None:
    """Return by triangle the largest flux that u_h's own rule saw, if the law is steep near that.

    Between that rule's points, G may be so long that the law overflows.
    """
    if setting.problem.law.is_linear.all():
        return None
    discrete, projections = solution.discrete, solution.iterate.projections
    strongest, is_steep = np.empty(len(setting.triangles.cells)), False
    for block in discrete.flux_rule:
        sites = discrete.true(block)
        t = length(sites.for_law(block.evaluate(projections.gradient[block.polygons])))
        t += solution.smoothing
        fluxes = discrete.law(itself, sites, t=t)[0] * t
        strongest[block.polygons] = np.maximum.reduceat(fluxes, block.starts[:-1])
        is_steep = is_steep or limiting.stiffens(discrete.law, sites, _NEARBY * t, _STEEP)
    return strongest[setting.triangles.polygon] if is_steep else None


@np.errstate(all="ignore")
def _overshoots(setting: Setting, unknowns: Reals, strongest: Reals) -> bool:
    modes = setting.reference.modes(unknowns)
    for cloud in setting.clouds():
        expected = cloud.spread(strongest[cloud.index])
        flux = np.nan_to_num(length(setting.law.flux(cloud, cloud.gradient(modes))), nan=np.inf)
        if not limiting.has_settled(flux / expected, expected):
            return True
    return False


def _approached(
    setting: Setting, energy: _Minimisation, unknowns: Reals, floor: Reals, strongest: Reals
) -> tuple[Condensed, Reals, Reals]:
    """Take full steps, with the tangents that `limiting.py` describes.

    Return the new strongest fluxes too.
    """
    law, clouds = setting.law, list(setting.clouds())
    laws: dict[int, limiting.Linearised] = {}

    def linearise(cloud: Cloud, at: Reals) -> None:
        tangent = law.tangent(cloud, at, cloud.spread(floor[cloud.index]))
        laws[cloud.index[0]] = limiting.Linearised(at, np.nan_to_num(law.flux(cloud, at)), tangent)

    def flux_on(cloud: Cloud, gradient: Reals) -> Reals:
        return laws[cloud.index[0]].flux_at(gradient)

    modes, strongest = setting.reference.modes(unknowns), strongest.copy()
    starts = [law.believed(cloud, cloud.gradient(modes), strongest) for cloud in clouds]
    for _ in range(_MOST_STEPS):
        for cloud, start in zip(clouds, starts, strict=True):
            linearise(cloud, start)
        system = setting.system(lambda cloud: laws[cloud.index[0]].tangent)
        unknowns = unknowns - system(energy.residual(unknowns, flux_on))
        modes, starts, is_settled = setting.reference.modes(unknowns), [], True
        for cloud in clouds:
            gradient = cloud.gradient(modes)
            sizes = length(flux_on(cloud, gradient))
            limits, excess = law.limits(cloud, gradient, sizes)
            starts.append(law.shortened(cloud, gradient, limits))
            strongest[cloud.index] = cloud.rows(sizes).max(axis=1)
            is_settled &= limiting.has_settled(excess, sizes)
        if is_settled:
            break
    return system, unknowns, strongest


def _first_step(
    setting: Setting,
    energy: _Minimisation,
    solution: DiscreteSolution,
    held: Reals,
    strongest: Reals | None,
) -> tuple[Condensed, Reals, float, Reals]:
    """Return the system, its solution, and the way from G: its energy, and its lengths."""
    law, triangles = setting.law, setting.triangles
    rest = solution.discrete.space.remainders(solution.iterate.projections) / triangles.cells.areas
    floor = _FIRST_FLOOR * np.sqrt(rest)[triangles.polygon] + _FIRST_LEAST_FLOOR * (
        solution.typical_gradient or 1e-30
    )

    def at_start(cloud: Cloud) -> tuple[Reals, Reals]:
        def compute(cloud: Cloud) -> tuple[Reals, Reals]:
            gradient = law.believed(cloud, projected_gradient(solution, cloud), strongest)
            return gradient, law.tangent(cloud, gradient, cloud.spread(floor[cloud.index]))

        return cloud.remembered(key, compute)

    def linearised(cloud: Cloud, gradient: Reals) -> Reals:
        start, tangent = at_start(cloud)
        return np.nan_to_num(law.flux(cloud, start)) + times(tangent, gradient - start)

    key = Key()
    system = setting.system(lambda cloud: at_start(cloud)[1])
    unknowns = held - system(energy.residual(held, linearised), _OF_THE_FIRST)
    modes, way, squares = setting.reference.modes(unknowns), 0.0, []
    for cloud in setting.clouds():
        start, tangent = at_start(cloud)
        change = cloud.gradient(modes) - start
        way += (change * times(tangent, change)).sum(axis=0) @ cloud.weights
        squares.append(cloud.integrate((change**2).sum(axis=0)))
    return system, unknowns, float(way), np.sqrt(np.concatenate(squares) / triangles.areas)


def _line_search(
    residual_at: Callable[[float], Reals], step: Reals, descent: float, start: Reals
) -> tuple[float, Reals]:
    """Shorten a step until the energy no longer rises steeply at its end."""
    share = 1.0
    for _ in range(20):
        residual = residual_at(share)
        slope = float(np.vdot(residual, step)) / descent
        if slope <= 0.5:
            return share, residual
        share *= max(1 / (1 + slope), 0.2) if np.isfinite(slope) else 0.2
    return 0.0, start


def projected_gradient(solution: DiscreteSolution, cloud: Cloud) -> Reals:
    """Return G = Π₁u_h at a cloud's points."""
    space, triangles = solution.discrete.space, cloud.triangles
    a, b, c = space.framed_corners[space.triangles[cloud.index]].T[:, :, None]
    framed = (a + (b - a) * cloud.local.real + (c - a) * cloud.local.imag).ravel()
    polynomials = solution.iterate.projections.gradient[triangles.polygon[cloud.index]]
    straight = kernels().evaluate(polynomials, framed.real, framed.imag, cloud.starts)
    if np.ndim(cloud.stretch) == 0:
        return straight
    x, y = cloud.rows(straight)
    sides = triangles.tangents[cloud.index, :1], -triangles.tangents[cloud.index, 2:]
    return cloud.physical(np.array([side.real * x + side.imag * y for side in sides]))
