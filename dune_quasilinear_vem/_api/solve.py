"""One solve on one mesh."""

from dataclasses import replace

from dune_quasilinear_vem._api.mesh import Mesh
from dune_quasilinear_vem._api.solution import Solution
from dune_quasilinear_vem._api.wrapping import unwrap, wrap
from dune_quasilinear_vem._error.estimator import Estimate
from dune_quasilinear_vem._formulas import law
from dune_quasilinear_vem._native.modules import kernels
from dune_quasilinear_vem._solver.discretisation import Discretisation
from dune_quasilinear_vem._solver.options import MAX_ITERATIONS, Options
from dune_quasilinear_vem._solver.placed import Placed
from dune_quasilinear_vem._solver.solution import DiscreteSolution
from dune_quasilinear_vem._solver.theory import warn_outside_theory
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
    data, options = prepare(problem, mesh, options)
    solution = DiscreteSolution.solving(Discretisation(data, options))
    warn_outside_theory(solution)
    return wrap(Solution, Estimate(solution), mesh=mesh)


def prepare(problem: Problem, mesh: Mesh, options: Options) -> tuple[Placed, Options]:
    """Check what can be checked before anything compiles, then load DUNE.

    The options come back with the linear stabilisation as its number.
    """
    data = Placed.on(unwrap(Problem, problem, "problem"), unwrap(Mesh, mesh, "mesh"))
    if options.stabilisation == "linear":
        lower, upper = data.model.bounds or law.bounds(data.law, data.mesh.cells)
        options = replace(options, stabilisation=lower * upper)
    kernels()
    return data, options
