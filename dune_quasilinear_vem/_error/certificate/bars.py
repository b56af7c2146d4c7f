"""A quantity's value and bar: the check's bracket, or an estimate where that has a caveat."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._error.certificate.check.adjoint import Ends
from dune_quasilinear_vem._error.certificate.check.bracket import Bracket
from dune_quasilinear_vem._error.certificate.check.goal import Goal
from dune_quasilinear_vem._error.certificate.check.value import mass_of
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud
from dune_quasilinear_vem._error.certificate.search.adjoint import Adjoints, Solved
from dune_quasilinear_vem._error.certificate.search.multiplier import choose, own_misfits
from dune_quasilinear_vem._error.certificate.search.pair import Pair
from dune_quasilinear_vem._error.quantities import Measurement, Quantity, between
from dune_quasilinear_vem._formulas.regions import by_formula

_MOST_TRIALS, _GROWTH = 3, 5  # of s, while an end is infinite,
_MISSED = 20  # or so many times what s alone would make it
_DIRECTIONS = 6  # in which the gradient is moved, to estimate a remainder
_LOCAL_SAFETY = 2  # of an estimate from local products
_SHIFT_SAFETY = 2  # of the estimates of u − v and of its gradient


class Bar(NamedTuple):
    """A measurement, and what a run needs of it."""

    measurement: Measurement
    shares: Reals  # of the bound, by polygon
    scale: float  # how large the value would be, if nothing cancelled
    rounding: float  # the least bound that rounding allows


class Bars:
    """Measures quantities of one solution."""

    def __init__(self, pair: Pair) -> None:
        self._pair = pair

    @cached_property
    def _adjoints(self) -> Adjoints:
        return Adjoints(self._pair)

    @np.errstate(all="ignore")
    def solve(self, quantity: Quantity) -> Solved:
        """Solve a quantity's adjoint problem."""
        pair = self._pair
        return self._adjoints.solve(Goal(pair.setting.discrete.data, quantity, pair.v))

    @np.errstate(all="ignore")  # infinite ends are results
    def __call__(self, solved: Solved) -> Bar:
        pair, proof, goal = self._pair, self._pair.proof, solved.adjoint.goal
        if goal.caveats:  # a kink or a step of q counts wherever u may reach it
            goal.integrand = replace(
                goal.integrand, margins={"u": self._shifts(), "G": self._slips()}
            )
        locally = solved.has_infinite_energy
        bracket = self._bracket(solved, choose(pair, solved, locally=locally))
        (low, high), shares = (
            self._locally(solved, bracket) if locally else (bracket.ends, self._shares(bracket))
        )
        remainders = self._remainders(goal)
        low, high, shares = low - remainders.sum(), high + remainders.sum(), shares + remainders
        share = np.nan_to_num((high - low) / abs(bracket.known.value), nan=1, posinf=1)
        mass = between(*mass_of(goal, proof.sigma.degree, min(share, 1)))
        if goal.counted.any():  # so that the fluxes through all boundaries add up to the source
            middle = bracket.known.value + solved.correction()
            found = Measurement(
                middle,
                float(np.nextafter(max(high - middle, middle - low), np.inf)),
                bracket.caveats,
            )
        else:
            found = between(low, high, bracket.caveats)
        if not np.isfinite(found.bound + proof.bound):
            reasons = found.caveats or (
                "there is no bar yet: the quantity outgrows the energy, or the flux is near "
                "its limit; a finer mesh may help",
            )
            found = Measurement(float(np.nan_to_num(bracket.known.value)), np.inf, reasons)
        shares = pair.setting.triangles.by_polygon(shares.clip(0)) / mass.value
        return Bar(
            found / mass if goal.weight else found,
            shares,
            bracket.known.scale / mass.value,
            bracket.known.rounding / mass.value,
        )

    def _bracket(self, solved: Solved, s: Ends) -> Bracket:
        """Return the bracket for s, or for a larger one if the check finds higher peaks."""
        own, tried = own_misfits(self._pair), []
        size, theirs = np.sqrt(own.sum()), np.sqrt(solved.misfits.sum())
        is_local = np.ptp(s.upper) > 0
        expected = np.sqrt(own * solved.misfits).sum() if is_local else size * theirs / 2
        for _ in range(_MOST_TRIALS):
            least = size * np.min(s)
            tried.append(
                Bracket(
                    self._pair.proof,
                    solved.adjoint,
                    s,
                    float(expected + size * least / 8),
                    float(max(theirs, least)),
                )
            )
            # How much more each end is than the part of it that grows with s.
            excess = [
                maxima.sum() / (own_s @ own / 4)
                for maxima, own_s in zip(tried[-1].maxima, s, strict=True)
            ]
            if (
                not max(excess) > _MISSED
                or np.isinf(self._pair.proof.bound)
                or not self._is_nonlinear(solved)
            ):
                break
            s = Ends(*(own_s * _raised(ratio) for own_s, ratio in zip(s, excess, strict=True)))
        return min(tried, key=lambda bracket: np.nan_to_num(np.ptp(bracket.ends), nan=np.inf))

    def _is_nonlinear(self, solved: Solved) -> bool:
        return not (
            self._pair.setting.problem.law.is_linear.all() and solved.adjoint.goal.is_linear
        )

    def _shares(self, bracket: Bracket) -> Reals:
        """Return each triangle's part of the half width."""
        shares = (sum(bracket.maxima) + sum(bracket.known.doubts)) / 2 + bracket.of_leeway
        for prices in bracket.prices:
            # The product of their norm and the energy bound falls with either.
            for squares in (prices**2, self._pair.shares):
                shares += (
                    np.linalg.norm(prices)
                    * self._pair.proof.bound
                    * squares
                    / (4 * squares.sum() + 1e-300)
                )
        return shares

    def _locally(self, solved: Solved, bracket: Bracket) -> tuple[tuple[float, float], Reals]:
        """Estimate the ends from each triangle's own product of misfits."""
        pair, z = self._pair, solved.adjoint.z
        errors = np.sqrt(pair.misfits + pair.proof.residual.squares)
        widths = sum(bracket.maxima) / 2 + sum(bracket.prices) / 2 * errors
        at_jump = (
            (z.mismatch > z.tolerance)
            * errors
            * np.sqrt(pair.stiffness)
            * pair.setting.reference.degree
        )
        shares = (
            _LOCAL_SAFETY * widths + at_jump + np.maximum(*bracket.known.doubts) + bracket.of_leeway
        )
        middle = bracket.known.value + (bracket.maxima.upper - bracket.maxima.lower).sum() / 2
        bound = shares.sum() + bracket.known.rounding
        return (middle - bound, middle + bound), shares

    def _slips(self) -> Reals:
        """Return about the largest |∇u − ∇v|, by triangle."""
        pair = self._pair
        squares = pair.misfits + pair.proof.residual.squares
        return _SHIFT_SAFETY * np.sqrt(squares / (pair.stiffness * pair.setting.triangles.areas))

    def _shifts(self) -> Reals:
        """Return about the largest |u − v|, from the multipliers and the gradient's error."""
        pair, triangles = self._pair, self._pair.setting.triangles
        on_sides = np.linalg.norm(pair.flux.multipliers, axis=1).reshape(-1, 3).max(axis=1)
        return (
            _SHIFT_SAFETY * on_sides
            + self._slips() * np.sqrt(triangles.areas) / triangles.reference.degree
        )

    def _remainders(self, goal: Goal) -> Reals:
        """Estimate by triangle what linearising q leaves out, from its second differences."""
        pair, totals = self._pair, np.zeros(len(self._pair.misfits))
        if not goal.caveats:
            return totals
        datum, shifts, slips = goal.integrand, self._shifts(), self._slips()

        def q(cloud: Cloud, shift: Reals, slip: Reals) -> Reals:
            value, gradient = pair.v(cloud)
            inputs = {"x": cloud.x, "u": value + shift, "G": gradient + slip}
            return by_formula(datum.values, datum.index[cloud.polygons], cloud, inputs)[0]

        is_linearised = np.array([bool(own.caveat) for own in goal.terms])[goal.region]
        for cloud in pair.proof.cover.resolving(replace(datum, follows_inputs=False)).clouds(
            pair.proof.sigma.degree
        ):
            shift, size = cloud.spread(shifts[cloud.index]), cloud.spread(slips[cloud.index])
            middle, most = q(cloud, 0 * shift, 0 * size), np.zeros(cloud.size)
            for angle in np.arange(_DIRECTIONS) * 2 * np.pi / _DIRECTIONS:
                slip = np.outer([np.cos(angle), np.sin(angle)], size)
                ahead, behind = q(cloud, shift, slip) - middle, q(cloud, -shift, -slip) - middle
                # Beyond the edge of its domain, q may change by as much as it does within.
                second = np.where(
                    np.isfinite(ahead + behind), ahead + behind, np.fmax(abs(ahead), abs(behind))
                )
                most = np.fmax(most, np.abs(second) / 2)
            np.add.at(totals, cloud.index, cloud.integrate(most))
        return totals * is_linearised


def _raised(excess: float) -> float:
    """Return the factor for s that would be best, if the excess fell like 1/s."""
    if not excess > _MISSED:
        return 1
    return _GROWTH if np.isinf(excess) else float(np.sqrt(excess))
