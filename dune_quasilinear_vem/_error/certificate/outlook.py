"""What the search alone expects of the bounds. It steers a run, and is never reported as one."""

from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._error.certificate.check.goal import Goal
from dune_quasilinear_vem._error.certificate.search.adjoint import Solved
from dune_quasilinear_vem._error.certificate.search.pair import Pair

_ABOVE_NOISE = 100
# A nonlinear law asks for a larger s than a linear one, and its bars are wider by about these.
_LARGER_S, _WIDER = 2.5, 1.6


class Expected(NamedTuple):
    """A bound and the size that it is relative to. `least` is the bound if the law were linear."""

    bound: float
    least: float
    size: float
    shares: Reals  # by polygon


def is_predictable(pair: Pair) -> bool:
    """Tell whether the linearised law says enough: it is not degenerate, nor lost in rounding."""
    is_regular = (pair.setting.problem.law.least_slope > 0).all()
    return bool(is_regular and (_ABOVE_NOISE * pair.noise) ** 2 < pair.misfits.sum() < np.inf)


def of_energy(pair: Pair) -> Expected:
    """Return what the energy bound will be."""
    work = 0.0
    for cloud in pair.setting.clouds(pair.reference.degree):
        law = pair.linearised(cloud)
        seen = pair.setting.problem.less_offset(cloud, law.gradient)
        work += (pair.setting.problem.plus_fixed(cloud, law.flux) * seen).sum(
            axis=0
        ) @ cloud.weights
    shares = pair.setting.triangles.by_polygon(pair.expected_shares())
    bound, least, size = np.sqrt([shares.sum(), pair.misfits.sum(), abs(work)])
    return Expected(bound, least, size, shares)


def of_goal(pair: Pair, solved: Solved) -> Expected:
    """Return what a quantity's bar will be. A mean is not divided by its weight."""
    own, theirs = pair.expected_shares(), solved.misfits
    s, wider = np.sqrt(theirs.sum() / own.sum()) + 1e-300, 1.0
    if not pair.setting.problem.law.is_linear.all():
        s, wider = _LARGER_S * s, _WIDER
    shares = pair.setting.triangles.by_polygon(wider * (s * own + theirs / s) / 4)
    least = np.sqrt(pair.misfits.sum() * theirs.sum()) / 2
    if solved.adjoint.goal.energy.any():  # its quadratic part takes away up to half
        least /= 2
    return Expected(shares.sum(), least, abs(_value(pair, solved.adjoint.goal)), shares)


def _value(pair: Pair, goal: Goal) -> float:
    if goal.counted.any():
        return float(goal.counted @ pair.reference.side_moments(pair.flux.field)[:, 0])
    cover = goal.problem.law.uncut.resolving(goal.integrand)
    clouds = cover.clouds(2 * pair.setting.reference.degree)
    return float(sum(goal.value_at(cloud) @ cloud.weights for cloud in clouds))
