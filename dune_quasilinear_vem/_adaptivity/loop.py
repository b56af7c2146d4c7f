"""The adaptive loop."""

import time
import warnings
from collections.abc import Callable
from functools import partial

from dune_quasilinear_vem._adaptivity.history import Step
from dune_quasilinear_vem._adaptivity.plan import Plan
from dune_quasilinear_vem._adaptivity.start import Start
from dune_quasilinear_vem._base.errors import MeshWarning, ResolutionError
from dune_quasilinear_vem._error.assessment import true_error

# Is told of each finished level, and may give a reason to stop.
Recorder = Callable[[Step], str | None]


def adapt_until(record: Recorder, plan: Plan, done: list[Step]) -> str:
    """Add levels to those that are done, and return why that ended."""
    try:
        return _loop(record, plan, done)
    except ResolutionError as error:
        if not done:
            raise
        warnings.warn(f"the run stops: {error}", MeshWarning, stacklevel=3)
        return "resolution"


def _loop(record: Recorder, plan: Plan, done: list[Step]) -> str:
    """Solve, assess, mark, refine. A resumed run enters at the marking."""
    begun = time.perf_counter()
    start = None if done else Start.first(plan.data, plan.options, plan.start, plan.first_tolerance)
    while True:
        if start is not None:
            solution = start.solve()
            assessment = start.settled(partial(plan.assess, done), solution)

            seconds = time.perf_counter() - begun  # without the true error and the recording
            done.append(Step(len(done), assessment, true_error(assessment.field), seconds))
            if reason := record(done[-1]):
                return reason
            begun, start = time.perf_counter(), None  # the next level needs its memory

        marks = plan.mark(done)
        mesh, lineage = marks.refine(done[-1].solution)
        start = Start.after(done[-1].assessment, mesh, lineage)
