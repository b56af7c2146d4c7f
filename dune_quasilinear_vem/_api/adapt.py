"""The adaptive loop: solve, estimate, mark, refine."""

import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial

import numpy as np

from dune_quasilinear_vem._adaptivity.marking import mark
from dune_quasilinear_vem._api.mesh import Mesh
from dune_quasilinear_vem._api.run import Level, Run
from dune_quasilinear_vem._api.solution import Solution
from dune_quasilinear_vem._api.solve import prepare, warn_outside_theory
from dune_quasilinear_vem._base.errors import (
    InputError,
    MeshWarning,
    ResolutionError,
    number,
    whole_number,
)
from dune_quasilinear_vem._base.files import PathLike
from dune_quasilinear_vem._error.estimator import estimate
from dune_quasilinear_vem._output.folder import Folder
from dune_quasilinear_vem._solver.discretisation import Discretisation
from dune_quasilinear_vem._solver.nonlinear import FULL_TOLERANCE, solve_system
from dune_quasilinear_vem._solver.options import MAX_ITERATIONS, Options
from dune_quasilinear_vem._space.transfer import transfer
from ufl_models import Problem

# Newton's error as a share of the estimate, which itself is up to 25 times the true error.
_NEWTON_SHARE = 1e-3


@dataclass(frozen=True)
class _Limits:
    tolerance: float | None
    max_dofs: int | None
    max_levels: int | None

    def met_by(self, level: Level) -> str | None:
        if level.estimate <= (self.tolerance or 0):
            return "exact" if self.tolerance is None else "tolerance"
        if level.n_dofs >= (self.max_dofs or np.inf):
            return "max_dofs"
        return "max_levels" if level.number + 1 >= (self.max_levels or np.inf) else None


def adapt(
    problem: Problem,
    mesh: Mesh,
    order: int = 1,
    *,
    theta: float = 0.4,
    tolerance: float | None = None,
    max_dofs: int | None = 100_000,
    max_levels: int | None = None,
    callback: Callable[[Level], object] | None = None,
    stabilisation: str | float = "weighted",
    quadrature_degree: int | None = None,
    assembly: str = "batched",
    max_iterations: int = MAX_ITERATIONS,
    verbose: bool = True,
    output: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> Run:
    """Refine where the error is largest, until a level meets a limit or `callback(level)` is true.

    `tolerance` applies to the estimate. With `output`, each level is saved in that folder, and
    `resume=True` goes on from the last one. An exception holds the finished levels as its `run`.
    """
    options = Options.checked(order, stabilisation, quadrature_degree, assembly, max_iterations)
    theta = number("theta", theta, above=0, most=1)
    limits = _Limits(
        None if tolerance is None else number("tolerance", tolerance, above=0),
        None if max_dofs is None else whole_number("max_dofs", max_dofs),
        None if max_levels is None else whole_number("max_levels", max_levels),
    )
    if callback is not None and not callable(callback):
        raise InputError("callback must be a function of a level")
    if output is None and (resume or overwrite):
        raise InputError("resume and overwrite need an output folder")
    options = prepare(problem, mesh, options)

    with (
        nullcontext() if output is None else Folder(output, problem, mesh, options, theta) as folder
    ):
        history = folder.open(resume=resume, overwrite=overwrite) if folder else []
        say = partial(print, flush=True) if verbose else lambda line: None
        if history:
            say(f"resuming after level {history[-1].number}")

        def record(level: Level) -> str | None:
            history.append(level)
            if folder:
                folder.save(history)
            say(_progress(level))
            wish = "callback" if callback is not None and callback(level) else None
            return limits.met_by(level) or wish

        try:
            stop = (
                limits.met_by(history[-1])
                if history
                else record(_first_level(problem, mesh, options))
            )
            while stop is None:
                try:
                    level = _next_level(history[-1], theta)
                except ResolutionError as error:
                    warnings.warn(f"the run stops: {error}", MeshWarning, stacklevel=2)
                    stop = "resolution"
                else:
                    stop = record(level)
            run = Run(history, stop)
            warn_outside_theory(run.solution)
            if folder:
                folder.finish(run)
        except BaseException as error:
            error.run = Run(history, "failure") if history else None  # type: ignore[attr-defined]
            raise
    missed = tolerance is not None and stop != "tolerance"
    say(f"stopped by {stop}" + (", before the tolerance was reached" if missed else ""))
    return run


def _first_level(problem: Problem, mesh: Mesh, options: Options) -> Level:
    begun = time.perf_counter()
    discrete = Discretisation(problem, mesh, options)
    return _level(0, Solution._of(discrete, *solve_system(discrete)), begun)


def _next_level(last: Level, theta: float) -> Level:
    begun = time.perf_counter()
    old = last.solution
    mesh, refinement = old.mesh._refined(mark(last.indicators.total, theta))
    discrete = Discretisation(old._problem, mesh, old._options, (old._discrete, refinement))
    polynomials = old._iterate.projections.value
    guess = transfer(old._discrete.space, old._values, polynomials, discrete.space, refinement)
    tolerance = _newton_tolerance(old)
    old._release()
    solution = Solution._of(discrete, *solve_system(discrete, guess, tolerance))
    # The tolerance came from the last estimate, and this one may be far smaller.
    while (tighter := _newton_tolerance(solution)) < tolerance / 4:
        iterate, more = solve_system(discrete, solution._values, tighter)
        solution, tolerance = Solution._of(discrete, iterate, solution.iterations + more), tighter
    return _level(last.number + 1, solution, begun)


def _newton_tolerance(solution: Solution) -> float:
    """Compare the estimate with the flux, and S with the energy, so that no unit matters."""
    indicators, iterate = estimate(solution), solution._iterate
    mean_fluxes = iterate.flux_moments[:, :, 0] ** 2 / solution.mesh.areas[:, None]
    of_flux = (indicators.residual + indicators.oscillation + indicators.inconsistency).sum()
    squared = of_flux / (mean_fluxes.sum() + 1e-200)
    squared += indicators.stabilisation.sum() / (iterate.energy + 1e-200)
    return max(_NEWTON_SHARE * min(float(np.sqrt(squared)), 0.1), FULL_TOLERANCE)


def _level(count: int, solution: Solution, begun: float) -> Level:
    estimated = estimate(solution).estimate
    seconds = time.perf_counter() - begun
    error = None if solution._problem._exact is None else solution.error()
    return Level(count, solution.n_dofs, estimated, error, solution.iterations, seconds, solution)


def _progress(level: Level) -> str:
    error = "" if level.error is None else f"  error {level.error:.3e}"
    return (
        f"level {level.number:3}  dofs {level.n_dofs:7}  estimate {level.estimate:.3e}{error}"
        f"  iterations {level.iterations:2}  {level.seconds:6.2f} s"
    )
