"""The control that asks for an accuracy: of the solution's energy error, or of some goals."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._error.certificate.bars import Bar, Bars
from dune_quasilinear_vem._error.certificate.certificate import Certificate, Verdict
from dune_quasilinear_vem._error.certificate.check.problem import ROUNDING
from dune_quasilinear_vem._error.certificate.field import ContinuousField
from dune_quasilinear_vem._error.certificate.outlook import Outlook, outlook_if_far
from dune_quasilinear_vem._error.certificate.search.adjoint import Solved
from dune_quasilinear_vem._error.estimator import Estimate
from dune_quasilinear_vem._error.quantities import (
    Integrand,
    Measurement,
    Quantity,
    between,
    ends_of,
)
from dune_quasilinear_vem._mesh.polygons.cells import Cells
from dune_quasilinear_vem._solver.newton.nonlinear import FULL_TOLERANCE
from dune_quasilinear_vem._solver.solution import DiscreteSolution
from dune_quasilinear_vem._solver.survey.features import Missed

_NEWTON_SHARE = 1e-2
_ZERO_SHARE = 1e-3  # of the accuracy: a goal that is this small beside its scale counts as zero
_WITHOUT_ACCURACY = 1e-12  # what goals aim at, if the run has only other limits


class Outcome(NamedTuple):
    """The goals' values and scales, and the indicators to mark by."""

    measurements: dict[str, Measurement]
    scales: dict[str, float]
    shares: Reals


class Accuracy:
    """An `Assessment`. `wanted` is a relative bound, or 0 if the run has only other limits.

    A level with an `outlook` is far from that, and is checked only if someone asks for its bounds.
    """

    counts_newton: ClassVar = True
    missed: ClassVar[list[Missed]] = []  # the certificate's own rules resolve the data

    def __init__(self, wanted: float, certificate: Certificate, stored: Outcome | None) -> None:
        self.wanted, self.certificate, self._outcome = wanted, certificate, stored
        self.solution, self.estimate = certificate.solution, certificate.estimate
        self.roundings: dict[str, float] = {}  # by goal
        self.families: dict[str, str | None] = {}  # by goal
        self.is_stored = stored is not None  # and so perhaps made by another version
        self.outlook: Outlook | None = None
        self._goals: Mapping[str, Quantity] = {}
        self._earlier: Accuracy | None = None
        self._is_released = False

    @classmethod
    def of(
        cls,
        wanted: float,
        goals: Mapping[str, Quantity],
        solution: DiscreteSolution,
        earlier: "Accuracy | None",
    ) -> Self:
        """Certify a solution, and measure the goals. `earlier` is the level before."""
        certificate = Certificate(Estimate(solution))
        if obstacle := certificate.obstacle:
            raise InputError(f"no accuracy can be certified: {obstacle}. `tolerance` still works")
        result = cls(wanted, certificate, None)
        result._goals, result._earlier, result.families = goals, earlier, families_of(goals)
        bars, adjoints = result._adjoints()
        result.outlook = outlook_if_far(certificate.pair, adjoints, wanted, result._kin)
        if result.outlook is None:
            result._check(bars, adjoints)
        return result

    def _adjoints(self) -> tuple[Bars, dict[str, Solved]]:
        bars = Bars(self.certificate.pair)
        return bars, {name: bars.solve(goal) for name, goal in self._goals.items()}

    @property
    def is_checked(self) -> bool:
        return self._outcome is not None

    @property
    def outcome(self) -> Outcome:
        if self._outcome is None:
            self._check(*self._adjoints())
            if self._is_released:
                self.release()
        assert self._outcome is not None
        return self._outcome

    @property
    def verdict(self) -> Verdict:
        """The certificate's. Asking an earlier level for it keeps no memory."""
        verdict = self.certificate.verdict
        if self._is_released:
            self.release()
        return verdict

    def _check(self, measure: Bars, adjoints: dict[str, Solved]) -> None:
        shares = self.certificate.verdict.shares
        bars = {name: measure(adjoints.pop(name)) for name in self._goals}
        measurements = {name: bar.measurement for name, bar in bars.items()}
        self.roundings = {name: bar.rounding for name, bar in bars.items()}
        self._outcome = Outcome(measurements, {k: bar.scale for k, bar in bars.items()}, shares)
        if bars and (earlier := self._earlier) and self._may_have_widened(earlier):
            for name, old in earlier.outcome.measurements.items():
                measurements[name] = _no_wider(measurements[name], old)
        self._outcome = self._outcome._replace(shares=self._shares_of(bars))

    def _may_have_widened(self, earlier: "Accuracy") -> bool:
        """Tell whether the level before is worth asking for its bars."""
        if earlier.is_stored:
            return False
        return earlier.outlook is None or self.size > earlier.outlook.least

    def _shares_of(self, bars: Mapping[str, Bar]) -> Reals:
        """Weigh each goal that is still open by how far it is from its own aim.

        An infinite bar says nothing of where to refine, so the energy decides then.
        """
        aims, found = self.aims(), self.outcome.measurements
        open_bars = {name: bar for name, bar in bars.items() if found[name].bound > aims[name]}
        if not all(np.isfinite(bar.measurement.bound) for bar in open_bars.values()):
            return self.certificate.verdict.shares
        shares = np.sum([bar.shares / aims[name] for name, bar in open_bars.items()], axis=0)
        return (
            shares
            if np.any(shares) and np.isfinite(shares).all()
            else self.certificate.verdict.shares
        )

    def _rounding(self, name: str) -> float:
        """Return the least bound that rounding allows a goal."""
        return self.roundings.get(name, ROUNDING * self.outcome.scales[name])

    def _kin(self, name: str) -> list[str]:
        """List the goals of one family."""
        family = self.families.get(name)
        return [k for k, own in self.families.items() if own == family] if family else [name]

    def _yardstick(self, name: str) -> float:
        """Return the value of which a goal's bound should be a small share."""
        return max(abs(self.outcome.measurements[k].value) for k in self._kin(name))

    def aims(self) -> dict[str, float]:
        """Return the bound that each goal must reach."""
        aims = {}
        for name, found in self.outcome.measurements.items():
            of_zero = max(
                _ZERO_SHARE * self.wanted * self.outcome.scales[name], 4 * self._rounding(name)
            )
            size = self._yardstick(name)
            may_be_zero = size <= found.bound
            aims[name] = max(
                (self.wanted or _WITHOUT_ACCURACY) * size, of_zero * may_be_zero, 1e-300
            )
        return aims

    @property
    def field(self) -> ContinuousField:
        return self.certificate.field

    @property
    def shares(self) -> Reals:
        return (self.outlook or self.outcome).shares

    @property
    def size(self) -> float:
        """The relative bound, or the goals' largest."""
        found = [(m.bound, self._yardstick(k)) for k, m in self.outcome.measurements.items()]
        if not found:
            return self.certificate.verdict.relative_bound
        return max(bound / size if size else np.inf if bound else 0 for bound, size in found)

    @property
    def fall(self) -> float:
        """The factor by which the shares' sum has yet to shrink."""
        if self.outlook:
            return self.outlook.fall
        found, aims = self.outcome.measurements, self.aims()
        if not found:
            return min(self.wanted / self.size, 1) ** 2 if 0 < self.size < np.inf else 1
        worst = max(found[name].bound / aim for name, aim in aims.items())
        return 1 / worst if 1 < worst < np.inf else 1

    def ending(self) -> str | None:
        """Say why the run ends here: "accuracy", "zero_goal" or "rounding"."""
        if self.size <= self.wanted:
            return "accuracy"
        measurements, aims = self.outcome.measurements, self.aims()
        if not measurements:
            beyond = (
                max(self.wanted, 0 if self.wanted else self.size / 2)
                < 2 * self.certificate.verdict.rounding
            )
            # Where rounding is this large, it is the polynomials' own size, which refining mends.
            return "rounding" if beyond and self.certificate.verdict.rounding < 1e-2 else None
        unmet = [name for name, found in measurements.items() if found.bound > aims[name]]
        if not unmet:
            return "zero_goal" if self.wanted else "rounding"
        hopeless = (
            self.wanted * (abs(measurements[k].value) + measurements[k].bound)
            < 2 * self._rounding(k)
            and aims[k] < 2 * self._rounding(k)
            for k in unmet
        )
        return "rounding" if self.wanted and all(hopeless) else None

    @property
    def newton_tolerance(self) -> float:
        relative_bound = (self.outlook or self.certificate.verdict).relative_bound
        return max(_NEWTON_SHARE * min(relative_bound, 0.1), FULL_TOLERANCE)

    def release(self) -> None:
        self.certificate.release()
        self._is_released = True


def families_of(goals: Mapping[str, Quantity]) -> dict[str, str | None]:
    """Return the family of each goal that can have one."""
    return {name: goal.family for name, goal in goals.items() if isinstance(goal, Integrand)}


def _no_wider(new: Measurement, old: Measurement) -> Measurement:
    """If refining has widened a guaranteed bar, keep what both bars hold."""
    if not old.guaranteed or new.bound <= old.bound:
        return new
    if not new.guaranteed:
        return old
    (old_low, old_high), (new_low, new_high) = ends_of(old), ends_of(new)
    low, high = max(old_low, new_low), min(old_high, new_high)
    if low > high:
        return replace(new, caveats=("the bars of two levels have no value in common",))
    return between(low, high)


def suitable_order(wanted: float, cells: Cells, *, for_goals: bool) -> int:
    """Return the order that is usually quickest to this accuracy.

    A goal's bound falls like the square of the energy's. A fine first mesh, or a polygon with many
    vertices, gets a lower order.
    """
    digits = -np.log10(wanted or 1e-4) / (2 if for_goals else 1)
    order = int(np.clip(round(1 + 0.55 * digits), 2, 5))
    while order > 1 and (
        len(cells) * order * (order + 3) / 2 > 50_000 or cells.counts.max() * order > 600
    ):
        order -= 1
    return order
