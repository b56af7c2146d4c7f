"""The geometry and connectivity of polygons, as flat arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from dune_quasilinear_vem._base.arrays import (
    EPS,
    Indices,
    Mask,
    Points,
    Reals,
    as_xy,
    cross,
    dot,
    ranges,
    rows_of,
    starts_of,
    successors,
)

_STRAIGHT_ANGLE = 1e-6


@dataclass(frozen=True, eq=False)
class Cells:
    """Unchecked polygons. A *corner* is one vertex of one polygon, and begins one of its edges."""

    points: Points
    starts: Indices
    vertex: Indices  # by corner

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __reduce__(self) -> tuple[Any, ...]:
        return Cells, (self.points, self.starts, self.vertex)  # without what is cached

    def release(self) -> None:
        """Free what is cached."""
        for name in vars(self).keys() - {"points", "starts", "vertex"}:
            vars(self).pop(name, None)

    def sum(self, by_corner: NDArray[Any]) -> NDArray[Any]:
        """Add up values over the corners of each polygon."""
        return np.add.reduceat(by_corner, self.starts[:-1])

    def any(self, by_corner: Mask) -> Mask:
        """Tell which polygons have a true value at some corner."""
        return np.logical_or.reduceat(by_corner, self.starts[:-1])

    def corners_of(self, polygons: Indices) -> Indices:
        """List the corners of these polygons."""
        return ranges(self.starts[polygons], self.counts[polygons])

    def subset(self, polygons: Indices) -> "Cells":
        """Return these polygons alone, on the same points."""
        starts = starts_of(self.counts[polygons])
        return Cells(self.points, starts, self.vertex[self.corners_of(polygons)])

    def keeping(self, corners: Mask) -> "Cells":
        """Return the polygons with these corners alone."""
        counts = np.bincount(self.polygon[corners], minlength=len(self))
        return Cells(self.points, starts_of(counts), self.vertex[corners])

    @cached_property
    def counts(self) -> Indices:
        return np.diff(self.starts)

    @cached_property
    def polygon(self) -> Indices:
        return rows_of(self.counts)

    @cached_property
    def next(self) -> Indices:
        return successors(self.starts)

    @cached_property
    def previous(self) -> Indices:
        previous = np.arange(-1, len(self.vertex) - 1)
        previous[self.starts[:-1]] = self.starts[1:] - 1
        return previous

    @cached_property
    def origins(self) -> Points:
        """The first vertex of each polygon."""
        return self.points[self.vertex[self.starts[:-1]]]

    @cached_property
    def local(self) -> Points:
        """Corners as seen from their polygon's origin, so that its position costs no digits."""
        return self.points[self.vertex] - np.repeat(self.origins, self.counts)

    @cached_property
    def tangents(self) -> Points:
        """The vector from each corner to the next."""
        return self.local[self.next] - self.local

    @cached_property
    def areas(self) -> Reals:
        return self.sum(cross(self.local, self.tangents)) / 2

    @cached_property
    def local_centroids(self) -> Points:
        moments = cross(self.local, self.tangents) * (2 * self.local + self.tangents)
        return np.asarray(self.sum(moments) / (6 * self.areas))

    @property
    def centroids(self) -> Points:
        return self.origins + self.local_centroids

    @cached_property
    def extent(self) -> float:
        """The longer side of the domain's bounding box."""
        return float(max(np.ptp(self.points.real), np.ptp(self.points.imag)))

    @cached_property
    def diameters(self) -> Reals:
        farthest = np.abs(self.tangents)
        corners, partners = np.arange(len(self.vertex)), self.next
        for gap in range(2, int(self.counts.max()) // 2 + 1):
            going_on = self.counts[self.polygon[corners]] >= 2 * gap
            corners, partners = corners[going_on], self.next[partners[going_on]]
            distances = np.abs(self.local[partners] - self.local[corners])
            farthest[corners] = np.maximum(farthest[corners], distances)
        return np.maximum.reduceat(farthest, self.starts[:-1])

    @cached_property
    def straight(self) -> Mask:
        """The corners at which the boundary goes straight on, such as hanging nodes."""
        ahead, lengths = self.tangents, np.abs(self.tangents)
        behind, behind_lengths = ahead[self.previous], lengths[self.previous]
        rounding = 4 * EPS * np.abs(self.points)[self.vertex] * (lengths + behind_lengths)
        slack = _STRAIGHT_ANGLE * lengths * behind_lengths + rounding
        return (np.abs(cross(behind, ahead)) <= slack) & (dot(behind, ahead) > 0)

    @property
    def convex(self) -> Mask:
        return ~self.any((cross(self.tangents[self.previous], self.tangents) < 0) & ~self.straight)

    @property
    def pairs(self) -> Indices:
        """The two vertices of the edge that each corner begins."""
        return np.column_stack([self.vertex, self.vertex[self.next]])

    def keys(self, a: Indices, b: Indices) -> Indices:
        """Return one number for each unordered pair of vertices."""
        return np.minimum(a, b) * len(self.points) + np.maximum(a, b)

    @cached_property
    def _connectivity(self) -> tuple[Indices, Indices, Indices]:
        keys = self.keys(self.vertex, self.vertex[self.next])
        order = np.argsort(keys)
        keys = keys[order]
        first = np.append(True, keys[1:] != keys[:-1])
        edge = np.empty_like(order)
        edge[order] = np.cumsum(first) - 1
        twin = np.full_like(order, -1)
        second = np.flatnonzero(~first)
        twin[order[second]], twin[order[second - 1]] = order[second - 1], order[second]
        return keys[first], edge, twin

    @property
    def edge(self) -> Indices:
        """The edge that each corner begins."""
        return self._connectivity[1]

    @property
    def twin(self) -> Indices:
        """The neighbour's corner on the same edge, or -1 on the boundary."""
        return self._connectivity[2]

    @cached_property
    def edges(self) -> Indices:
        """The two vertices of each edge, the lower first. Edges are sorted by them."""
        return np.column_stack(np.divmod(self._connectivity[0], len(self.points)))

    @property
    def edge_corner(self) -> Indices:
        """One of the corners that begin each edge."""
        corner = np.empty(len(self.edges), dtype=np.int64)
        corner[self.edge] = np.arange(len(self.vertex))
        return corner

    @property
    def boundary_edges(self) -> Indices:
        return self.edge[self.twin < 0]

    def find_edges(self, pairs: Indices) -> Indices:
        """Return the edge between each pair of vertices, or -1."""
        known, keys = self._connectivity[0], self.keys(pairs[:, 0], pairs[:, 1])
        found = np.minimum(np.searchsorted(known, keys), len(known) - 1)
        return np.where(known[found] == keys, found, -1)

    def shapes(self) -> NDArray[Any]:
        """Return the polygons as Shapely's."""
        rings = shapely.linearrings(as_xy(self.points[self.vertex]), indices=self.polygon)
        return np.asarray(shapely.polygons(rings))
