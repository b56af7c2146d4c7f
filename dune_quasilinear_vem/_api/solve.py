"""One solve on one mesh."""

from typing import Any

from dune_quasilinear_vem._adaptivity.start import Start
from dune_quasilinear_vem._api.arguments import prepare
from dune_quasilinear_vem._api.mesh import Mesh, as_mesh
from dune_quasilinear_vem._api.solution import Solution, earlier_solution
from dune_quasilinear_vem._api.wrapping import unwrap, wrap
from dune_quasilinear_vem._error.estimator import Estimate
from dune_quasilinear_vem._solver.discrete.options import MAX_ITERATIONS, Options
from dune_quasilinear_vem._solver.survey.cautions import warn_about
from ufl_models import Problem


def solve(
    problem: Problem,
    mesh: Mesh | Any,
    order: int = 1,
    *,
    stabilisation: str | float = "weighted",
    quadrature_degree: int | None = None,
    assembly: str = "batched",
    max_iterations: int = MAX_ITERATIONS,
    start: Solution | None = None,
) -> Solution:
    """Solve a problem with virtual elements of order 1 to 6.

    `mesh` may be a DUNE grid view. `start` is an earlier solution, on any mesh, as the first guess.
    `stabilisation` is "weighted", "linear" or a positive number. `assembly="scheme"` uses
    dune-vem's `vemScheme`, which compiles each new problem. A failure raises `ConvergenceError`.
    """
    options = Options.checked(order, stabilisation, quadrature_degree, assembly, max_iterations)
    mesh, earlier = as_mesh(mesh), earlier_solution(start)
    data, options = prepare(problem, mesh, options)
    solution = Start.first(data, options, earlier).solve()
    warn_about(solution.discrete, solution.survey, solution.iterate)
    # Periodic boundaries may have got more vertices.
    return wrap(
        Solution, Estimate(solution), **({"mesh": mesh} if data.mesh is unwrap(Mesh, mesh) else {})
    )
