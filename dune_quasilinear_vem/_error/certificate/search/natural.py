"""Neumann and Robin data, on a rule that resolves them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Reals, as_xy, summed
from dune_quasilinear_vem._base.gauss import gauss_rule
from dune_quasilinear_vem._error.certificate.polynomials.reference import Reference, trace_shapes
from dune_quasilinear_vem._error.certificate.polynomials.triangles import Triangles
from dune_quasilinear_vem._formulas.formula import formula_of
from dune_quasilinear_vem._formulas.pieces import NARROWEST, Pieces, smooth_pieces
from dune_quasilinear_vem._formulas.regions import require_finite
from dune_quasilinear_vem._solver.discrete.boundary import Claims
from dune_quasilinear_vem._space.edges import legendre
from ufl_models._model import Neumann, Robin

_POINT = 1e-9  # of the domain: how closely rough data are followed
_EVEN = 1e-3  # α counts as positive on an edge if it stays above this share of its largest there


def pieces_of_sides(triangles: Triangles, sides: Indices, expressions: Iterable[Any]) -> Pieces:
    """Cut sides where any of the expressions is rough. The pieces' corners are values of s."""
    start, tangent = triangles.corners.ravel()[sides, None], triangles.tangents.ravel()[sides, None]
    whole = Pieces(
        np.arange(len(sides)), start + tangent * [0, 1], np.zeros(len(sides), dtype=bool)
    )
    extent = triangles.cells.extent
    smallest = np.minimum(np.abs(tangent[:, 0]) / 64, NARROWEST * extent)
    cut = smooth_pieces(
        formula_of(*expressions),
        whole.corners,
        smallest,
        _POINT * extent,
        triangles.shape.hull(triangles.polygon[sides // 3]),
    )
    pieces = whole.only(~np.isin(whole.owner, cut.owner)).joined(cut)
    s = ((pieces.corners - start[pieces.owner]) / tangent[pieces.owner]).real
    return Pieces(sides[pieces.owner], np.clip(s, 0, 1), pieces.rough)


class Natural:
    """Flat arrays over the points. An edge inside the domain belongs to one of its two sides."""

    def __init__(self, triangles: Triangles, claims: Claims) -> None:
        self._triangles, degree = triangles, triangles.reference.degree
        along, weights = gauss_rule(degree + 16)  # edges are few
        parts: list[tuple[Any, ...]] = [
            (np.zeros(0, dtype=np.int64), np.zeros(0, dtype=bool), *np.zeros((4, 0)))
        ]
        for condition, edges in claims:
            if isinstance(condition, Neumann | Robin) and edges.size:
                data = condition.alpha if isinstance(condition, Robin) else 0.0, condition.g
                sides, ends, rough = pieces_of_sides(triangles, triangles.side_of(edges), data)
                lengths = np.diff(ends.real)
                s, side = (ends.real[:, :1] + lengths * along).ravel(), np.repeat(sides, len(along))
                x = as_xy(triangles.on_sides(side, s[:, None])[0][:, 0]).T
                alpha, g = require_finite(
                    condition.kind, formula_of(*data)(len(s), {"x": x}), x.copy
                )
                parts.append(
                    (side, np.repeat(rough, len(along)), s, (lengths * weights).ravel(), alpha, g)
                )
        self.side, self.rough, s, ds, self.alpha, self.g = map(
            np.concatenate, zip(*parts, strict=True)
        )
        self.triangle, self.speed = (
            self.side // 3,
            np.abs(triangles.on_sides(self.side, s[:, None])[1][:, 0]),
        )
        self.weights = ds * self.speed
        self.legendre = legendre(s, triangles.widest.degree + 1)
        self._shapes = trace_shapes(degree, s)
        self._unknowns = self.triangle[:, None], triangles.reference.side_unknowns[self.side % 3]
        self._sides, self._which = np.unique(self.side, return_inverse=True)
        self.is_robin = (_EVEN * self._extreme(np.maximum, 0) < self._extreme(np.minimum, np.inf))[
            self._which
        ]

    def _extreme(self, pick: np.ufunc, start: float) -> Reals:
        extremes = np.full(len(self._sides), float(start))
        pick.at(extremes, self._which, self.alpha)
        return extremes

    def integrate(self, values: Reals) -> Reals:
        """Integrate, by triangle."""
        return summed(self.triangle, values * self.weights, len(self._triangles))

    def trace(self, unknowns: Reals) -> Reals:
        """Evaluate a continuous function."""
        return np.einsum("pi,pi->p", unknowns[self._unknowns], self._shapes)

    def add_load(self, load: Reals, values: Reals) -> None:
        """Add the integrals of values times each continuous shape function."""
        np.add.at(load, self._unknowns, (values * self.weights)[:, None] * self._shapes)

    def moments(self, values: Reals, degree: int) -> Reals:
        """Return the moments (sides, degree + 2) of values."""
        moments = np.zeros((3 * len(self._triangles), degree + 2))
        np.add.at(
            moments, self.side, (values * self.weights)[:, None] * self.legendre[:, : degree + 2]
        )
        return moments

    def outflow(self, moments: Reals) -> Reals:
        """Evaluate the outward flux that has these moments by side, summed over both sides."""
        pair = self._triangles.sides[self._triangles.edge.ravel()[self.side]]
        other = pair.sum(axis=1) - self.side
        turned = (-1.0) ** np.arange(moments.shape[1]) * (other >= 0)[:, None]
        return (
            np.einsum(
                "pi,pi->p",
                moments[self.side] + turned * moments[other],
                self.legendre[:, : moments.shape[1]],
            )
            / self.speed
        )

    def masses(self, reference: Reference, *, of_multipliers: bool) -> tuple[Indices, Reals]:
        """Return triangles, and the matrices of α on their outer unknowns."""
        own = np.flatnonzero(self.alpha)
        degree, side = reference.degree, self.side[own] % 3
        if of_multipliers:
            basis, places = self.legendre[own, :degree], side[:, None] * degree + np.arange(degree)
        else:
            basis, places = self._shapes[own], reference.side_unknowns[side] - reference.inner
        triangles, which = np.unique(self.triangle[own], return_inverse=True)
        matrices = np.zeros((len(triangles), 3 * degree, 3 * degree))
        products = np.einsum("p,pi,pj->pij", (self.alpha * self.weights)[own], basis, basis)
        np.add.at(matrices, (which[:, None, None], places[:, :, None], places[:, None]), products)
        return triangles, matrices

    def oscillation(self, defects: Reals) -> Reals:
        """Bound ∫ defect·w by this times ‖∇w‖ by triangle, if its mean on each side is zero.

        The trace identity and Poincaré's h/π give ‖w − w̄‖² ≤ |e|/|T| h² (1/π + 1/π²) ‖∇w‖².
        """
        triangles, own = self._triangles, self._sides // 3
        squares = (
            summed(self._which, defects**2 * self.weights * self.speed, len(own))
            / triangles.areas[own]
        )
        return summed(
            own, triangles.diameters[own] * np.sqrt(squares * (1 + np.pi)) / np.pi, len(triangles)
        )
