"""Carries a function over to a refined mesh, as the first guess there."""

from collections.abc import Callable

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Points, Reals, as_points
from dune_quasilinear_vem._base.gauss import gauss_rule
from dune_quasilinear_vem._mesh.polygons.refine import Refinement
from dune_quasilinear_vem._space.edges import moment_weights, trace_basis
from dune_quasilinear_vem._space.quadrature import Quadrature, points_block
from dune_quasilinear_vem._space.space import Space


def transfer(old: Space, values: Reals, polynomials: Reals, new: Space, step: Refinement) -> Reals:
    """Keep the function on the old edges, and fill in the rest from Π₀u of the parents.

    o====+====o      o  old vertex, and = old edge or half of one: from the old trace
    ‖    |    ‖      +  new vertex on an old edge: from the old trace
    +----*----+      *  centre, - spoke, and the interior moments: from Π₀u
    """
    cells, order = new.cells, new.order
    result = np.empty(new.size)

    def from_parents(polygons: Indices, points: Points) -> Reals:
        parents = step.parents[polygons]
        return np.asarray(points_block(old, parents, points).evaluate(polynomials[parents])[0])

    # Vertices: all new ones from Π₀u, then those on old edges from the trace.
    corners = cells.corners_of(new.changed)
    at_new = corners[cells.vertex[corners] >= len(old.cells.points)]
    vertices = cells.vertex[at_new]
    result[vertices] = from_parents(cells.polygon[at_new], cells.points[vertices])
    result[: len(old.cells.points)] = values[: len(old.cells.points)]
    split = values[old.edge_unknowns(old.cells.find_edges(step.split_edges))]
    result[step.split_vertices] = (trace_basis(order, step.split_at) * split).sum(axis=1)
    if order == 1:
        return result

    # Edges: all of the changed polygons from Π₀u, then the kept ones and the halves likewise.
    along, weights = gauss_rule(order)[0], moment_weights(order, order)
    edges = cells.edge[corners]
    low, high = cells.points[cells.edges[edges]].T
    points = (low[:, None] + along * (high - low)[:, None]).ravel()
    on_edges = from_parents(np.repeat(cells.polygon[corners], order), points)
    result[new.edge_unknowns(edges)[:, 2:]] = on_edges.reshape(-1, order) @ weights
    kept = cells.find_edges(old.cells.edges)
    moments = values[old.edge_unknowns(np.flatnonzero(kept >= 0))[:, 2:]]
    result[new.edge_unknowns(kept[kept >= 0])[:, 2:]] = moments
    for end in (0, 1):  # each half runs from an old vertex to the new one
        halves = cells.find_edges(np.column_stack([step.split_edges[:, end], step.split_vertices]))
        basis = trace_basis(order, end + np.outer(step.split_at - end, along))
        result[new.edge_unknowns(halves)[:, 2:]] = np.einsum("eqk,ek->eq", basis, split) @ weights

    # Interiors: the parent's moments, unless the polygon has changed.
    result[new.interior_unknowns] = values[old.interior_unknowns[step.parents]]
    for block in Quadrature.in_polygons(new, 2 * order - 2, new.changed):
        inside = from_parents(block.spread(np.asarray(block.polygons)), as_points(block.x.T))
        moments = new.interior_moments(block, inside[None])
        result[new.interior_unknowns[block.polygons]] = moments[:, 0]
    return result


def interpolated(new: Space, values_at: Callable[[Indices, Points], Reals]) -> Reals:
    """Return the unknowns of a function that is given at points in the polygons."""
    cells, order = new.cells, new.order
    result, corners = np.empty(new.size), np.empty(len(cells.points), dtype=np.int64)
    corners[cells.vertex] = np.arange(len(cells.vertex))
    result[: len(cells.points)] = values_at(cells.polygon[corners], cells.points)
    if order == 1:
        return result
    low, high = cells.points[cells.edges].T[:, :, None]
    points = (low + gauss_rule(order)[0] * (high - low)).ravel()
    on_edges = values_at(np.repeat(cells.polygon[cells.edge_corner], order), points)
    result[new.edge_unknowns(np.arange(len(low)))[:, 2:]] = on_edges.reshape(
        -1, order
    ) @ moment_weights(order, order)
    for block in Quadrature.in_polygons(new, 2 * order - 2):
        inside = values_at(
            block.spread(np.arange(len(cells))[block.polygons]), as_points(block.x.T)
        )
        result[new.interior_unknowns[block.polygons]] = new.interior_moments(block, inside[None])[
            :, 0
        ]
    return result
