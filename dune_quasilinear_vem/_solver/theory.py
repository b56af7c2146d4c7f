"""Tells the user where a solution leaves the paper's assumptions."""

import warnings

from dune_quasilinear_vem._base.errors import TheoryWarning
from dune_quasilinear_vem._formulas import law
from dune_quasilinear_vem._solver.solution import DiscreteSolution


def warn_outside_theory(solution: DiscreteSolution) -> None:
    """Warn unless the slope of μ·t has positive bounds up to the solution's largest gradient."""
    discrete, cells = solution.discrete, solution.mesh.cells
    gradients = discrete.largest_gradients(solution.iterate.projections) + solution.smoothing
    sampled = discrete.law, cells, gradients
    if discrete.degenerate:
        cause: str | None = "μ tends to zero or infinity where the gradient vanishes"
    else:
        cause = law.stall(*sampled) or law.jump(*sampled)
    if cause:
        message = f"the error estimate is not covered by the theory: {cause}"
        warnings.warn(message, TheoryWarning, stacklevel=3)
