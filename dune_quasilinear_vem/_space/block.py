"""Points in polygons, and polynomials at those points."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dune_quasilinear_vem._base.arrays import Indices, Reals
from dune_quasilinear_vem._native.modules import kernels


@dataclass(frozen=True)
class Block:
    """The points of some polygons. `xi` and `eta` are coordinates in each polygon's own frame."""

    polygons: slice | Indices
    points: slice  # within the whole rule
    starts: Indices
    xi: Reals
    eta: Reals
    weights: Reals
    locate: Callable[[], Reals]

    @property
    def size(self) -> int:
        return len(self.weights)

    @property
    def x(self) -> Reals:
        """The coordinates, as a (2, points) array. Most laws never ask, so they are not kept."""
        return self.locate()

    def spread(self, by_polygon: NDArray[Any]) -> NDArray[Any]:
        """Repeat each polygon's value, along the last axis, for its points."""
        return np.repeat(by_polygon, np.diff(self.starts), axis=-1)

    def evaluate(self, coefficients: Reals) -> Reals:
        """Return the values (k, points) of polynomials (polygons, k, monomials)."""
        return kernels().evaluate(coefficients, self.xi, self.eta, self.starts)

    def moments(self, values: Reals, degree: int) -> Reals:
        """Integrate values (k, points) times each monomial, giving (polygons, k, monomials)."""
        return kernels().moments(values, self.xi, self.eta, self.weights, self.starts, degree)

    def integrate(self, values: Reals) -> Reals:
        """Integrate values (k, points), giving (k, polygons)."""
        return np.add.reduceat(values * self.weights, self.starts[:-1], axis=-1)
