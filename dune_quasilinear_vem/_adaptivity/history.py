"""The finished levels of a run, and the limits that end it."""

import time
import warnings
from collections.abc import Callable, Iterator, Sized
from dataclasses import dataclass

import numpy as np

from dune_quasilinear_vem._base.errors import MeshWarning, ResolutionError
from dune_quasilinear_vem._error.accuracy import Accuracy
from dune_quasilinear_vem._error.assessment import true_error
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


def steps(assessments: Iterator[Estimate | Accuracy], first_number: int) -> Iterator[Step]:
    """Count and time the levels. Neither the true error nor the caller's work is timed."""
    begun = time.perf_counter()
    for number, assessment in enumerate(assessments, first_number):
        seconds = time.perf_counter() - begun
        yield Step(number, assessment, true_error(assessment.field), seconds)
        begun = time.perf_counter()


def until(record: Callable[[Step], str | None], coming: Iterator[Step], done: Sized) -> str:
    """Hand each level to `record`, until that gives a reason to stop or no finer mesh exists."""
    while True:
        try:
            step = next(coming)
        except ResolutionError as error:
            if not len(done):
                raise
            warnings.warn(f"the run stops: {error}", MeshWarning, stacklevel=3)
            return "resolution"
        if reason := record(step):
            return reason


@dataclass(frozen=True)
class Limits:
    """Each is None if it is not set."""

    tolerance: float | None
    max_dofs: int | None
    max_levels: int | None

    def met_by(self, step: Step) -> str | None:
        """Return why the run ends with this level, if it does."""
        if step.accuracy:
            if ending := step.accuracy.ending():
                return ending
        elif step.estimate.size <= (self.tolerance or 0) and not step.estimate.missed:
            return "exact" if self.tolerance is None else "tolerance"
        if step.n_dofs >= (self.max_dofs or np.inf):
            return "max_dofs"
        return "max_levels" if step.number + 1 >= (self.max_levels or np.inf) else None
