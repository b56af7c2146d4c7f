r"""The map F from the straight polygons to their true shape.

  c            A *patch* is a triangle of the first mesh whose side ab is curved. With its
 / \           barycentric coordinates λ and s = (1 + λb − λa)/2,
a---b              F(x) = x + λa λb e(s),      e(s) = (curve(s) − chord(s)) / (s (1 − s)).
 `-´           F is a polynomial there, and moves neither the other sides nor other polygons.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import shapely
from numpy.polynomial import chebyshev

from dune_quasilinear_vem._base.arrays import Indices, Mask, Points, Reals, as_xy, cross, dot

Hull: TypeAlias = Callable[[Indices, Points], Points]


@dataclass(frozen=True, eq=False)
class Shape:
    """`patch` is each polygon's, or -1. `series` has Chebyshev's coefficients of e in 2s − 1."""

    patch: Indices
    corners: Points  # (patches, 3)
    series: Points  # (patches, terms)

    @property
    def is_curved(self) -> bool:
        return len(self.corners) > 0

    def inherited(self, parents: Indices) -> "Shape":
        """Return the same map on a refined mesh."""
        return replace(self, patch=self.patch[parents]) if self.is_curved else self

    def bends(self, polygons: Indices | slice) -> bool:
        """Tell whether F moves any of these polygons."""
        return self.is_curved and bool((self.patch[polygons] >= 0).any())

    @cached_property
    def _with_slopes(self) -> Reals:
        """(patches, terms, 4): the series of e and of its derivative, each as x and y."""
        slopes = chebyshev.chebder(np.pad(self.series, ((0, 0), (0, 1))), axis=1)
        return np.stack([self.series, slopes], axis=-1).astype(complex, order="C").view(float)

    def _coordinates(self, patches: Indices, points: Points) -> tuple[Reals, Reals, Points, Points]:
        """Return λa and λb at points (patches, n), and their gradients."""
        a, b, c = self.corners[patches].T[:, :, None]
        to_a, to_b = 1j * (c - b) / cross(b - a, c - a), 1j * (a - c) / cross(b - a, c - a)
        return dot(to_a, points - b), dot(to_b, points - a), to_a, to_b

    def on_patches(self, patches: Indices, points: Points) -> tuple[Points, Points, Points]:
        """Return F, ∂F/∂x and ∂F/∂y at points (patches, n)."""
        la, lb, to_a, to_b = self._coordinates(patches, points)
        terms = chebyshev.chebvander(lb - la, self.series.shape[1] - 1)
        e, slope = np.moveaxis((terms @ self._with_slopes[patches]).view(complex), -1, 0)
        by_a, by_b = lb * (e - la * slope), la * (e + lb * slope)
        return (
            points + la * lb * e,
            1 + by_a * to_a.real + by_b * to_b.real,
            1j + by_a * to_a.imag + by_b * to_b.imag,
        )

    def with_derivatives(self, polygons: Indices, points: Points) -> tuple[Points, Any, Any]:
        """Return F, ∂F/∂x and ∂F/∂y at one point, or one row of points, in each polygon."""
        if not self.bends(polygons):
            return points, 1 + 0j, 1j
        rows, flat = np.flatnonzero(self.patch[polygons] >= 0), points.reshape(len(polygons), -1)
        result = np.array([flat, np.ones_like(flat), np.full_like(flat, 1j)])
        result[:, rows] = self.on_patches(self.patch[polygons[rows]], flat[rows])
        true, by_x, by_y = result.reshape(3, *points.shape)
        return true, by_x, by_y

    def __call__(self, polygons: Indices, points: Points) -> Points:
        return self.with_derivatives(polygons, points)[0]

    def along(self, polygons: Indices, points: Points, tangents: Points) -> tuple[Points, Points]:
        """Return F at points, and the images of tangents there."""
        true, by_x, by_y = self.with_derivatives(polygons, points)
        return true, np.broadcast_to(by_x * tangents.real + by_y * tangents.imag, points.shape)

    def hull(self, polygons: Indices) -> Hull | None:
        """Return a function of simplices in these polygons: points around their images."""
        if not self.bends(polygons):
            return None

        def around(owners: Indices, corners: Points) -> Points:
            ahead = np.roll(corners, -1, axis=1)
            ends, middles = (self(polygons[owners], p) for p in (corners, (corners + ahead) / 2))
            return np.hstack([ends, 2 * middles - (ends + np.roll(ends, -1, axis=1)) / 2])

        return around

    def inverse(self, points: Points, reach: float) -> tuple[Points, Mask]:
        """Return the straight points, and which of them lie in a patch or within `reach` of one."""
        patches = np.arange(len(self.corners))
        a, b, c = self.corners.T[:, :, None]
        outlines = np.hstack([self.on_patches(patches, a + (b - a) * np.linspace(0, 1, 9))[0], c])
        margin = 0.05 * np.abs(b - a)[:, 0] + reach
        (left, low), (right, high) = (
            as_xy(outlines).min(axis=1).T - margin,
            as_xy(outlines).max(axis=1).T + margin,
        )
        which, patches = shapely.STRtree(shapely.box(left, low, right, high)).query(
            shapely.points(as_xy(points))
        )
        wanted, guess = points[which, None], self.corners[patches].mean(axis=1, keepdims=True)
        with np.errstate(all="ignore"):  # Newton's method may run away from a point outside
            for _ in range(12):
                true, by_x, by_y = self.on_patches(patches, guess)
                miss = wanted - true
                guess = guess + (cross(miss, by_y) + 1j * cross(by_x, miss)) / cross(by_x, by_y)
            la, lb, to_a, to_b = self._coordinates(patches, guess)
            depth = np.minimum(
                np.minimum(la / abs(to_a), lb / abs(to_b)), (1 - la - lb) / abs(to_a + to_b)
            )
            inside = np.flatnonzero((depth >= -reach) & (np.abs(miss) <= reach))
        inside = inside[np.argsort(depth[inside, 0])]  # the deepest is written last
        straight, found = points.copy(), np.zeros(len(points), dtype=bool)
        straight[which[inside]], found[which[inside]] = guess[inside, 0], True
        return straight, found


STRAIGHT = Shape(
    np.zeros(0, dtype=np.int64), np.zeros((0, 3), dtype=complex), np.zeros((0, 1), dtype=complex)
)
