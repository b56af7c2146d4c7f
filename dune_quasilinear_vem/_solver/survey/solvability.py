"""Refuses problems that have no solution, before Newton's method looks for one."""

import numpy as np

from dune_quasilinear_vem._base.errors import ConvergenceError, InputError
from dune_quasilinear_vem._formulas import law
from dune_quasilinear_vem._solver.discrete.boundary import Boundary
from dune_quasilinear_vem._solver.discrete.discretisation import Discretisation
from dune_quasilinear_vem._solver.discrete.floating import inflow
from dune_quasilinear_vem._space.quadrature import MAX_DEGREE, Quadrature


def require_balance(discrete: Discretisation) -> None:
    """Refuse ∫f + ∮g ≠ 0, as far as quadrature can tell: several rules measure its own error."""
    cells, parts = discrete.space.cells, discrete.floating
    totals = []
    for degree in (8, 10, MAX_DEGREE):
        rule = Quadrature.in_polygons(discrete.space, degree)
        sources = [(block, discrete.source_at(block)) for block in rule]
        inside = np.concatenate([b.integrate(np.array([f, abs(f)])) for b, f in sources], axis=1)
        edges = Boundary(discrete.data.claims, discrete.space, degree)
        outside = np.array([inflow(cells, edges, g) for g in (edges.g, abs(edges.g))])
        totals.append([np.bincount(parts + 1, row)[1:] for row in inside + outside])
    net, gross = np.array(totals).transpose(1, 0, 2)
    unbalanced = np.abs(net[-1]) > 1e-6 * gross[-1] + 5 * np.ptp(net, axis=0)
    if unbalanced.any():
        raise InputError(
            "with Neumann conditions alone the data must balance, but the integrals of f and of "
            f"the flux add up to {net[-1, unbalanced.argmax()]:.4g}. Boundary that dicts leave "
            "unnamed has zero flux; `dirichlet=0` holds it instead"
        )


def require_capacity(discrete: Discretisation) -> None:
    """Fail at once if the flux cannot carry the source away. The stabilisation could hide that."""
    cells, boundary = discrete.space.cells, discrete.boundary
    if not discrete.is_plain or discrete.data.seams:
        return
    if discrete.law.depends_on_x or boundary.matrix is not None or discrete.floating.max() >= 0:
        return
    supply = abs(discrete.f_moments[:, 0, 0].sum() + (boundary.g * boundary.measures).sum())
    outlet = np.abs(cells.tangents[np.isin(cells.edge, boundary.dirichlet_edges)]).sum()
    needed = supply / outlet
    if needed > 1.01 * law.largest_flux(discrete.law, cells) and (
        cause := law.stall(discrete.law, cells)
    ):
        raise ConvergenceError(
            f"the problem has no solution: {cause}, and the source needs a mean flux of "
            f"{needed:.3g} through the boundary"
        )
