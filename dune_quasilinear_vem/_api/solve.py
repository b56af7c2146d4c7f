"""One solve on one mesh."""

import warnings
from dataclasses import replace

from dune_quasilinear_vem._api.mesh import Mesh
from dune_quasilinear_vem._api.solution import Solution
from dune_quasilinear_vem._base.errors import InputError, TheoryWarning
from dune_quasilinear_vem._formulas import law
from dune_quasilinear_vem._formulas.regions import ByRegion
from dune_quasilinear_vem._native.modules import kernels
from dune_quasilinear_vem._solver.boundary import claimed_edges
from dune_quasilinear_vem._solver.discretisation import Discretisation
from dune_quasilinear_vem._solver.nonlinear import solve_system
from dune_quasilinear_vem._solver.options import MAX_ITERATIONS, Options
from ufl_models import Problem


def solve(
    problem: Problem,
    mesh: Mesh,
    order: int = 1,
    *,
    stabilisation: str | float = "weighted",
    quadrature_degree: int | None = None,
    assembly: str = "batched",
    max_iterations: int = MAX_ITERATIONS,
) -> Solution:
    """Solve a problem with virtual elements of order 1 to 6.

    `stabilisation` is "weighted", "linear" or a positive number. `assembly="scheme"` uses
    dune-vem's `vemScheme`, which compiles each new problem. A failure raises `ConvergenceError`.
    """
    options = Options.checked(order, stabilisation, quadrature_degree, assembly, max_iterations)
    discrete = Discretisation(problem, mesh, prepare(problem, mesh, options))
    solution = Solution._of(discrete, *solve_system(discrete))
    warn_outside_theory(solution)
    return solution


def prepare(problem: Problem, mesh: Mesh, options: Options) -> Options:
    """Check what can be checked before anything compiles, then load DUNE.

    The options come back with the linear stabilisation as its number.
    """
    for name, value, kind in (("problem", problem, Problem), ("mesh", mesh, Mesh)):
        if not isinstance(value, kind):
            raise InputError(f"{name} must be a {kind.__name__}, not {type(value).__name__}")
    mu = ByRegion.on(mesh, "mu", problem._data["mu"])
    ByRegion.on(mesh, "f", problem._data["f"], default=0.0)
    claimed_edges(problem, mesh)
    if options.stabilisation == "linear":
        lower, upper = problem._bounds or law.bounds(mu, mesh._cells)
        options = replace(options, stabilisation=lower * upper)
    kernels()
    return options


def warn_outside_theory(solution: Solution) -> None:
    """Warn unless the slope of μ·t has positive bounds up to the solution's largest gradient."""
    discrete, cells = solution._discrete, solution.mesh._cells
    gradients = discrete.largest_gradients(solution._iterate.projections) + solution._smoothing
    if discrete.degenerate:
        cause: str | None = "μ tends to zero or infinity where the gradient vanishes"
    else:
        cause = law.stall(discrete.law, cells, gradients) or law.jump(
            discrete.law, cells, gradients
        )
    if cause:
        message = f"the error estimate is not covered by the theory: {cause}"
        warnings.warn(message, TheoryWarning, stacklevel=3)
