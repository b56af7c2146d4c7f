"""An adaptive run: its arguments, and what is saved and printed as each level ends."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any

from dune_quasilinear_vem._adaptivity.history import Limits, Step
from dune_quasilinear_vem._adaptivity.loop import adapt_until
from dune_quasilinear_vem._adaptivity.plan import Plan
from dune_quasilinear_vem._api.arguments import prepare
from dune_quasilinear_vem._api.mesh import Mesh, as_mesh
from dune_quasilinear_vem._api.quantities import AnyQuantity, quantity_on
from dune_quasilinear_vem._api.run import Level, Run, level_of
from dune_quasilinear_vem._api.solution import Solution, earlier_solution
from dune_quasilinear_vem._api.wrapping import unwrap
from dune_quasilinear_vem._base.errors import InputError, number, whole_number
from dune_quasilinear_vem._base.files import PathLike
from dune_quasilinear_vem._base.text import show
from dune_quasilinear_vem._error.accuracy import suitable_order
from dune_quasilinear_vem._mesh.polygons import names
from dune_quasilinear_vem._output.folder import Folder, stored_settings
from dune_quasilinear_vem._output.levels import BOUND_COLUMNS, COLUMNS
from dune_quasilinear_vem._output.progress import last_line, level_line
from dune_quasilinear_vem._solver.discrete.options import MAX_ITERATIONS, Options
from dune_quasilinear_vem._solver.survey.cautions import warn_about, warn_of_arcs
from ufl_models import Problem


def adapt(
    problem: Problem,
    mesh: Mesh | Any,
    order: int | None = None,
    *,
    accuracy: float | None = None,
    goals: Mapping[str, AnyQuantity] | None = None,
    theta: float | None = None,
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
    start: Solution | None = None,
) -> Run:
    """Refine where the error is largest, until a level meets a limit or `callback(level)` is true.

    `accuracy` is a certified relative bound, of the energy error or of each of the `goals`. Without
    those the run is the paper's, at order 1 and θ = 0.4, and `tolerance` applies to its estimate.
    `start` is an earlier solution, as the first guess. `output` is a folder for each level, and
    `resume=True` goes on from the last one. An exception holds the finished levels as its `run`.
    """
    limits = Limits(
        None if tolerance is None else number("tolerance", tolerance, above=0),
        None if max_dofs is None else whole_number("max_dofs", max_dofs),
        None if max_levels is None else whole_number("max_levels", max_levels),
    )
    if callback is not None and not callable(callback):
        raise InputError("callback must be a function of a level")
    if output is None and (resume or overwrite):
        raise InputError("resume and overwrite need an output folder")
    if accuracy is not None:
        accuracy = number("accuracy", accuracy, above=0, most=1)
    aim = "accuracy" if accuracy else None if tolerance is None else "tolerance"
    mesh, goals, earlier = as_mesh(mesh), names.by_name("goals", goals), earlier_solution(start)
    if goals or accuracy:
        if tolerance is not None:
            raise InputError("tolerance is for the estimate; leave it out beside accuracy or goals")
        accuracy = accuracy or 0.0
        # A resumed run keeps what it chose, also for another accuracy.
        chosen: dict[str, Any] = {
            "order": suitable_order(accuracy, unwrap(Mesh, mesh).cells, for_goals=bool(goals)),
            "theta": None,
        }
        chosen |= stored_settings(output) if resume else {}
    else:
        chosen = {"order": 1, "theta": 0.4}
    order = chosen["order"] if order is None else order
    options = Options.checked(order, stabilisation, quadrature_degree, assembly, max_iterations)
    theta = chosen["theta"] if theta is None else number("theta", theta, above=0, most=1)
    data, options = prepare(problem, mesh, options)
    if clashes := goals.keys() & {*COLUMNS, *BOUND_COLUMNS}:
        raise InputError(f"a goal cannot be named {clashes.pop()!r}, like a column of history.csv")
    quantities = {name: quantity_on(data, goal, f"goal {name!r}") for name, goal in goals.items()}
    if accuracy is not None:
        warn_of_arcs(data.mesh)
    plan = Plan(data, options, theta, accuracy, quantities, limits.max_dofs, earlier)
    say = show if verbose else lambda line: None

    with nullcontext() if output is None else Folder(output, plan) as folder:
        done = folder.open(resume=resume, overwrite=overwrite) if folder else []
        history = [level_of(step) for step in done]
        if done:
            say(f"resuming after level {done[-1].number}")

        def record(step: Step) -> str | None:
            history.append(level_of(step))
            if folder:
                folder.save(done)
            say(level_line(step))
            wish = "callback" if callback is not None and callback(history[-1]) else None
            return limits.met_by(step) or wish

        try:
            stop = limits.met_by(done[-1]) if done else None
            stop = stop or adapt_until(record, plan, done)
            last = done[-1].solution
            is_resolved = stop == "accuracy" and _is_guaranteed(history[-1])
            warn_about(last.discrete, last.survey, last.iterate, is_resolved=is_resolved)
            if folder:
                folder.finish(done, stop)
        except BaseException as error:
            error.run = Run(history, "failure") if history else None  # type: ignore[attr-defined]
            error.levels_saved = folder.count() if folder else 0  # type: ignore[attr-defined]
            raise
    say(last_line(stop, aim))
    return Run(history, stop)


def _is_guaranteed(level: Level) -> bool:
    results: list[Any] = [level.solution, *level.measurements.values()]
    return all(result.guaranteed for result in results)
