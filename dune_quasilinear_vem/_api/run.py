"""The record of an adaptive run."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from dune_quasilinear_vem._adaptivity.history import Step
from dune_quasilinear_vem._api.solution import Solution
from dune_quasilinear_vem._api.wrapping import unwrap, wrap
from dune_quasilinear_vem._base.files import PathLike
from dune_quasilinear_vem._error.estimator import Indicators

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Level:
    """One mesh of a run. `error` is None without an exact solution.

    `seconds` is this level's time to mark, refine, solve and estimate.
    """

    number: int
    n_dofs: int
    estimate: float
    error: float | None
    iterations: int
    seconds: float
    solution: Solution = field(repr=False, compare=False)
    _inner: Step = field(repr=False, compare=False)

    @property
    def effectivity(self) -> float | None:
        """The estimate over the error, unless that is unknown or zero."""
        return self._inner.effectivity

    @property
    def indicators(self) -> Indicators:
        """The level's indicators."""
        return self._inner.estimate.indicators


@dataclass(frozen=True, repr=False)
class Run:
    """The levels of a run, and what ended it.

    `stopped_by` is "tolerance", "max_dofs", "max_levels", "callback", "exact" (the estimate is 0),
    "resolution" (the coordinates allow no finer mesh) or, on an exception's `run`, "failure".
    """

    history: list[Level]
    stopped_by: str

    @property
    def solution(self) -> Solution:
        """The last level's solution."""
        return self.history[-1].solution

    @property
    def indicators(self) -> Indicators:
        """The last level's indicators."""
        return self.history[-1].indicators

    def __repr__(self) -> str:
        last = self.history[-1]
        return (
            f"<Run of {len(self.history)} levels, stopped by {self.stopped_by}: "
            f"{last.n_dofs} unknowns, estimate {last.estimate:.3e}>"
        )

    def plot(self, path: PathLike | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the estimate and the error over the unknowns: to a file, into `ax`, or on screen."""
        from dune_quasilinear_vem._output.plots import plot_run

        return plot_run(steps_of(self), path, ax)


def level_of(step: Step) -> Level:
    """Return the public view of a finished level."""
    solution = wrap(Solution, step.estimate)
    figures = step.estimate.size, step.error, solution.iterations, step.seconds
    return Level(step.number, step.n_dofs, *figures, solution, step)


def steps_of(run: Run) -> list[Step]:
    """Return the inner values of a run's levels."""
    return [unwrap(Level, level) for level in run.history]
