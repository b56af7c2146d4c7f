"""Where Newton's method starts on a level, and how far it goes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from dune_quasilinear_vem._error.assessment import Assessment
from dune_quasilinear_vem._mesh.polygons.refine import Lineage, Refinement
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling
from dune_quasilinear_vem._solver.discrete.discretisation import Discretisation
from dune_quasilinear_vem._solver.discrete.options import Options
from dune_quasilinear_vem._solver.discrete.placed import Placed
from dune_quasilinear_vem._solver.guess import guess_from
from dune_quasilinear_vem._solver.newton.nonlinear import FULL_TOLERANCE, Guess
from dune_quasilinear_vem._solver.solution import DiscreteSolution
from dune_quasilinear_vem._solver.survey.survey import Survey
from dune_quasilinear_vem._space.transfer import interpolated, transfer

Kind = TypeVar("Kind", bound=Assessment)


@dataclass(frozen=True)
class Start:
    """A discrete problem, perhaps with a first guess, and the tolerance of its solve."""

    discrete: Discretisation
    survey: Survey
    guess: Guess | None = None
    tolerance: float = FULL_TOLERANCE

    @classmethod
    def first(
        cls,
        data: Placed,
        options: Options,
        earlier: DiscreteSolution | None,
        tolerance: float = FULL_TOLERANCE,
    ) -> "Start":
        """Return the start of a run, or of a single solve."""
        discrete = Discretisation(data, options)
        guess = None if earlier is None else guess_from(earlier, discrete)
        return cls(discrete, Survey(discrete), guess, tolerance)

    @classmethod
    def after(cls, last: Assessment, mesh: Tiling, step: Lineage) -> "Start":
        """Carry the last level over to a refined mesh, and free its memory."""
        old, coarse = last.solution, last.solution.discrete
        data = coarse.data.descended(mesh, step.parents)
        discrete = Discretisation(data, old.options, (coarse, step))
        if isinstance(step, Refinement):
            polynomials = old.iterate.projections.value
            guess = transfer(coarse.space, old.values, polynomials, discrete.space, step)
        else:
            guess = interpolated(
                discrete.space, lambda own, points: old.at("u", step.parents[own], points)[0]
            )
        survey, tolerance = Survey(discrete, (old.survey, step.parents)), last.newton_tolerance
        last.release()
        return cls(discrete, survey, Guess(guess), tolerance)

    def solve(self) -> DiscreteSolution:
        """Solve to the tolerance that suited the last level."""
        return DiscreteSolution.solving(self.discrete, self.survey, self.guess, self.tolerance)

    def settled(
        self, assess: Callable[[DiscreteSolution], Kind], solution: DiscreteSolution
    ) -> Kind:
        """Assess a solution. If its error is far below the last level's, iterate further first."""
        assessment, tolerance = assess(solution), self.tolerance
        while (
            not assessment.counts_newton
            and (tighter := assessment.newton_tolerance) < tolerance / 4
        ):
            spent, tolerance = solution.iterations, tighter
            solution = DiscreteSolution.solving(
                self.discrete, self.survey, Guess(solution.values), tolerance
            )
            solution.iterations += spent
            assessment = assess(solution)
        return assessment
