"""Quadrature rules on polygons, in blocks that are small enough for the processor's cache."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise

import numpy as np

from dune_quasilinear_vem._base.arrays import (
    Indices,
    Points,
    Reals,
    as_xy,
    cross,
    ranges,
    starts_of,
)
from dune_quasilinear_vem._base.gauss import gauss_rule
from dune_quasilinear_vem._native.modules import kernels
from dune_quasilinear_vem._space.block import Block
from dune_quasilinear_vem._space.space import Space

MAX_DEGREE = 13  # dune-fem has no higher rule on triangles
_BLOCK_POINTS = 12_000


def rule_degree(degree: int) -> int:
    """Skip dune-fem's rules with a negative weight (7) or with points outside the triangle (11)."""
    return degree + 1 if degree in (7, 11) else degree


def off_the_edges(degree: int) -> int:
    """Return a degree whose rule has no points on the edges, as dune-fem's highest has."""
    return degree if degree < 11 else max(degree, MAX_DEGREE + 1)


@cache
def triangle_rule(degree: int) -> tuple[Reals, Reals]:
    """Return points (2, n) and weights on the reference triangle."""
    if degree > MAX_DEGREE:  # Gauss's rule on a square with one side collapsed
        s, w = gauss_rule(degree // 2 + 1)
        return np.array([np.repeat(s, len(s)), np.outer(1 - s, s).ravel()]), np.outer(
            w * (1 - s), w
        ).ravel()
    x, y, weights = kernels().triangle_rule(rule_degree(degree))
    # The highest rule has points on the edges, where data may jump or be singular.
    barycentric = np.maximum([1 - x - y, x, y], 1e-14)
    return barycentric[1:] / barycentric.sum(axis=0), weights


@dataclass(frozen=True)
class Quadrature:
    """A rule for all polygons, or for some, as a sequence of blocks."""

    blocks: list[Block]
    starts: Indices

    def __iter__(self) -> Iterator[Block]:
        return iter(self.blocks)

    @classmethod
    def in_polygons(
        cls, space: Space, degree: int, polygons: Indices | None = None
    ) -> "Quadrature":
        """Return a rule on the helper triangles: dune-fem's, as far as it has one."""
        cells = space.cells
        counts, triangles = cells.counts - 2, space.triangles
        if polygons is not None:
            triangles = triangles[ranges(starts_of(counts)[polygons], counts[polygons])]
            counts = counts[polygons]
        a, b, c = cells.local[triangles.T]
        rule = triangle_rule(degree)
        return cls._on_simplices(space, triangles, cross(b - a, c - a), counts, rule, polygons)

    @classmethod
    def on_edges(cls, space: Space, count: int) -> "Quadrature":
        """Return Gauss's rule on the edge of each corner."""
        cells = space.cells
        ends = np.column_stack([np.arange(len(cells.next)), cells.next])
        along, weights = gauss_rule(count)
        rule = along[None], weights
        return cls._on_simplices(space, ends, np.abs(cells.tangents), cells.counts, rule, None)

    @classmethod
    def at_centroids(cls, space: Space) -> "Quadrature":
        """Return the rule with one point in each polygon."""
        cells = space.cells
        starts, zeros = np.arange(len(cells) + 1), np.zeros(len(cells))
        every = slice(0, len(cells))
        block = Block(
            every, every, starts, zeros, zeros, cells.areas, lambda: as_xy(cells.centroids).T
        )
        return cls([block], starts)

    @classmethod
    def _on_simplices(
        cls,
        space: Space,
        corners: Indices,
        measures: Reals,
        counts: Indices,
        rule: tuple[Reals, Reals],
        polygons: Indices | None,
    ) -> "Quadrature":
        local, weights = rule
        first = starts_of(counts)
        starts = first * len(weights)
        cuts = np.searchsorted(starts, np.arange(0, starts[-1], _BLOCK_POINTS))
        cuts = np.unique(np.append(cuts, len(counts))).tolist()
        framed, actual = space.framed_corners, space.cells.points[space.cells.vertex]
        blocks = []
        for a, b in pairwise(cuts):
            own = slice(first[a], first[b])
            xi, eta = _mapped(framed, corners[own], local)
            blocks.append(
                Block(
                    slice(a, b) if polygons is None else polygons[a:b],
                    slice(starts[a], starts[b]),
                    starts[a : b + 1] - starts[a],
                    xi,
                    eta,
                    np.dot(measures[own, None], weights[None]).ravel(),
                    partial(_mapped, actual, corners[own], local),
                )
            )
        return cls(blocks, starts)


def _mapped(positions: Points, corners: Indices, local: Reals) -> Reals:
    """Map local coordinates into simplices, as the first corner plus multiples of the sides."""
    points = positions[corners]
    points[:, 1:] -= points[:, :1]
    factors = np.concatenate([np.ones((1, local.shape[1])), local])
    return np.dot(np.concatenate([points.real, points.imag]), factors).reshape(2, -1)


def points_block(space: Space, polygons: Indices, points: Points) -> Block:
    """Return a block of single points, each in the given polygon."""
    framed = space.to_frames(polygons, points)
    starts, ones = np.arange(len(points) + 1), np.ones(len(points))
    every = slice(0, len(points))
    return Block(polygons, every, starts, framed.real, framed.imag, ones, lambda: as_xy(points).T)


def triangles_block(space: Space, polygons: Indices, corners: Points, degree: int) -> Block:
    """Return a rule on any triangles (n, 3), which are sorted by the polygons that hold them."""
    local, weights = triangle_rule(degree)
    a, b, c = corners.T[:, :, None]
    points = (a + local[0] * (b - a) + local[1] * (c - a)).ravel()
    framed = space.to_frames(np.repeat(polygons, len(weights)), points)
    own, counts = np.unique(polygons, return_counts=True)
    return Block(
        own,
        slice(0, len(points)),
        starts_of(counts) * len(weights),
        framed.real,
        framed.imag,
        (cross(b - a, c - a) * weights).ravel(),
        lambda: as_xy(points).T,
    )


def along_edges(space: Space, edges: Indices, s: Reals) -> tuple[Points, Points]:
    """Return the true points (edges, n) at s from each edge's lower vertex, and the tangents."""
    cells = space.cells
    low, high = cells.points[cells.edges[edges]].T[:, :, None]
    polygons = cells.polygon[cells.edge_corner[edges]] if space.shape.is_curved else edges
    return space.shape.along(polygons, np.where(s == 1, high, low + s * (high - low)), high - low)
