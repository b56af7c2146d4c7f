"""A plain dune-vem script, made adaptive with the package's estimator and refinement."""

from typing import Any

from dune.ufl import DirichletBC
from dune.vem import vemScheme, vemSpace
from ufl import TestFunction, TrialFunction, dx, exp, grad, inner

import dune_quasilinear_vem as qv

STABILISATION = 2.0
problem = qv.Problem(lambda x, t: 1 + exp(-(t**2)), f=1)  # tells the estimator what was solved


def own_solve(view: Any, order: int) -> Any:
    """Solve with dune-vem alone."""
    space = vemSpace(view, order=order)
    u, v = TrialFunction(space), TestFunction(space)
    flux = (1 + exp(-inner(grad(u), grad(u)))) * grad(u)
    scheme = vemScheme(
        [inner(flux, grad(v)) * dx == v * dx, DirichletBC(space, 0)],
        gradStabilization=STABILISATION,
        solver="cg",
        parameters={"nonlinear.tolerance": 1e-11, "linear.tolerance": 1e-13},
    )
    scheme.setQuadratureOrders(2 * order + 2, 2 * order + 2)
    u_h = space.function(name="u_h")
    if not scheme.solve(target=u_h)["converged"]:
        raise RuntimeError("Newton's method did not converge")
    return u_h


if __name__ == "__main__":
    mesh = qv.Mesh.l_shape(2)
    for level in range(8):
        u_h = own_solve(mesh.to_dune(), order=2)
        solution = qv.Solution.from_dune(problem, u_h, stabilisation=STABILISATION)
        indicators = qv.estimate(solution)
        print(f"level {level}: {solution.n_dofs} unknowns, estimate {indicators.estimate:.6e}")
        mesh = mesh.refined(qv.mark(indicators.total, theta=0.6))
    solution.plot("own_scheme.png")
