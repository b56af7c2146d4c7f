"""The record of an adaptive run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from dune_quasilinear_vem._adaptivity.history import Step
from dune_quasilinear_vem._api.certified import Certified
from dune_quasilinear_vem._api.solution import Solution
from dune_quasilinear_vem._api.wrapping import unwrap, wrap
from dune_quasilinear_vem._base.files import PathLike
from dune_quasilinear_vem._error.estimator import Indicators
from dune_quasilinear_vem._error.quantities import Measurement

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Level:
    """One mesh of a run. `error` is None without an exact solution.

    `seconds` is this level's time to mark, refine, solve and estimate or certify.
    """

    number: int
    n_dofs: int
    error: float | None
    iterations: int
    seconds: float
    solution: Solution = field(repr=False, compare=False)
    _inner: Step = field(repr=False, compare=False)

    @property
    def measurements(self) -> Mapping[str, Measurement]:
        """The goals' values, by name. An early level is checked when it is first asked."""
        return dict(self._inner.accuracy.outcome.measurements) if self._inner.accuracy else {}

    @property
    def relative_bound(self) -> float | None:
        """That of the energy error, if the run is certified."""
        return self._inner.accuracy.verdict.relative_bound if self._inner.accuracy else None

    @property
    def estimate(self) -> float:
        """The paper's estimate."""
        return self._inner.estimate.size

    @property
    def effectivity(self) -> float | None:
        """The estimate over the error, unless that is unknown or zero, or the run is certified."""
        return self._inner.effectivity

    @property
    def indicators(self) -> Indicators:
        """The level's indicators."""
        return self._inner.estimate.indicators


@dataclass(frozen=True, repr=False)
class Run:
    """The levels of a run, and what ended it.

    `stopped_by` is "tolerance", "max_dofs", "max_levels", "callback", "exact" (the estimate is 0),
    "accuracy", "zero_goal", "rounding" (the accuracy is beyond it), "resolution" (the coordinates
    allow no finer mesh) or, on an exception's `run`, "failure".
    """

    history: list[Level]
    stopped_by: str

    @property
    def solution(self) -> Any:
        """The last level's `Solution`. With an accuracy or goals, it is `Certified`."""
        return self.history[-1].solution

    @property
    def indicators(self) -> Indicators:
        """The last level's indicators."""
        return self.history[-1].indicators

    @property
    def measurements(self) -> Mapping[str, Measurement]:
        """The goals' values on the last level, by name."""
        return self.history[-1].measurements

    def __repr__(self) -> str:
        last = self.history[-1]
        size = (
            f"estimate {last.estimate:.3e}"
            if last.relative_bound is None
            else f"relative bound {last.relative_bound:.3e}"
        )
        return (
            f"<Run of {len(self.history)} levels, stopped by {self.stopped_by}: "
            f"{last.n_dofs} unknowns, {size}>"
        )

    def plot(self, path: PathLike | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the estimate or the bounds over the unknowns: to a file, into `ax`, or on screen."""
        from dune_quasilinear_vem._output.plots import plot_run

        return plot_run(steps_of(self), path, ax)


def level_of(step: Step) -> Level:
    """Return the public view of a finished level."""
    figures = step.number, step.n_dofs, step.error, step.solution.iterations, step.seconds
    if step.accuracy is None:
        return Level(*figures, wrap(Solution, step.estimate), step)
    return Level(*figures, wrap(Certified, step.accuracy.certificate), step)


def steps_of(run: Run) -> list[Step]:
    """Return the inner values of a run's levels."""
    return [unwrap(Level, level) for level in run.history]
