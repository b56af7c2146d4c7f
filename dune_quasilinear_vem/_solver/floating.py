"""Parts of the domain with Neumann conditions alone, where u is fixed only up to a constant."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dune_quasilinear_vem._base.arrays import Indices, Reals, summed
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._mesh.cells import Cells
from dune_quasilinear_vem._solver.boundary import Boundary
from dune_quasilinear_vem._space.quadrature import MAX_DEGREE, Quadrature

if TYPE_CHECKING:
    from dune_quasilinear_vem._solver.discretisation import Discretisation


def floating_parts(cells: Cells, boundary: Boundary) -> Indices:
    """Return the number of each polygon's floating part, or -1."""
    size = len(cells.points)
    links = coo_array((np.ones(len(cells.edges)), tuple(cells.edges.T)), shape=(size, size))
    count, part = connected_components(links, directed=False)
    holding = np.concatenate([boundary.dirichlet_edges, boundary.edges[boundary.alpha.any(axis=1)]])
    floats = np.ones(count, dtype=bool)
    floats[part[cells.edges[holding, 0]]] = False
    return np.where(floats, np.cumsum(floats) - 1, -1)[part[cells.vertex[cells.starts[:-1]]]]


def part_means(parts: Indices, areas: Reals, integrals: Reals) -> Reals:
    """Return, for each polygon, the mean over its floating part, or 0."""
    totals, sizes = np.bincount(parts + 1, integrals), np.bincount(parts + 1, areas)
    return np.where(parts < 0, 0, totals[parts + 1] / sizes[parts + 1])


def inflow(cells: Cells, boundary: Boundary, g: Reals) -> Reals:
    """Integrate values on the Neumann and Robin edges, and credit each edge to one polygon."""
    polygons = cells.polygon[cells.edge_corner[boundary.edges]]
    return summed(polygons, (g * boundary.measures).sum(axis=1), len(cells))


def require_balance(discrete: "Discretisation") -> None:
    """Refuse ∫f + ∮g ≠ 0, as far as quadrature can tell: several rules measure its own error."""
    cells, parts = discrete.space.cells, discrete.floating
    if parts.max() < 0:
        return
    totals = []
    for degree in (8, 10, MAX_DEGREE):
        rule = Quadrature.in_polygons(discrete.space, degree)
        sources = [(block, discrete.source_at(block)) for block in rule]
        inside = np.concatenate([b.integrate(np.array([f, abs(f)])) for b, f in sources], axis=1)
        edges = Boundary(discrete.problem, discrete.mesh, discrete.space, degree)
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
