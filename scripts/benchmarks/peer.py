"""The paper's Problems 2 and 3 by adaptive finite elements in NGSolve.

It has a residual estimator, Dörfler's marking, a warm-started inexact Newton method and, where that
suffices, one sparse Cholesky factor for each level. Measuring the true error is not timed.
"""

import time
from typing import Any

import ngsolve as ng
import numpy as np
from netgen.geom2d import SplineGeometry

from dune_quasilinear_vem._cli.paper import L_SHAPE


def first_mesh() -> Any:
    """Return coarse triangles on the L-shape."""
    ng.ngsglobals.msg_level = 0
    ng.SetNumThreads(1)
    geometry = SplineGeometry()
    corners = [geometry.AppendPoint(*corner) for corner in L_SHAPE]
    for start, end in zip(corners, np.roll(corners, -1).tolist(), strict=True):
        geometry.Append(["line", start, end], bc="wall")
    return ng.Mesh(geometry.GenerateMesh(maxh=0.5))


def refine(mesh: Any, squares: Any, theta: float) -> None:
    """Refine the fewest triangles that hold θ² of the sum."""
    ranking = np.argsort(-squares)
    count = np.searchsorted(np.cumsum(squares[ranking]), theta**2 * squares.sum()) + 1
    marked = np.zeros(mesh.ne, bool)
    marked[ranking[:count]] = True
    mesh.ngmesh.Elements2D().NumPy()["refine"] = marked
    mesh.Refine()


def _data(problem: int) -> tuple[Any, Any, Any]:
    """Return u, its gradient and f. They are derived by hand, which is quickest to evaluate."""
    r, angle = (
        ng.sqrt(ng.x * ng.x + ng.y * ng.y),
        ng.atan2(-ng.x - ng.y, ng.y - ng.x) + 0.75 * ng.pi,
    )
    wave = ng.sin(2 * angle / 3)
    u = r ** (2 / 3) * wave
    gradient = 2 / 3 * r ** (-1 / 3) * ng.CF((-ng.sin(angle / 3), ng.cos(angle / 3)))
    if problem == 2:
        f = -16 / 81 * r**-2 * ng.exp(-4 / 9 * r ** (-2 / 3)) * wave
        return u, gradient.Compile(), f.Compile()
    a, b = ng.x - 0.5, ng.y - 0.5
    peak, bend = ng.exp(-1000 * (a * a + b * b)), 2 / 9 * r ** (-4 / 3)
    gx, gy = gradient[0] - 2000 * a * peak, gradient[1] - 2000 * b * peak
    saddle = bend * ng.sin(4 * angle / 3)
    xx, yy = saddle + (4e6 * a * a - 2000) * peak, (4e6 * b * b - 2000) * peak - saddle
    xy = 4e6 * a * b * peak - bend * ng.cos(4 * angle / 3)
    decay = ng.exp(-gx * gx - gy * gy)
    f = 2 * decay * (gx * gx * xx + 2 * gx * gy * xy + gy * gy * yy) - (1 + decay) * (xx + yy)
    return u + peak, ng.CF((gx, gy)).Compile(), f.Compile()


def run(problem: int, order: int, theta: float, target: float, patience: float) -> dict[str, Any]:
    """Refine until the H1 error is below the target, or `patience` seconds have passed."""
    mesh, (exact, exact_gradient, f) = first_mesh(), _data(problem)
    space = ng.H1(mesh, order=order, dirichlet="wall", autoupdate=True, hoprolongation=True)
    u_h = ng.GridFunction(space, autoupdate=True, nested=True)
    data = ng.GridFunction(space, autoupdate=True)
    interior = ng.GridFunction(
        ng.FacetFESpace(mesh, order=0, dirichlet="wall", autoupdate=True), autoupdate=True
    )

    u, v = space.TnT()
    g, hessian, h = ng.grad(u_h), u_h.Operator("hesse"), ng.specialcf.mesh_size
    decay = ng.exp(-g * g)
    flux, other_flux = (1 + decay) * g, (1 + ng.exp(-g.Other() * g.Other())) * g.Other()
    tangent = (1 + decay) * ng.Id(2) - 2 * decay * ng.OuterProduct(g, g)
    jacobian = ng.BilinearForm(
        (tangent * ng.grad(u) * ng.grad(v)).Compile() * ng.dx, symmetric=True
    )
    forces = ng.LinearForm((flux * ng.grad(v)).Compile() * ng.dx)
    load = ng.LinearForm(f * v * ng.dx(bonus_intorder=2))
    divergence = (1 + decay) * ng.Trace(hessian) - 2 * decay * g * (hessian * g) if order > 1 else 0
    in_cell = (h * h * (f + divergence) ** 2).Compile()
    on_edge = (h * ((flux - other_flux) * ng.specialcf.normal(2)) ** 2).Compile()
    edges = ng.dx(element_boundary=True, bonus_intorder=2 * order - 2)

    seconds, error = 0.0, 0.0
    begun = time.perf_counter()
    levels = []
    while True:
        levels.append(space.ndof)
        data.Set(exact, ng.BND)
        fixed = ~np.array(space.FreeDofs(), bool)
        u_h.vec.FV().NumPy()[fixed] = data.vec.FV().NumPy()[fixed]
        load.Assemble()
        inverse, last = None, np.inf
        for _ in range(50):
            if inverse is None:
                inverse = jacobian.Assemble().mat.Inverse(space.FreeDofs(), "sparsecholesky")
            defect = (forces.Assemble().vec - load.vec).Evaluate()
            step = (inverse * defect).Evaluate()
            u_h.vec.data -= step
            size = abs(ng.InnerProduct(step, defect)) ** 0.5
            if size < 0.1 * max(target, 0.1 * error):
                break
            inverse, last = (inverse if size < 0.5 * last else None), size
        seconds += time.perf_counter() - begun

        error = ng.Integrate((g - exact_gradient) ** 2, mesh, order=2 * order + 4) ** 0.5
        if error < target or seconds > patience:
            return {"seconds": seconds, "dofs": space.ndof, "levels": levels, "error": error}

        begun = time.perf_counter()
        interior.vec.FV().NumPy()[:] = np.array(interior.space.FreeDofs(), float)
        squares = ng.Integrate(in_cell, mesh, order=2 * order + 2, element_wise=True).NumPy().copy()
        squares += ng.Integrate(interior * on_edge * edges, mesh, element_wise=True).NumPy()
        refine(mesh, squares, theta)
