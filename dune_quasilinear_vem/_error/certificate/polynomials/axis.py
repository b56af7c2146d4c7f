"""Triangles that touch an axis x[k] = 0, and how a function behaves towards it."""

from collections.abc import Callable

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Mask, Reals, as_xy
from dune_quasilinear_vem._base.gauss import gauss_rule
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud
from dune_quasilinear_vem._error.certificate.polynomials.reference import CORNERS
from dune_quasilinear_vem._error.certificate.polynomials.triangles import LATTICE, Triangles

_ON_THE_AXIS = 1e-14  # of the domain's extent, as rounding leaves it
# A whole power of r changes by at least a hundred between these two shares of a triangle.
_SHALLOW, _DEEP, _CHANGE = 1e-5, 1e-7, 10
_INSIDE = LATTICE + 1e-3 * (CORNERS.mean() - LATTICE)


class Axis:
    """`corners` tells which corners lie on it. `weight` is r over its largest there, by corner."""

    def __init__(self, triangles: Triangles, coordinate: Indices) -> None:
        """`coordinate` is k for each triangle, or -1 where an axis does not matter."""
        self._triangles, self._coordinate = triangles, coordinate
        self.corners = np.zeros((len(triangles), 3), dtype=bool)
        self.weight = np.ones((len(triangles), 3))
        if (own := np.flatnonzero(coordinate >= 0)).size:
            true = as_xy(triangles.shape(triangles.polygon[own], triangles.corners[own]))
            radii = true[np.arange(len(own)), :, coordinate[own]]
            radii[np.abs(radii) <= _ON_THE_AXIS * triangles.cells.extent] = 0
            touches = (radii.min(axis=1) == 0) & (radii.max(axis=1) > 0)
            own, radii = own[touches], radii[touches]
            self.corners[own], self.weight[own] = radii == 0, radii / radii.max(axis=1)[:, None]
        self.touches: Mask = np.asarray(self.corners.any(axis=1))
        self.sides: Mask = (self.corners & np.roll(self.corners, -1, axis=1)).ravel()

    def radii(self, own: Indices) -> tuple[Reals, Reals]:
        """Return the least of r/weight and the largest r, on triangles that touch the axis."""
        cloud = Cloud(self._triangles, own, _INSIDE, np.ones(len(_INSIDE)))
        r = cloud.x[cloud.spread(self._coordinate[own]), np.arange(cloud.size)]
        ratios = cloud.rows(r / cloud.linear(self.weight))
        return ratios.min(axis=1), ratios.max(axis=1)

    def order(self, function: Callable[[Cloud], Reals]) -> Reals:
        """Return by triangle 1 if a function vanishes at the axis, -1 for a pole, and else 0.

        Only whole powers of r get this far: any other pole counts as rough.
        """
        orders, index = np.ones(len(self.touches)), np.flatnonzero(self.touches)
        if not index.size:
            return orders
        on_axis = self.corners[index]
        first, last = CORNERS[on_axis.argmax(axis=1)], CORNERS[2 - on_axis[:, ::-1].argmax(axis=1)]
        along = gauss_rule(self._triangles.reference.degree + 1)[0]
        feet = first[:, None] + (last - first)[:, None] * along
        sizes = []
        for depth in (_SHALLOW, _DEEP):
            local = feet + depth * (CORNERS.mean() - feet)
            cloud = Cloud(self._triangles, index, local, np.ones(len(along)))
            sizes.append(np.abs(cloud.rows(np.atleast_2d(function(cloud)))).max(axis=(0, 2)))
        shallow, deep = sizes
        orders[index] = np.where(
            _CHANGE * deep <= shallow, 1, np.where(deep <= _CHANGE * shallow, 0, -1)
        )
        return orders
