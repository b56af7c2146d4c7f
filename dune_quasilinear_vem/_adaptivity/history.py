"""The finished levels of a run, and the limits that end it."""

from dataclasses import dataclass

import numpy as np

from dune_quasilinear_vem._error.accuracy import Accuracy
from dune_quasilinear_vem._error.estimator import Estimate
from dune_quasilinear_vem._solver.solution import DiscreteSolution


@dataclass(frozen=True)
class Step:
    """One finished level. `error` is None without an exact solution."""

    number: int
    assessment: Estimate | Accuracy
    error: float | None
    seconds: float

    @property
    def solution(self) -> DiscreteSolution:
        return self.assessment.solution

    @property
    def estimate(self) -> Estimate:
        """The paper's, in any kind of run."""
        return self.assessment.estimate

    @property
    def accuracy(self) -> Accuracy | None:
        return self.assessment if isinstance(self.assessment, Accuracy) else None

    @property
    def n_dofs(self) -> int:
        return len(self.solution.values)

    @property
    def effectivity(self) -> float | None:
        """The estimate over the error that it estimates, which is not that of a certified v."""
        return self.estimate.size / self.error if self.error and not self.accuracy else None


@dataclass(frozen=True)
class Limits:
    """Each is None if it is not set."""

    tolerance: float | None
    max_dofs: int | None
    max_levels: int | None

    def met_by(self, step: Step) -> str | None:
        """Return why the run ends with this level, if it does."""
        limit = self._reached_by(step)
        if step.accuracy:
            if (limit or not step.accuracy.outlook) and (ending := step.accuracy.ending()):
                return ending
        elif step.estimate.size <= (self.tolerance or 0) and not step.estimate.missed:
            return "exact" if self.tolerance is None else "tolerance"
        return limit

    def _reached_by(self, step: Step) -> str | None:
        if step.n_dofs >= (self.max_dofs or np.inf):
            return "max_dofs"
        return "max_levels" if step.number + 1 >= (self.max_levels or np.inf) else None
