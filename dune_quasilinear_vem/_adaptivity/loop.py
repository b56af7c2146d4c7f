"""The adaptive loop."""

from collections.abc import Callable, Iterator

import numpy as np

from dune_quasilinear_vem._adaptivity.marking import mark
from dune_quasilinear_vem._adaptivity.start import Kind, Start
from dune_quasilinear_vem._error.assessment import Assessment
from dune_quasilinear_vem._solver.discrete.placed import refined_with_seams
from dune_quasilinear_vem._solver.solution import DiscreteSolution


def levels(
    done: list[Kind],
    following: Callable[[list[Kind]], Start],
    assess: Callable[[DiscreteSolution], Kind],
) -> Iterator[Kind]:
    """Refine, solve and estimate, for as long as the caller asks for another level."""
    while True:
        start = following(done)
        solution = start.solve()
        done = [*done[-1:], start.settled(assess, solution)]
        del start, solution  # the next level needs their memory
        yield done[-1]


def refined(assessment: Assessment, theta: float) -> Start:
    """Mark and refine once."""
    marked = np.concatenate(
        [mark(assessment.shares, theta), *(m.polygons for m in assessment.missed)]
    )
    mesh, refinement = refined_with_seams(
        assessment.solution.model, assessment.solution.mesh, marked
    )
    return Start.after(assessment, mesh, refinement)
