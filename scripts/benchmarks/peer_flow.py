"""The flow rate of a Carreau fluid by adaptive finite elements in NGSolve.

Newton's method has a line search and a warm start, and keeps a factor while it converges well. The
indicator is that of NGSolve's tutorials, a recovered flux. Weighting it by the adjoint problem's
took half as long again.
"""

import time
from typing import Any

import ngsolve as ng
from peer import first_mesh, refine
from reference import FLOW_RATE


def run(order: int, theta: float, target: float, patience: float) -> dict[str, Any]:
    """Refine until the flow rate's true relative error is below the target."""
    mesh = first_mesh()
    space = ng.H1(mesh, order=order, dirichlet="wall", autoupdate=True, hoprolongation=True)
    u_h = ng.GridFunction(space, autoupdate=True, nested=True)
    recovered = ng.GridFunction(ng.HDiv(mesh, order=order - 1, autoupdate=True), autoupdate=True)

    u, v = space.TnT()
    g = ng.grad(u_h)
    base = 1 + 1e4 * g * g
    thinning = 9999 * base**-0.4
    mu = 1 + thinning
    tangent = mu * ng.Id(2) - 8e3 * thinning / base * ng.OuterProduct(g, g)
    jacobian = ng.BilinearForm(
        (tangent * ng.grad(u) * ng.grad(v)).Compile() * ng.dx, symmetric=True
    )
    forces = ng.LinearForm((mu * g * ng.grad(v)).Compile() * ng.dx(bonus_intorder=2))
    goal = ng.LinearForm(v * ng.dx)
    flux, misfit = (mu * g).Compile(), ((mu * g - recovered) ** 2 / mu).Compile()

    def defect() -> Any:
        return (forces.Assemble().vec - 300 * goal.vec).Evaluate()

    begun, error = time.perf_counter(), 1.0
    levels = []
    while True:
        levels.append(space.ndof)
        goal.Assemble()
        now, last, inverse = defect(), float("inf"), None
        for _ in range(100):
            if inverse is None:
                inverse = jacobian.Assemble().mat.Inverse(space.FreeDofs(), "sparsecholesky")
            step = (inverse * now).Evaluate()
            descent, length = ng.InnerProduct(step, now), 1.0
            u_h.vec.data -= step
            rate = ng.InnerProduct(goal.vec, u_h.vec)
            change = max(descent / 300, abs(ng.InnerProduct(goal.vec, step)))
            if change < 0.1 * rate * max(target, 0.1 * error):
                break
            while ng.InnerProduct(step, now := defect()) < -0.5 * descent:
                length /= 2
                u_h.vec.data += length * step
            inverse, last = (inverse if length == 1 and descent < 0.1 * last else None), descent
        error, seconds = abs(rate / FLOW_RATE - 1), time.perf_counter() - begun
        if error < target or seconds > patience:
            return {"seconds": seconds, "dofs": space.ndof, "levels": levels, "error": error}

        recovered.Set(flux)
        refine(mesh, ng.Integrate(misfit, mesh, order=2 * order, element_wise=True).NumPy(), theta)
