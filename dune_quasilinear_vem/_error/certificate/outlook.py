"""What the search alone expects of the bounds. It steers a run, and is never reported as one."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._error.certificate.check.goal import Goal
from dune_quasilinear_vem._error.certificate.search.adjoint import Solved
from dune_quasilinear_vem._error.certificate.search.pair import Pair

_ABOVE_NOISE = 100
_FAR = 1.3  # times its aim: a bar, or a squared bound, that is expected above this gets no proof
_NEAR_ROUNDING = 1e-9  # only the check can tell whether such an accuracy is in reach
# A nonlinear law asks for a larger s than a linear one, and its bars are wider by about these.
_LARGER_S, _WIDER = 2.5, 1.6


class Outlook(NamedTuple):
    """All that the loop needs of a level that cannot be the last. None of it is proven."""

    size: float  # the relative bound, or the goals' largest
    least: float  # that `size` may turn out to be
    relative_bound: float
    fall: float  # by which the shares' sum has yet to shrink
    shares: Reals


class _Expected(NamedTuple):
    """A bound and the size that it is relative to. `least` is the bound if the law were linear."""

    bound: float
    least: float
    size: float
    shares: Reals  # by polygon


@np.errstate(all="ignore")
def outlook_if_far(
    pair: Pair, adjoints: Mapping[str, Solved], wanted: float, kin: Callable[[str], list[str]]
) -> Outlook | None:
    """Return an outlook if even a linear law would leave a bound well above its aim.

    `kin` lists the goals whose largest value is a goal's yardstick.
    """
    if wanted < _NEAR_ROUNDING or not _is_predictable(pair):
        return None
    if any(solved.has_infinite_energy for solved in adjoints.values()):
        return None
    energy = _of_energy(pair)
    relative = energy.bound / energy.size
    if not adjoints:
        least, fall = energy.least / energy.size, (wanted / relative) ** 2
        is_far = _FAR * wanted**2 < least**2 < np.inf
        return Outlook(relative, least, relative, fall, energy.shares) if is_far else None
    goals = {name: _of_goal(pair, solved) for name, solved in adjoints.items()}
    sizes = {name: max(goals[k].size for k in kin(name)) for name in goals}
    may_be_zero = not all(own.bound < sizes[name] for name, own in goals.items())
    least = max(np.divide(own.least, sizes[name]) for name, own in goals.items())
    if may_be_zero or least <= _FAR * wanted:
        return None
    shares = [own.shares / (wanted * sizes[name]) for name, own in goals.items()]
    excess = max(own.sum() for own in shares)
    still_open = np.sum([own for own in shares if own.sum() > 1], axis=0)
    return Outlook(wanted * excess, least, relative, 1 / excess, still_open)


def _is_predictable(pair: Pair) -> bool:
    """Tell whether the linearised law says enough: it is not degenerate, nor lost in rounding."""
    is_regular = (pair.setting.problem.law.least_slope > 0).all()
    return bool(is_regular and (_ABOVE_NOISE * pair.noise) ** 2 < pair.misfits.sum() < np.inf)


def _of_energy(pair: Pair) -> _Expected:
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
    return _Expected(bound, least, size, shares)


def _of_goal(pair: Pair, solved: Solved) -> _Expected:
    """Return what a quantity's bar will be. A mean is not divided by its weight."""
    own, theirs = pair.expected_shares(), solved.misfits
    s, wider = np.sqrt(theirs.sum() / own.sum()) + 1e-300, 1.0
    if not pair.setting.problem.law.is_linear.all():
        s, wider = _LARGER_S * s, _WIDER
    shares = pair.setting.triangles.by_polygon(wider * (s * own + theirs / s) / 4)
    least = np.sqrt(pair.misfits.sum() * theirs.sum()) / 2
    if solved.adjoint.goal.energy.any():  # its quadratic part takes away up to half
        least /= 2
    return _Expected(shares.sum(), least, abs(_value(pair, solved.adjoint.goal)), shares)


def _value(pair: Pair, goal: Goal) -> float:
    if goal.counted.any():
        return float(goal.counted @ pair.reference.side_moments(pair.flux.field)[:, 0])
    cover = goal.problem.law.uncut.resolving(goal.integrand)
    clouds = cover.clouds(2 * pair.setting.reference.degree)
    return float(sum(goal.value_at(cloud) @ cloud.weights for cloud in clouds))
