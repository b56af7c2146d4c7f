"""Parts of the domain with Neumann conditions alone, where u is fixed only up to a constant."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dune_quasilinear_vem._base.arrays import Indices, Reals, place, summed
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._mesh.curves.periodic import identified
from dune_quasilinear_vem._mesh.polygons.cells import Cells
from dune_quasilinear_vem._solver.discrete.boundary import Boundary
from dune_quasilinear_vem._solver.discrete.seams import Seams


def floating_parts(cells: Cells, boundary: Boundary, seams: Seams | None) -> Indices:
    """Return the number of each polygon's floating part, or -1."""
    size = len(cells.points)
    pairs = (
        np.vstack([cells.edges, np.column_stack(seams.on_vertices(cells)[:2])])
        if seams
        else cells.edges
    )
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(size, size))
    count, part = connected_components(links, directed=False)
    holding = np.concatenate([boundary.dirichlet_edges, boundary.edges[boundary.alpha.any(axis=1)]])
    floats = np.ones(count, dtype=bool)
    floats[part[cells.edges[holding, 0]]] = False
    if seams:  # no constant is antiperiodic
        opposed = cells.vertex[seams.first[seams.signs < 0]]
        _require_one_sign(cells, seams, opposed[floats[part[opposed]]])
        floats[part[opposed]] = False
    return np.where(floats, np.cumsum(floats) - 1, -1)[part[cells.vertex[cells.starts[:-1]]]]


def _require_one_sign(cells: Cells, seams: Seams, vertices: Indices) -> None:
    """Refuse separate pieces about these vertices that can take opposite constants."""
    if not vertices.size:
        return
    first, second, signs = seams.on_vertices(cells)
    starts, ends = np.append(first, cells.edges[:, 0]), np.append(second, cells.edges[:, 1])
    _, constant = identified(
        len(cells.points), starts, ends, np.append(signs, np.ones(len(cells.edges)))
    )
    if (is_free := constant[vertices] != 0).any():
        raise InputError(
            f"the antiperiodic boundary at {place(cells.points[vertices[is_free.argmax()]])} "
            "joins separate "
            "pieces, so u may rise on one and fall on the other; add a Dirichlet or Robin condition"
        )


def part_means(parts: Indices, areas: Reals, integrals: Reals) -> Reals:
    """Return, for each polygon, the mean over its floating part, or 0."""
    totals, sizes = np.bincount(parts + 1, integrals), np.bincount(parts + 1, areas)
    return np.where(parts < 0, 0, totals[parts + 1] / sizes[parts + 1])


def inflow(cells: Cells, boundary: Boundary, g: Reals) -> Reals:
    """Integrate values on the Neumann and Robin edges, and credit each edge to one polygon."""
    polygons = cells.polygon[cells.edge_corner[boundary.edges]]
    return summed(polygons, (g * boundary.measures).sum(axis=1), len(cells))
