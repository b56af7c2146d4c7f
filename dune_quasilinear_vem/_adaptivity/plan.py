"""What a run is asked to do."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from dune_quasilinear_vem._adaptivity import loop
from dune_quasilinear_vem._adaptivity.forecast import refined_ahead
from dune_quasilinear_vem._adaptivity.history import Step, steps
from dune_quasilinear_vem._adaptivity.start import Start
from dune_quasilinear_vem._error.accuracy import Accuracy
from dune_quasilinear_vem._error.estimator import Estimate
from dune_quasilinear_vem._error.quantities import Quantity
from dune_quasilinear_vem._solver.discrete.options import Options
from dune_quasilinear_vem._solver.discrete.placed import Placed
from dune_quasilinear_vem._solver.solution import DiscreteSolution


@dataclass(frozen=True)
class Plan:
    """`accuracy` is None for the paper's method, and 0 for goals without an accuracy."""

    data: Placed
    options: Options
    theta: float | None  # None refines on a forecast
    accuracy: float | None
    goals: dict[str, Quantity]
    max_dofs: int | None

    def assess(self, solution: DiscreteSolution) -> Estimate | Accuracy:
        """Apply the run's error control."""
        if self.accuracy is None:
            return Estimate(solution)
        return Accuracy.of(self.accuracy, self.goals, solution)

    def levels(self, done: Sequence[Step]) -> Iterator[Step]:
        """Yield the levels that follow those that are done."""
        earlier = [step.assessment for step in done[-2:]]
        return steps(loop.levels(earlier, self._following, self.assess), len(done))

    def _following(self, done: list[Any]) -> Start:
        if not done:
            return Start.first(self.data, self.options)
        if self.theta is not None:
            return loop.refined(done[-1], self.theta)
        earlier = done[-2] if len(done) > 1 else None
        return Start.after(done[-1], *refined_ahead(done[-1], earlier, self.max_dofs or math.inf))
