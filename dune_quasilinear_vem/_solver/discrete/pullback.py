"""The true domain as a block of straight polygons sees it.

With J the derivative of the map to the true shape, the law gets J⁻ᵀG less the offset. Its flux
comes back as det J·J⁻¹σ, and a source as det J·f. The equation keeps its form.
"""

from typing import Any

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._formulas.regions import ByRegion, itself, require_finite
from dune_quasilinear_vem._mesh.polygons.shape import Shape
from dune_quasilinear_vem._native.modules import kernels
from dune_quasilinear_vem._space.bending import bend, determinants
from dune_quasilinear_vem._space.block import Block


class Pullback:
    """The `Sites` of a block, at their true places."""

    def __init__(self, block: Block, shape: Shape, offset: ByRegion | None) -> None:
        self._block, self.spread = block, block.spread
        self.polygons, self.starts, self.size = block.polygons, block.starts, block.size
        self._jacobians: Reals | None = None
        self.det: Any = 1.0
        if shape.bends(block.polygons):
            self._true = np.array(block.x, order="C")
            identities = np.outer([1, 0, 0, 1], np.ones(len(block.starts) - 1))
            self._jacobians = bend(shape, block.polygons, block.starts, self._true, identities)
            self.det = determinants(self._jacobians)
        self.offset = None
        if offset is not None:
            self.offset = require_finite("offset", offset(itself, self), lambda: self.x)

    @property
    def x(self) -> Reals:
        return self._block.x if self._jacobians is None else self._true

    def gradient(self, straight: Reals) -> Reals:
        """Return the true gradient."""
        if self._jacobians is None:
            return straight
        return kernels().push_gradients(self._jacobians, straight)

    def for_law(self, straight: Reals) -> Reals:
        """Return the true gradient less the offset."""
        return (
            self.gradient(straight)
            if self.offset is None
            else self.gradient(straight) - self.offset
        )

    def flux(self, true: Reals) -> Reals:
        """Pull a flux back."""
        return true if self._jacobians is None else kernels().pull_fluxes(self._jacobians, true)

    def tangent(self, true: Reals) -> Reals:
        """Pull a symmetric tensor (3, points) back."""
        return true if self._jacobians is None else kernels().pull_tensors(self._jacobians, true)
