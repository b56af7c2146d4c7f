"""The true domain as a block of straight polygons sees it.

With J the derivative of the map to the true shape, the law gets J⁻ᵀG less the offset. Its flux
comes back as det J·J⁻¹σ, and a source as det J·f. The equation keeps its form.
"""

from typing import Any

import numpy as np

from dune_quasilinear_vem._base.arrays import Points, Reals, as_points, as_xy, cross
from dune_quasilinear_vem._formulas.regions import ByRegion, itself, require_finite
from dune_quasilinear_vem._mesh.polygons.shape import Shape
from dune_quasilinear_vem._space.block import Block


class Pullback:
    """The `Sites` of a block, at their true places."""

    def __init__(self, block: Block, shape: Shape, offset: ByRegion | None) -> None:
        self._block, self.polygons, self.size, self.spread = (
            block,
            block.polygons,
            block.size,
            block.spread,
        )
        self._true: Points | None = None
        self.det: Any = 1.0
        if shape.bends(block.polygons):
            polygons = block.spread(
                np.arange(len(shape.patch))[block.polygons]
                if isinstance(block.polygons, slice)
                else block.polygons
            )
            self._true, by_x, by_y = shape.with_derivatives(polygons, as_points(block.x.T))
            self.det = cross(by_x, by_y)
            self._inverse = np.array([[by_y.imag, -by_y.real], [-by_x.imag, by_x.real]]) / self.det
        self.offset = None
        if offset is not None:
            self.offset = require_finite("offset", offset(itself, self), lambda: self.x)

    @property
    def x(self) -> Reals:
        return self._block.x if self._true is None else as_xy(self._true).T

    def gradient(self, straight: Reals) -> Reals:
        """Return the true gradient."""
        return straight if self._true is None else np.einsum("ijn,in->jn", self._inverse, straight)

    def for_law(self, straight: Reals) -> Reals:
        """Return the true gradient less the offset."""
        return (
            self.gradient(straight)
            if self.offset is None
            else self.gradient(straight) - self.offset
        )

    def flux(self, true: Reals) -> Reals:
        """Pull a flux back."""
        return (
            true if self._true is None else np.einsum("ijn,jn->in", self._inverse, true) * self.det
        )

    def tangent(self, true: Reals) -> Reals:
        """Pull a symmetric tensor (3, points) back."""
        if self._true is None:
            return true
        (a, b), (c, d) = self._inverse
        xx, xy, yy = true * self.det
        return np.array(
            [
                a * a * xx + 2 * a * b * xy + b * b * yy,
                a * c * xx + (a * d + b * c) * xy + b * d * yy,
                c * c * xx + 2 * c * d * xy + d * d * yy,
            ]
        )
