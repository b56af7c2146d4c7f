"""How well a discrete function follows the Dirichlet data, which no indicator sees."""

from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Points, Reals
from dune_quasilinear_vem._base.gauss import gauss_rule
from dune_quasilinear_vem._formulas.formula import formula_of, values_at
from dune_quasilinear_vem._solver.discrete.discretisation import Discretisation
from dune_quasilinear_vem._solver.survey.edge_pieces import edge_pieces
from dune_quasilinear_vem._space.edges import trace_basis
from dune_quasilinear_vem._space.quadrature import along_edges
from ufl_models._model import Dirichlet


class TraceErrors(NamedTuple):
    """How far the discrete solution is from the data, on each Dirichlet edge."""

    polygons: Indices
    sizes: Reals
    points: Points  # where each is largest
    data_range: float


def trace_errors(discrete: Discretisation, values: Reals) -> TraceErrors:
    """Compare a function with the Dirichlet data, at samples that resolve those."""
    space, cells = discrete.space, discrete.space.cells
    along = gauss_rule(space.order + 2)[0]
    found = [(np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0, dtype=complex))]
    seen = [discrete.boundary.dirichlet_samples.ravel()]
    for condition, edges in discrete.data.claims:
        if not isinstance(condition, Dirichlet) or "x" not in formula_of(condition.value).needs:
            continue
        pieces = edge_pieces(space, edges, condition.value)
        owner = np.append(np.arange(len(edges)), pieces.owner)
        s = np.concatenate([np.tile(along, (len(edges), 1)), pieces.at(along)])
        points, basis = along_edges(space, edges[owner], s)[0], trace_basis(space.order, s)
        given = np.nan_to_num(values_at(condition.value, points))
        errors = np.abs(
            given - np.einsum("pqk,pk->pq", basis, values[space.edge_unknowns(edges[owner])])
        )
        by_size = np.argsort(errors, axis=None)
        worst = np.empty(len(edges), dtype=np.int64)
        worst[owner[by_size // len(along)]] = by_size  # the last, and so the largest, stays
        found.append(
            (cells.polygon[cells.edge_corner[edges]], errors.ravel()[worst], points.ravel()[worst])
        )
        seen.append(given.ravel())
    data = np.concatenate(seen)
    polygons, sizes, points = map(np.concatenate, zip(*found, strict=True))
    noise = 1e-11 * np.abs(data).max(initial=0)
    return TraceErrors(
        polygons, np.where(sizes > noise, sizes, 0), points, float(np.ptp(data)) if data.size else 0
    )
