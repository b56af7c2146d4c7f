"""Independent runs side by side."""

import inspect
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from dune_quasilinear_vem._api.adapt import adapt
from dune_quasilinear_vem._api.run import Run, steps_of
from dune_quasilinear_vem._base.errors import InputError


def adapt_many(jobs: Iterable[Mapping[str, Any]], executor: Executor | None = None) -> list[Run]:
    """Call `adapt(**job)` for each job, on any executor or else in turn. Return the runs in order.

    Jobs are silent unless they set `verbose`. If one fails, the others still finish, and the first
    exception is raised with all results as its `runs`, where None stands for a failed job.
    """
    arguments = []
    for number, job in enumerate(jobs):
        try:
            arguments.append({"verbose": False, **job})
            inspect.signature(adapt).bind(**job)
        except TypeError as error:
            raise InputError(f"job {number} is no dict of adapt's arguments: {error}") from None
    futures = [executor.submit(_run, job) for job in arguments] if executor else []
    runs: list[Run | None] = []
    errors = []
    try:
        for number, job in enumerate(arguments):
            try:
                runs.append(futures[number].result() if executor else _run(job))
            except Exception as error:
                error.add_note(f"in job {number}")
                errors.append(error)
                runs.append(None)
    finally:
        for future in futures[len(runs) :]:
            future.cancel()
    if errors:
        errors[0].runs = runs  # type: ignore[attr-defined]
        raise errors[0]
    return [run for run in runs if run is not None]


def _run(job: Mapping[str, Any]) -> Run:
    run = adapt(**job)
    steps_of(run)[-1].assessment.release()
    return run
