"""One solve on one mesh."""

from typing import Any

from dune_quasilinear_vem._api.arguments import prepare
from dune_quasilinear_vem._api.mesh import Mesh, as_mesh
from dune_quasilinear_vem._api.solution import Solution
from dune_quasilinear_vem._api.wrapping import unwrap, wrap
from dune_quasilinear_vem._error.estimator import Estimate
from dune_quasilinear_vem._solver.discrete.discretisation import Discretisation
from dune_quasilinear_vem._solver.discrete.options import MAX_ITERATIONS, Options
from dune_quasilinear_vem._solver.solution import DiscreteSolution
from dune_quasilinear_vem._solver.survey.cautions import warn_about
from dune_quasilinear_vem._solver.survey.survey import Survey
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
) -> Solution:
    """Solve a problem with virtual elements of order 1 to 6.

    `mesh` may be a DUNE grid view.
    `stabilisation` is "weighted", "linear" or a positive number. `assembly="scheme"` uses
    dune-vem's `vemScheme`, which compiles each new problem. A failure raises `ConvergenceError`.
    """
    options = Options.checked(order, stabilisation, quadrature_degree, assembly, max_iterations)
    mesh = as_mesh(mesh)
    data, options = prepare(problem, mesh, options)
    discrete = Discretisation(data, options)
    solution = DiscreteSolution.solving(discrete, Survey(discrete))
    warn_about(discrete, solution.survey, solution.iterate)
    # Periodic boundaries may have got more vertices.
    return wrap(
        Solution, Estimate(solution), **({"mesh": mesh} if data.mesh is unwrap(Mesh, mesh) else {})
    )
