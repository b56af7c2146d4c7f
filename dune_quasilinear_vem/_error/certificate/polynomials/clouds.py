"""Points in the helper triangles, and piecewise polynomials at those points."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dune_quasilinear_vem._base.arrays import Indices, Mask, Points, Reals, as_xy, cross
from dune_quasilinear_vem._error.certificate.polynomials.reference import dubiner, rule
from dune_quasilinear_vem._error.certificate.polynomials.triangles import Triangles
from dune_quasilinear_vem._formulas.formula import Formula
from dune_quasilinear_vem._formulas.pieces import NARROWEST, Pieces, smooth_pieces
from dune_quasilinear_vem._formulas.regions import ByRegion, itself
from dune_quasilinear_vem._space.shapes import monomial_count

_BLOCK_POINTS = 16_000
# A rough formula is followed down to this share of its triangle, and around a point to this share
# of the domain.
_PIECE, _POINT = 1 / 8, 1e-6
_ROUGH_DEGREE = 4


class Cloud:
    """Equally many points in each of some triangles. Arrays of points are flat.

    `local` is one row of reference points for all triangles, or a row for each.
    """

    def __init__(
        self,
        triangles: Triangles,
        index: Indices,
        local: Points,
        weights: Reals,
        basis: Reals | None = None,
    ) -> None:
        self.triangles, self.index, self.local = triangles, index, np.atleast_2d(local)
        self._derivatives, self.polygons = triangles.widest.derivatives, triangles.polygon[index]
        self.shape = len(index), self.local.shape[1]
        self.size = math.prod(self.shape)
        self._basis = np.zeros((0, *local.shape)) if basis is None else basis
        self._reference_weights = weights
        # The derivatives of x by ξ and by η.
        a, b = triangles.tangents[index, :1], -triangles.tangents[index, 2:]
        self._points = triangles.corners[index, :1] + a * self.local.real + b * self.local.imag
        self._points, by_x, by_y = triangles.shape.with_derivatives(self.polygons, self._points)
        self.a, self.b = (by_x * side.real + by_y * side.imag for side in (a, b))
        self.det = cross(self.a, self.b)
        self.stretch: Any = cross(by_x, by_y).ravel() if np.ndim(by_x) else 1.0  # of an area
        self.offset: Reals | None = None  # the law keeps it here
        self.weights: Reals = (self.det * weights).ravel()
        self.is_whole = basis is not None  # each row is a whole triangle
        self.rough = False  # whether the data that it was made for are unresolved here

    @property
    def x(self) -> Reals:
        return as_xy(self._points.ravel()).T

    def spread(self, by_row: NDArray[Any]) -> NDArray[Any]:
        """Repeat each row's value, along the last axis, for its points."""
        return np.repeat(by_row, self.shape[1], axis=-1)

    def rows(self, values: Reals) -> Reals:
        """View flat point arrays as (..., triangles, points)."""
        return values.reshape(*values.shape[:-1], *self.shape)

    def integrate(self, values: Reals) -> Reals:
        """Integrate over each row."""
        return np.einsum("...tq,tq->...t", self.rows(values), self.rows(self.weights))

    def _modes(self, count: int) -> Reals:
        if len(self._basis) < count:
            self._basis = dubiner(degree_of(count), self.local.real, self.local.imag)
        return self._basis[:count]

    def _evaluate(self, coefficients: Reals) -> Reals:
        basis = self._modes(coefficients.shape[-1])
        return (
            coefficients @ basis
            if basis.ndim == 2
            else np.einsum("...tm,mtq->...tq", coefficients, basis)
        )

    def _test(self, values: Reals, count: int) -> Reals:
        basis = self._modes(count)
        return values @ basis.T if basis.ndim == 2 else np.einsum("...tq,mtq->...tm", values, basis)

    def values(self, function: Reals) -> Reals:
        """Evaluate a function (all triangles, modes)."""
        return self._evaluate(function[self.index]).ravel()

    def density(self, moments: Reals) -> Reals:
        """Evaluate the polynomial source that has these moments."""
        return (self._evaluate(moments[self.index]) / self.det).ravel()

    def gradient(self, function: Reals) -> Reals:
        """Return the gradient (2, points) of a function."""
        lower = monomial_count(degree_of(function.shape[1]) - 1)
        derivatives = self._derivatives[:, : function.shape[1], :lower]
        return self.physical(*self._evaluate(function[self.index] @ derivatives))

    def physical(self, by_xi: Reals, by_eta: Reals) -> Reals:
        """Turn derivatives by the reference coordinates into a gradient."""
        a, b = self.a / self.det, self.b / self.det
        return np.array(
            [b.imag * by_xi - a.imag * by_eta, a.real * by_eta - b.real * by_xi]
        ).reshape(2, -1)

    def flux(self, field: Reals) -> Reals:
        """Evaluate a flux (all triangles, 2, modes), by Piola's map."""
        first, second = self._evaluate(field[self.index].transpose(1, 0, 2))
        a, b = self.a / self.det, self.b / self.det
        return np.array(
            [a.real * first + b.real * second, a.imag * first + b.imag * second]
        ).reshape(2, -1)

    def moments(self, values: Reals, degree: int) -> Reals:
        """Integrate a scalar times each mode, over each row."""
        return self._test(self.rows(values * self.weights), monomial_count(degree))

    def against_gradients(self, vectors: Reals, degree: int) -> Reals:
        """Integrate a vector times the gradient of each mode, over each row."""
        (x, y), a, b = self.rows(vectors) * self._reference_weights, self.a, self.b
        lower = monomial_count(degree - 1)
        tested = self._test(np.array([b.imag * x - b.real * y, a.real * y - a.imag * x]), lower)
        derivatives = self._derivatives[:, : monomial_count(degree), :lower]
        return tested[0] @ derivatives[0].T + tested[1] @ derivatives[1].T

    def pulled_back(self, tensor: Reals) -> Reals:
        """Return a symmetric tensor (3, points) as the weights of `Reference.products`."""
        xx, xy, yy = self.rows(tensor) * (self._reference_weights / self.det)
        a, b = self.a, self.b

        def form(p: Points, q: Points) -> Reals:
            return (
                xx * (p.imag * q.imag)
                - xy * (p.real * q.imag + p.imag * q.real)
                + yy * (p.real * q.real)
            )

        return np.hstack([form(b, b), -form(a, b), form(a, a)])


def degree_of(modes: int) -> int:
    """Return the degree that has so many modes."""
    return (math.isqrt(8 * modes + 1) - 3) // 2


def chunks(count: int, points: int) -> Iterator[slice]:
    """Divide rows of so many points into blocks that fit the processor's cache."""
    step = max(_BLOCK_POINTS // points, 1)
    return (slice(first, first + step) for first in range(0, count, step))


def plain_clouds(
    triangles: Triangles, degree: int, index: Indices | None = None
) -> Iterator[Cloud]:
    """Yield one rule on whole triangles."""
    index = np.arange(len(triangles)) if index is None else index
    points, weights = rule(degree)
    for own in chunks(len(index), len(points)):
        yield Cloud(triangles, index[own], points, weights, triangles.widest.values(degree))


class Cover:
    """A rule of high degree, on triangles that are cut into pieces where formulas are rough."""

    def __init__(
        self,
        triangles: Triangles,
        degree: int,
        shapes: Iterable[ByRegion],
        index: Indices | None = None,
        cut: Pieces | None = None,
    ) -> None:
        """`cut` replaces some triangles by pieces from the start."""
        self._triangles, self.degree = triangles, degree
        index = np.arange(len(triangles)) if index is None else index
        pieces = Pieces(index, triangles.corners[index], np.zeros(len(index), dtype=bool))
        if cut is not None:
            pieces = pieces.only(~np.isin(index, cut.owner)).joined(
                cut.only(np.isin(cut.owner, index))
            )
        for data in shapes:
            for number, formula in enumerate(data.formulas(itself)):
                if "x" in formula.needs:
                    pieces = self._cut(
                        pieces, formula, data.index[triangles.polygon[pieces.owner]] == number
                    )
        is_whole = (np.bincount(pieces.owner)[pieces.owner] == 1) & ~pieces.rough
        self._whole, self._pieces = pieces.owner[is_whole], pieces.only(~is_whole)

    def _cut(self, pieces: Pieces, formula: Formula, concerned: Mask) -> Pieces:
        triangles, own = self._triangles, np.flatnonzero(concerned)
        extent = triangles.cells.extent
        smallest = np.minimum(
            _PIECE * triangles.diameters[pieces.owner[own]], 2 * NARROWEST * extent
        )
        finer = smooth_pieces(
            formula,
            pieces.corners[own],
            smallest,
            _POINT * extent,
            triangles.shape.hull(triangles.polygon[pieces.owner[own]]),
        )
        if not finer.owner.size:
            return pieces
        parents, kept = own[finer.owner], np.ones(len(pieces.owner), dtype=bool)
        kept[parents] = False
        return pieces.only(kept).joined(
            Pieces(pieces.owner[parents], finer.corners, finer.rough | pieces.rough[parents])
        )

    def clouds(self, more: int = 0) -> Iterator[Cloud]:
        """Yield the rule, with its degree raised by `more`."""
        triangles = self._triangles
        yield from plain_clouds(triangles, self.degree + more, self._whole)
        for rough in (False, True):
            pieces = self._pieces.only(self._pieces.rough == rough)
            points, weights = rule((_ROUGH_DEGREE if rough else min(self.degree, 10)) + more)
            for own in chunks(len(pieces.owner), len(points)):
                a, b, c = triangles.local(pieces.owner[own], pieces.corners[own]).T[:, :, None]
                local = a + (b - a) * points.real + (c - a) * points.imag
                cloud = Cloud(
                    triangles, pieces.owner[own], local, np.abs(cross(b - a, c - a)) * weights
                )
                cloud.rough = rough
                yield cloud
