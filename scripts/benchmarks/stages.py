"""Times the stages of a run by wrapping the functions that do them."""

import time
from collections.abc import Callable
from typing import Any

from dune_quasilinear_vem._adaptivity import forecast, loop, plan, start
from dune_quasilinear_vem._error import estimator
from dune_quasilinear_vem._error.certificate.certificate import Certificate
from dune_quasilinear_vem._error.certificate.search.pair import Pair
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling
from dune_quasilinear_vem._solver.discrete.discretisation import Discretisation
from dune_quasilinear_vem._solver.newton import iteration
from dune_quasilinear_vem._solver.newton.linear import Factoriser
from dune_quasilinear_vem._solver.newton.system import System
from dune_quasilinear_vem._solver.survey.survey import Survey
from dune_quasilinear_vem._space.shapes import Shapes

STAGES: dict[str, list[tuple[Any, str]]] = {
    "refine": [
        (plan.Plan, "mark"),
        (Tiling, "refined"),
        (forecast.MarksAhead, "refine"),
        (start, "transfer"),
        (start, "interpolated"),
    ],
    "dune-vem": [(Shapes, "_add")],
    "data": [(Discretisation, "__init__"), (Survey, "__init__")],
    "assemble": [
        (System, "__init__"),
        (System, "state"),
        (System, "jacobian"),
        (Discretisation, "iterate"),
    ],
    "Cholesky": [(Factoriser, "__call__"), (iteration, "_step")],
    "estimate": [(estimator, "_compute")],
    "certify": [(Pair, "__init__"), (Certificate, "_judge"), (plan.Plan, "assess")],
    "true error": [(loop, "true_error")],
}


def watch() -> dict[str, float]:
    """Return a dict that from now on collects the seconds of each stage, without inner stages."""
    seconds = dict.fromkeys(STAGES, 0.0)
    running: list[str] = []

    def timed(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any, **options: Any) -> Any:
            if running[-1:] == ["true error"]:
                return function(*arguments, **options)
            running.append(stage)
            begun = time.perf_counter()
            try:
                return function(*arguments, **options)
            finally:
                spent = time.perf_counter() - begun
                seconds[running.pop()] += spent
                if running:
                    seconds[running[-1]] -= spent

        return wrapper

    for stage, places in STAGES.items():
        for owner, name in places:
            setattr(owner, name, timed(stage, getattr(owner, name)))
    return seconds
