"""What a run is asked to do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from dune_quasilinear_vem._adaptivity import loop
from dune_quasilinear_vem._adaptivity.history import Step, steps
from dune_quasilinear_vem._adaptivity.start import Start
from dune_quasilinear_vem._error.accuracy import Accuracy
from dune_quasilinear_vem._error.estimator import Estimate
from dune_quasilinear_vem._error.quantities import Quantity
from dune_quasilinear_vem._solver.discretisation import Discretisation
from dune_quasilinear_vem._solver.options import Options
from dune_quasilinear_vem._solver.placed import Placed
from dune_quasilinear_vem._solver.solution import DiscreteSolution


@dataclass(frozen=True)
class Plan:
    """`accuracy` is None for the paper's method, and 0 for goals without an accuracy."""

    data: Placed
    options: Options
    theta: float
    accuracy: float | None
    goals: dict[str, Quantity]

    def assess(self, solution: DiscreteSolution) -> Estimate | Accuracy:
        """Apply the run's error control."""
        if self.accuracy is None:
            return Estimate(solution)
        return Accuracy.of(self.accuracy, self.goals, solution)

    def levels(self, done: Sequence[Step]) -> Iterator[Step]:
        """Yield the levels that follow those that are done."""

        def begin() -> Start:
            if done:
                return loop.refined(done[-1].assessment, self.theta)
            return Start(Discretisation(self.data, self.options))

        return steps(loop.levels(begin, self.assess, self.theta), len(done))
