"""An adaptive run: its arguments, and what is saved and printed as each level ends."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

from dune_quasilinear_vem._adaptivity import loop
from dune_quasilinear_vem._adaptivity.history import Limits, Step, steps, until
from dune_quasilinear_vem._adaptivity.start import Start
from dune_quasilinear_vem._api.arguments import prepare
from dune_quasilinear_vem._api.mesh import Mesh
from dune_quasilinear_vem._api.run import Level, Run, level_of
from dune_quasilinear_vem._base.errors import InputError, number, whole_number
from dune_quasilinear_vem._base.files import PathLike
from dune_quasilinear_vem._error.estimator import Estimate
from dune_quasilinear_vem._output.folder import Folder
from dune_quasilinear_vem._output.progress import last_line, level_line
from dune_quasilinear_vem._solver.cautions import warn_about
from dune_quasilinear_vem._solver.discretisation import Discretisation
from dune_quasilinear_vem._solver.options import MAX_ITERATIONS, Options
from ufl_models import Problem


def adapt(
    problem: Problem,
    mesh: Mesh | Any,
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
    limits = Limits(
        None if tolerance is None else number("tolerance", tolerance, above=0),
        None if max_dofs is None else whole_number("max_dofs", max_dofs),
        None if max_levels is None else whole_number("max_levels", max_levels),
    )
    if callback is not None and not callable(callback):
        raise InputError("callback must be a function of a level")
    if output is None and (resume or overwrite):
        raise InputError("resume and overwrite need an output folder")
    data, options = prepare(problem, mesh, options)
    say = partial(print, flush=True) if verbose else lambda line: None

    with nullcontext() if output is None else Folder(output, data, options, theta) as folder:
        done = folder.open(resume=resume, overwrite=overwrite) if folder else []
        history = [level_of(step) for step in done]
        if done:
            say(f"resuming after level {done[-1].number}")

        def begin() -> Start:
            return (
                loop.refined(done[-1].estimate, theta)
                if done
                else Start(Discretisation(data, options))
            )

        def record(step: Step) -> str | None:
            done.append(step)
            history.append(level_of(step))
            if folder:
                folder.save(done)
            say(level_line(step))
            wish = "callback" if callback is not None and callback(history[-1]) else None
            return limits.met_by(step) or wish

        try:
            stop = limits.met_by(done[-1]) if done else None
            stop = stop or until(
                record, steps(loop.levels(begin, Estimate, theta), len(done)), done
            )
            warn_about(done[-1].solution)
            if folder:
                folder.finish(done, stop)
        except BaseException as error:
            error.run = Run(history, "failure") if history else None  # type: ignore[attr-defined]
            raise
    say(last_line(stop, limits))
    return Run(history, stop)
