"""The mean flux density in a ring's gap by NGSolve, on one mesh that is graded by hand.

There is no estimate. The time includes the meshing.
"""

import time
from typing import Any

import ngsolve as ng
from netgen import occ
from reference import RING

_VACUUM = 1e7 / (4 * ng.pi)
_GRADING = 0.25  # of the layers at the gap's corners


def _mesh(order: int, layers: int, size: float) -> Any:
    outside, outer, inner, wire = (occ.Circle((0, 0), r).Face() for r in RING.radii)
    outside.edges.name = "far"
    slot = occ.MoveTo(0, -RING.gap / 2).Rectangle(RING.radii[0], RING.gap).Face()
    ring = outer - inner
    parts = {"iron": ring - slot, "gap": ring * slot, "wire": wire, "air": outside - ring - wire}
    for name, part in parts.items():
        part.faces.name = name
    drawing = occ.Glue(list(parts.values()))
    for corner in drawing.vertices:
        corner.hpref = int(abs(2 * abs(corner.p.y) / RING.gap - 1) < 1e-6)
    mesh = ng.Mesh(occ.OCCGeometry(drawing, dim=2).GenerateMesh(maxh=size))
    mesh.RefineHP(layers, _GRADING)
    mesh.Curve(order)
    return mesh


def _forms(u_h: Any, order: int) -> tuple[Any, Any]:
    """Return the Jacobian and the residual. The law is differentiated by hand, which is quicker."""
    (u, v), b = u_h.space.TnT(), ng.grad(u_h)
    tenth = (b * b) ** 5
    below = tenth * (b * b) + RING.knee
    nu = _VACUUM * (1 - (1 - RING.least) * RING.knee / below)
    rise = _VACUUM * (1 - RING.least) * 12 * RING.knee * tenth / below**2
    tangent = nu * ng.Id(2) + rise * ng.OuterProduct(b, b)
    jacobian = ng.BilinearForm(u_h.space, symmetric=True)
    jacobian += (tangent * ng.grad(u) * ng.grad(v)).Compile() * ng.dx("iron")
    jacobian += _VACUUM * ng.grad(u) * ng.grad(v) * ng.dx("air|gap|wire")
    residual = ng.LinearForm(u_h.space)
    residual += (nu * b * ng.grad(v)).Compile() * ng.dx("iron", bonus_intorder=order)
    residual += _VACUUM * b * ng.grad(v) * ng.dx("air|gap|wire", bonus_intorder=order)
    residual += -RING.current / (ng.pi * RING.radii[-1] ** 2) * v * ng.dx("wire")
    return jacobian, residual


def run(order: int, layers: int, size: float, target: float) -> dict[str, Any]:
    """Solve by Newton's method from zero, with a line search, as far as the target needs."""
    ng.SetNumThreads(1)
    begun = time.perf_counter()
    mesh = _mesh(order, layers, size)
    u_h = ng.GridFunction(ng.H1(mesh, order=order, dirichlet="far"))
    jacobian, residual = _forms(u_h, order)
    residual.Assemble()
    work = 0.0
    while True:
        inverse = jacobian.Assemble().mat.Inverse(u_h.space.FreeDofs(), "sparsecholesky")
        step = (inverse * residual.vec).Evaluate()
        descent, share = ng.InnerProduct(step, residual.vec), 1.0
        work = work or descent
        u_h.vec.data -= step
        if descent < 1e-2 * target * work:  # the next step would be about its square
            break
        while ng.InnerProduct(step, residual.Assemble().vec) < -descent / 2:
            share /= 2
            u_h.vec.data += share * step
    integrals = ng.Integrate(
        ng.CF((-ng.grad(u_h)[0], 1)), mesh, definedon=mesh.Materials("gap"), order=2 * order
    )
    return {
        "seconds": time.perf_counter() - begun,
        "dofs": u_h.space.ndof,
        "error": abs(integrals[0] / integrals[1] / RING.flux_density - 1),
    }
