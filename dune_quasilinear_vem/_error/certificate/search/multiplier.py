"""Chooses the s of a bracket. Each end is convex in s, and any s is valid."""

from typing import Any

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Reals
from dune_quasilinear_vem._error.certificate.check.adjoint import (
    SIGNS,
    Ends,
    integrand_at_v,
    maximum_at,
)
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud
from dune_quasilinear_vem._error.certificate.polynomials.reference import rule
from dune_quasilinear_vem._error.certificate.search.adjoint import Solved
from dune_quasilinear_vem._error.certificate.search.pair import Pair

_RULE, _MOST_TRIANGLES = 4, 150  # the ends are compared with this degree, on a sample
_STEP = 2.5
_FACTORS = _STEP ** np.arange(-1.0, 3)  # are tried together
_MOST_SHIFTS = 6  # of those, while the best lies at an end
# Further factors are tried only if the last one cut the width to this share. Downward, an end may
# become infinite outside the sample.
_WORTHWHILE, _WORTHWHILE_DOWNWARD = 0.9, 0.6
_LEAST, _MOST = 1e-100, 1e100


def _of_residual(pair: Pair) -> Reals:
    proof = pair.proof
    with np.errstate(all="ignore"):
        omegas = 4 * proof.bound * proof.residual.squares / proof.omega
    return np.nan_to_num(omegas, posinf=0) + pair.noises**2 + 1e-300


def own_misfits(pair: Pair) -> Reals:
    """Return by triangle what s/4 multiplies in a linear problem's bracket."""
    gaps = np.nan_to_num(pair.proof.gaps, posinf=0)  # it sees what the search's rule misses
    return np.maximum(pair.misfits, 2 * gaps) + _of_residual(pair)


def choose(pair: Pair, solved: Solved, *, locally: bool) -> Ends:
    """Return s by triangle, for both ends.

    `locally` lets it follow the misfits, for an estimate.
    """
    own, theirs = own_misfits(pair), solved.misfits
    local = np.sqrt(theirs) / np.sqrt(own) * locally
    best_if_linear = np.median(local) if locally else np.sqrt(theirs.sum()) / np.sqrt(own.sum())
    start = float(np.clip(best_if_linear, _LEAST, _MOST))
    if pair.setting.problem.law.is_linear.all() and solved.adjoint.goal.is_linear:
        return Ends(*[np.maximum(local, start)] * 2)
    sample = _Sample(pair, solved, local)
    start = max(start, sample.natural())
    return Ends(*(np.maximum(local, sample.best(sign, start)) for sign in SIGNS))


def _drawn(*importances: Reals) -> tuple[Indices, Reals]:
    """Draw triangles at even steps of their importance.

    Return them, and how many each stands for.
    """
    chances: Any = sum(part / (part.sum() + 1e-300) for part in importances) + 1 / len(
        importances[0]
    )
    chances = (
        np.minimum(chances * (_MOST_TRIANGLES / chances.sum()), 1)
        if len(chances) > _MOST_TRIANGLES
        else np.ones(len(chances))
    )
    index = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0))
    return index, 1 / chances[index]


class _Sample:
    """A few triangles, each once for every factor."""

    def __init__(self, pair: Pair, solved: Solved, local: Reals) -> None:
        self._pair, self._adjoint, self._local = pair, solved.adjoint, local
        index, self._counts = _drawn(pair.misfits, solved.misfits)
        triangles = pair.setting.triangles
        self._cloud = Cloud(
            triangles, np.tile(index, len(_FACTORS)), *rule(_RULE), triangles.widest.values(_RULE)
        )
        # What each unit of s costs, beyond what the sample sees.
        self._price = (own_misfits(pair) - pair.misfits) / 4
        self._least = float(np.sqrt(own_misfits(pair).sum() * solved.misfits.sum()) / 2)  # width
        self._growth = own_misfits(pair).sum() / 4  # of the whole width, once s is large

    def _integrals(self, values: Reals) -> Reals:
        return self._cloud.integrate(values).reshape(len(_FACTORS), -1) @ self._counts

    def natural(self) -> float:
        """Return the size of the quantity over that of the energy, which has the units of s."""
        cloud, goal, problem = self._cloud, self._adjoint.goal, self._pair.setting.problem
        flux, gradient = (
            problem.plus_fixed(cloud, self._pair.proof.sigma(cloud)),
            problem.less_offset(cloud, self._pair.v(cloud).gradient),
        )
        size = np.abs(flux * self._adjoint.z(cloud).gradient).sum(axis=0)
        if not goal.is_linear:
            size += np.abs(goal.value_at(cloud))
        energy = self._integrals(np.abs(flux * gradient).sum(axis=0))[0]
        return float(self._integrals(size)[0] / energy) if energy > 0 else 0.0

    def _widths(self, sign: int, trials: Reals) -> Reals:
        cloud, proof = self._cloud, self._pair.proof
        s = np.maximum(self._local[cloud.index], np.repeat(trials, len(self._counts)))
        with np.errstate(all="ignore"):
            maxima = maximum_at(proof, self._adjoint, cloud, sign, cloud.spread(s), self._least)
            widths = self._integrals(maxima - sign * integrand_at_v(proof, self._adjoint, cloud))
        return np.fmin(widths + np.maximum(self._local, trials[:, None]) @ self._price, np.inf)

    def best(self, sign: int, start: float) -> float:
        """Return about the best s for one end."""
        tried: dict[float, float] = {}
        trials, span = start * _FACTORS, _STEP ** len(_FACTORS)
        for _ in range(_MOST_SHIFTS):
            tried |= zip(trials, self._widths(sign, trials), strict=True)
            s, widths = np.array(sorted(tried.items())).T
            is_cheap = s[-1] * self._growth < (1 - _WORTHWHILE) * widths.min()  # as on a plateau
            if is_cheap or widths[-1] < _WORTHWHILE * widths[-2]:
                # This would be best if the width fell like 1/s.
                best = np.sqrt(s[-1] * np.nan_to_num(widths[-1], posinf=0)) / np.sqrt(self._growth)
                trials = _FACTORS * max(s[-1] * _STEP / _FACTORS[0], min(best / _STEP, _MOST))
            elif widths[0] < _WORTHWHILE_DOWNWARD * widths[1]:
                trials = s[: len(_FACTORS)] / span
            else:
                break
        return float(s[widths.argmin()])
