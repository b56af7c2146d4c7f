"""Points in the helper triangles, and piecewise polynomials at those points."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from dune_quasilinear_vem._base.arrays import Indices, Points, Reals, as_xy
from dune_quasilinear_vem._error.certificate.polynomials.reference import (
    degree_of,
    dubiner,
    on_side,
    rule,
)
from dune_quasilinear_vem._error.certificate.polynomials.triangles import Triangles
from dune_quasilinear_vem._formulas.formula import Formula
from dune_quasilinear_vem._formulas.intervals import Range
from dune_quasilinear_vem._formulas.regions import by_formula, require_finite
from dune_quasilinear_vem._native.modules import kernels
from dune_quasilinear_vem._space.bending import bend, determinants
from dune_quasilinear_vem._space.edges import legendre
from dune_quasilinear_vem._space.shapes import monomial_count

_BLOCK_POINTS = 16_000
Kept = TypeVar("Kept")


@dataclass(frozen=True, eq=False)
class Datum:
    """Functions of x, by polygon or by side. A value that is not finite is refused under `name`."""

    name: str | None
    values: list[Formula]
    shapes: list[Formula]  # rough wherever the values are
    index: Indices
    inputs: Callable[["Cloud"], dict[str, Reals]] | None = None  # any symbols beside x
    follows_inputs: bool = False  # whether roughness in those counts too
    # For functions of t: in place of interval arithmetic, each formula's own enclosure, or None.
    enclosures: list[Callable[[Indices, Reals, Reals], Range] | None] | None = None
    margins: dict[str, Reals] | None = None  # by triangle, how far each of them may be off

    @property
    def depends_on_x(self) -> bool:
        return any("x" in formula.needs for formula in self.shapes)

    def evaluate(self, cloud: "Cloud") -> Reals:
        """Return the values (components, points)."""
        inputs = self.inputs(cloud) if self.inputs else {}
        if any("x" in formula.needs for formula in self.values):
            inputs["x"] = cloud.x
        values = by_formula(self.values, self.index[cloud.keys], cloud, inputs)
        return require_finite(self.name, values, lambda: cloud.x) if self.name else values


class Key:
    """Clouds remember values under this, for as long as it lives."""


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
        self.starts = np.arange(len(index) + 1) * self.shape[1]
        # For each row, or for each point if any row is curved.
        self._jacobians = triangles.jacobians[:, index]
        self.det: Reals = 2 * triangles.areas[index, None]
        self.stretch: Any = 1.0  # of an area
        if triangles.shape.bends(self.polygons):
            self._jacobians = bend(
                triangles.shape, self.polygons, self.starts, self.x, self._jacobians
            )
            straight, self.det = self.det, self.rows(determinants(self._jacobians))
            self.stretch = (self.det / straight).ravel()
        self.weights: Reals = (self.det * weights).ravel()
        self.owners = index  # what each row's integral is credited to
        self.keys = self.polygons  # by which each row finds its data
        self.is_whole = basis is not None  # each row is a whole triangle
        self.extremes: dict[Datum, Reals] = {}  # which stand in for samples, while they are set
        self._known: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()

    @cached_property
    def x(self) -> Reals:
        triangles, local = self.triangles, self.local
        origins = as_xy(triangles.corners[self.index, 0]).T[:, :, None]
        by_xi, by_eta = triangles.jacobians[:, self.index].reshape(2, 2, -1, 1)
        x = np.multiply(by_xi, local.real.copy(), order="C")
        x += by_eta * local.imag.copy()
        x += origins
        return x.reshape(2, -1)

    def remembered(self, owner: object, compute: Callable[["Cloud"], Kept]) -> Kept:
        """Compute an object's values here only once. Callers must not change them."""
        if owner not in self._known:
            self._known[owner] = compute(self)
        return self._known[owner]

    def sampled(self, datum: "Datum") -> Reals:
        """Return a datum's values (components, points)."""
        return self.remembered(datum, datum.evaluate)

    def data(self, datum: "Datum") -> Reals:
        """Return the same, or the end of their range that an integral is trying."""
        return self.extremes[datum] if datum in self.extremes else self.sampled(datum)

    def groups(self, labels: Indices) -> Iterator[tuple[int, Any]]:
        """Yield each label that the cloud's triangles have, with its points."""
        own = labels[self.index]
        if own.min() == own.max():
            yield int(own[0]), slice(None)
            return
        for label in np.unique(own).tolist():
            rows = np.flatnonzero(own == label)
            if rows[-1] - rows[0] < len(rows):  # a slice copies nothing
                yield label, slice(self.starts[rows[0]], self.starts[rows[-1] + 1])
            else:
                yield label, (self.starts[rows, None] + np.arange(self.shape[1])).ravel()

    def linear(self, at_corners: Reals) -> Reals:
        """Evaluate the function that is linear in each triangle, from its values (triangles, 3)."""
        first, second, third = at_corners[self.index].T[:, :, None]
        return (
            first + (second - first) * self.local.real + (third - first) * self.local.imag
        ).ravel()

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
        return self.physical(self._evaluate(function[self.index] @ derivatives))

    def physical(self, derivatives: Reals) -> Reals:
        """Turn derivatives (2, ...) by the reference coordinates into a gradient."""
        return kernels().push_gradients(self._jacobians, derivatives)

    def flux(self, field: Reals) -> Reals:
        """Evaluate a flux (all triangles, 2, modes), by Piola's map."""
        on_reference = self._evaluate(field[self.index].transpose(1, 0, 2))
        return kernels().push_fluxes(self._jacobians, on_reference)

    def moments(self, values: Reals, degree: int) -> Reals:
        """Integrate a scalar times each mode, over each row."""
        return self._test(self.rows(values * self.weights), monomial_count(degree))

    def against_gradients(self, vectors: Reals, degree: int) -> Reals:
        """Integrate a vector times the gradient of each mode, over each row."""
        pulled = self.rows(kernels().pull_fluxes(self._jacobians, vectors))
        lower = monomial_count(degree - 1)
        tested = self._test(pulled * self._reference_weights, lower)
        derivatives = self._derivatives[:, : monomial_count(degree), :lower]
        return tested[0] @ derivatives[0].T + tested[1] @ derivatives[1].T

    def pulled_back(self, tensor: Reals) -> Reals:
        """Return a symmetric tensor (3, points) as the weights of `Reference.products`."""
        pulled = self.rows(kernels().pull_tensors(self._jacobians, tensor))
        return np.hstack(list(pulled * self._reference_weights))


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


class SideCloud(Cloud):
    """Points at s along sides. The weights are for s, and `speed` turns them into lengths."""

    def __init__(self, triangles: Triangles, sides: Indices, s: Reals, weights: Reals) -> None:
        super().__init__(triangles, sides // 3, on_side(sides[:, None] % 3, s), weights)
        self.owners, self.s, self.weights = sides, s, weights.ravel()
        self.keys = sides
        self.speed: Reals = np.abs(triangles.on_sides(sides, s)[1]).ravel()

    def series(self, coefficients: Reals) -> Reals:
        """Evaluate Legendre series (all sides, terms) in s."""
        basis = legendre(self.s, coefficients.shape[1] - 1)
        return np.einsum("pqi,pi->pq", basis, coefficients[self.owners]).ravel()
