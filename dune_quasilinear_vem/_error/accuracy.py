"""The control that asks for an accuracy: of the solution's energy error, or of some goals."""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple, Self

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._error.certificate.bars import Bars
from dune_quasilinear_vem._error.certificate.certificate import Certificate
from dune_quasilinear_vem._error.certificate.check.problem import ROUNDING
from dune_quasilinear_vem._error.certificate.field import ContinuousField
from dune_quasilinear_vem._error.estimator import Estimate
from dune_quasilinear_vem._error.quantities import Measurement, Quantity
from dune_quasilinear_vem._mesh.polygons.cells import Cells
from dune_quasilinear_vem._solver.newton.nonlinear import FULL_TOLERANCE
from dune_quasilinear_vem._solver.solution import DiscreteSolution
from dune_quasilinear_vem._solver.survey.features import Missed

_NEWTON_SHARE = 1e-2
_ZERO_SHARE = 1e-3  # of the accuracy: a goal that is this small beside its scale counts as zero


class Outcome(NamedTuple):
    """The goals' values and scales, and the indicators to mark by."""

    measurements: dict[str, Measurement]
    scales: dict[str, float]
    shares: Reals


class Accuracy:
    """An `Assessment`. `wanted` is a relative bound, or 0 if the run has only other limits."""

    counts_newton: ClassVar = True
    missed: ClassVar[list[Missed]] = []  # the certificate's own rules resolve the data

    def __init__(self, wanted: float, certificate: Certificate, outcome: Outcome) -> None:
        self.wanted, self.certificate, self.outcome = wanted, certificate, outcome
        self.solution, self.estimate = certificate.solution, certificate.estimate

    @classmethod
    def of(cls, wanted: float, goals: Mapping[str, Quantity], solution: DiscreteSolution) -> Self:
        """Certify a solution, and measure the goals."""
        certificate = Certificate(Estimate(solution))
        if obstacle := certificate.obstacle:
            raise InputError(f"no accuracy can be certified: {obstacle}. `tolerance` still works")
        bars = (
            dict(zip(goals, map(Bars(certificate.pair), goals.values()), strict=True))
            if goals
            else {}
        )
        outcome = Outcome(
            {k: bar.measurement for k, bar in bars.items()},
            {k: bar.scale for k, bar in bars.items()},
            certificate.verdict.shares,
        )
        result = cls(wanted, certificate, outcome)
        # Each goal that is still open weighs by how far it is from its own aim.
        shares = [
            bars[name].shares / aim
            for name, aim in result.aims().items()
            if bars[name].measurement.bound > aim
        ]
        if shares and np.isfinite(certificate.verdict.bound) and np.any(shares):
            result.outcome = outcome._replace(shares=np.sum(shares, axis=0))
        return result

    def aims(self) -> dict[str, float]:
        """Return the bound that each goal must reach."""
        aims = {}
        for name, found in self.outcome.measurements.items():
            scale = self.outcome.scales[name]
            of_zero = (
                max(_ZERO_SHARE * self.wanted, 4 * ROUNDING)
                * scale
                * (abs(found.value) <= found.bound)
            )
            aims[name] = max((self.wanted or 1e-12) * abs(found.value), of_zero, 1e-300)
        return aims

    @property
    def field(self) -> ContinuousField:
        return self.certificate.field

    @property
    def shares(self) -> Reals:
        return self.outcome.shares

    @property
    def size(self) -> float:
        """The relative bound, or the goals' largest."""
        found = self.outcome.measurements.values()
        if not found:
            return self.certificate.verdict.relative_bound
        return max(m.bound / abs(m.value) if m.value else np.inf if m.bound else 0 for m in found)

    @property
    def fall(self) -> float:
        """The factor by which the shares' sum has yet to shrink."""
        found, aims = self.outcome.measurements, self.aims()
        if not found:
            return min(self.wanted / self.size, 1) ** 2 if 0 < self.size < np.inf else 1
        worst = max(found[name].bound / aim for name, aim in aims.items())
        return 1 / worst if 1 < worst < np.inf else 1

    def ending(self) -> str | None:
        """Say why the run ends here: "accuracy", "zero_goal" or "rounding"."""
        if self.size <= self.wanted:
            return "accuracy"
        measurements, scales, aims = self.outcome.measurements, self.outcome.scales, self.aims()
        if not measurements:
            beyond = (
                max(self.wanted, 0 if self.wanted else self.size / 2)
                < 2 * self.certificate.verdict.rounding
            )
            return "rounding" if beyond else None
        unmet = [name for name, found in measurements.items() if found.bound > aims[name]]
        if not unmet:
            return "zero_goal" if self.wanted else "rounding"
        hopeless = (
            self.wanted * (abs(measurements[k].value) + measurements[k].bound)
            < 2 * ROUNDING * scales[k]
            and aims[k] < 2 * ROUNDING * scales[k]
            for k in unmet
        )
        return "rounding" if self.wanted and all(hopeless) else None

    @property
    def newton_tolerance(self) -> float:
        return max(
            _NEWTON_SHARE * min(self.certificate.verdict.relative_bound, 0.01), FULL_TOLERANCE
        )

    def release(self) -> None:
        self.certificate.release()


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
