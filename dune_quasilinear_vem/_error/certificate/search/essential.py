"""What a continuous function must meet exactly: its Dirichlet data, and no slope where μ is 1/r."""

from functools import cache

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals, as_xy
from dune_quasilinear_vem._base.gauss import gauss_rule
from dune_quasilinear_vem._error.certificate.check.problem import ProblemOnTriangles
from dune_quasilinear_vem._error.certificate.polynomials.reference import (
    Reference,
    dubiner,
    on_side,
    trace_shapes,
)
from dune_quasilinear_vem._formulas.formula import formula_of, values_at
from dune_quasilinear_vem._formulas.regions import require_finite
from dune_quasilinear_vem._solver.discrete.boundary import Boundary
from dune_quasilinear_vem._space.edges import legendre


def fitted_dirichlet(problem: ProblemOnTriangles, boundary: Boundary) -> Reals:
    """Return the unknowns of a function with the polynomial part of the Dirichlet data."""
    triangles, reference = problem.triangles, problem.triangles.reference
    at_vertices = np.zeros(len(triangles.cells.points))
    is_vertex = boundary.fixed < len(at_vertices)
    at_vertices[boundary.fixed[is_vertex]] = boundary.fixed_values[is_vertex]
    unknowns = np.zeros((len(triangles), reference.size))
    unknowns[:, reference.hats] = at_vertices[triangles.vertex]
    s = np.append([0, 1], gauss_rule(reference.degree + 4)[0])
    fit = np.linalg.pinv(trace_shapes(reference.degree, s)[:, 2:]).T
    for value, sides in problem.dirichlet:
        if "x" in formula_of(value).needs:
            points = triangles.on_sides(sides, s)[0]
            given = require_finite(
                "dirichlet", values_at(value, points), as_xy(points.ravel()).T.copy
            )
            rise = given - given[:, :1]
            unknowns[sides[:, None] // 3, reference.side_unknowns[sides % 3, 2:]] = (
                rise - rise[:, 1:2] * s
            ) @ fit
    return unknowns


def flattened_on_axis(problem: ProblemOnTriangles, unknowns: Reals) -> Reals:
    """Return a continuous function nearby whose gradient vanishes where μ is infinite.

    First each side that leaves the axis loses its slope there, alike in both its triangles. Then
    the bubbles take away what is left along the axis.
    """
    law, reference = problem.law, problem.triangles.reference
    if not law.is_infinite_on_axis.any():
        return unknowns
    unknowns, vertices = unknowns.copy(), np.zeros(len(problem.triangles.cells.points), dtype=bool)
    vertices[problem.triangles.vertex[law.axis.corners & law.is_infinite_on_axis[:, None]]] = True
    on_axis = vertices[problem.triangles.vertex]
    for side, (first, last, *own) in enumerate(reference.side_unknowns):
        starts, ends = on_axis[:, side], on_axis[:, (side + 1) % 3]
        for rows, s in (
            (np.flatnonzero(starts & ~ends), 0.0),
            (np.flatnonzero(ends & ~starts), 1.0),
        ):
            slopes = (1 - 2 * s) * legendre(np.array([s]), len(own) - 1)[0]
            slope = (
                unknowns[rows, last] - unknowns[rows, first] + unknowns[np.ix_(rows, own)] @ slopes
            )
            unknowns[np.ix_(rows, own)] -= np.outer(slope, slopes / (slopes @ slopes))
    for side in range(3):
        rows = np.flatnonzero(on_axis[:, side] & on_axis[:, (side + 1) % 3])
        unknowns[rows, : reference.inner] -= reference.modes(
            unknowns[rows]
        ) @ _bubbles_with_gradient(reference, side)
    return unknowns


@cache
def _bubbles_with_gradient(reference: Reference, side: int) -> Reals:
    """Return the matrix from modes to the bubbles that have the same gradient on a side."""
    points = on_side(side, gauss_rule(reference.degree)[0])
    values = dubiner(reference.degree + 1, points.real, points.imag)
    gradients = np.hstack(list(reference.derivatives[:, : reference.size] @ values))
    return gradients @ np.linalg.pinv(reference.shapes[: reference.inner] @ gradients, rcond=1e-10)
