"""What a run is asked to do."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from dune_quasilinear_vem._adaptivity.forecast import MarksAhead, mark_ahead
from dune_quasilinear_vem._adaptivity.history import Step
from dune_quasilinear_vem._adaptivity.marks import Marks
from dune_quasilinear_vem._error.accuracy import Accuracy
from dune_quasilinear_vem._error.estimator import Estimate
from dune_quasilinear_vem._error.quantities import Quantity
from dune_quasilinear_vem._solver.discrete.options import Options
from dune_quasilinear_vem._solver.discrete.placed import Placed
from dune_quasilinear_vem._solver.newton.nonlinear import FULL_TOLERANCE
from dune_quasilinear_vem._solver.solution import DiscreteSolution

_OF_THE_ACCURACY = 0.1


@dataclass(frozen=True)
class Plan:
    """`accuracy` is None for the paper's method, and 0 for goals without an accuracy."""

    data: Placed
    options: Options
    theta: float | None  # None refines on a forecast
    accuracy: float | None
    goals: dict[str, Quantity]
    max_dofs: int | None
    start: DiscreteSolution | None = None  # the first guess

    @property
    def first_tolerance(self) -> float:
        """That of Newton's method on the first mesh. A certificate counts what it leaves."""
        return max(_OF_THE_ACCURACY * min(self.accuracy or 0, 0.01), FULL_TOLERANCE)

    def assess(self, done: Sequence[Step], solution: DiscreteSolution) -> Estimate | Accuracy:
        """Apply the run's error control."""
        if self.accuracy is None:
            return Estimate(solution)
        return Accuracy.of(self.accuracy, self.goals, solution, done[-1].accuracy if done else None)

    def mark(self, done: Sequence[Step]) -> Marks | MarksAhead:
        """Mark the last level by Dörfler's rule, or on a forecast."""
        last = self._current(done[-1].assessment)
        if self.theta is None and isinstance(last, Accuracy):
            earlier = self._current(done[-2].assessment) if len(done) > 1 else None
            assert not isinstance(earlier, Estimate)
            return mark_ahead(last, earlier, self.max_dofs or math.inf)
        return Marks.of(last, self.theta or 1)

    def _current(self, assessment: Estimate | Accuracy) -> Estimate | Accuracy:
        """Assess a stored level anew for its shares, since versions differ in how they mark."""
        if not (isinstance(assessment, Accuracy) and assessment.is_stored):
            return assessment
        anew = self.assess([], assessment.solution)
        anew.release()
        return anew
