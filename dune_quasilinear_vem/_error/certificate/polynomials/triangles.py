"""The helper triangles as a mesh of their own."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import (
    Indices,
    Points,
    Reals,
    as_xy,
    cross,
    length,
    ranges,
    rows_of,
    starts_of,
    summed,
)
from dune_quasilinear_vem._error.certificate.polynomials.reference import barycentric, reference_for
from dune_quasilinear_vem._mesh.polygons.cells import Cells
from dune_quasilinear_vem._mesh.polygons.shape import Shape
from dune_quasilinear_vem._space.bending import bend

MOST_RAISED = 2  # how far the degree of the stream functions may exceed that of v


LATTICE = np.array([i + 1j * j for i in range(9) for j in range(9 - i)]) / 8


class Stretches(NamedTuple):
    """The map's least singular value, and the largest ratio of its two, by triangle."""

    least: Reals
    distortion: Reals


class Triangles:
    """Edges are the polygons' own, and then the diagonals. A *side* is 3·triangle + 0, 1 or 2."""

    def __init__(self, cells: Cells, corners: Indices, shape: Shape, degree: int) -> None:
        """`corners` are the polygons' corners that make each triangle, and `degree` is v's."""
        self.cells, self.reference = cells, reference_for(degree)
        self.widest = reference_for(self.reference.degree + MOST_RAISED)  # the modes are nested
        self.polygon, self.vertex = cells.polygon[corners[:, 0]], cells.vertex[corners]
        self.corners: Points = cells.points[self.vertex]
        self.tangents: Points = np.roll(self.corners, -1, axis=1) - self.corners
        # The derivatives of x and y by ξ, and then those by η, before curving.
        self.jacobians = as_xy(self.tangents[:, ::2] * [1, -1]).reshape(-1, 4).T.copy()
        self.diameters = np.abs(self.tangents).max(axis=1)
        self.areas = cross(self.tangents[:, 0], self.tangents[:, 1]) / 2
        self.shape = shape

        ahead = np.roll(corners, -1, axis=1)
        is_diagonal = cells.next[corners] != ahead
        keys = (np.minimum(corners, ahead) * len(cells.vertex) + np.maximum(corners, ahead))[
            is_diagonal
        ]
        self.edge = cells.edge[corners]
        self.edge[is_diagonal] = len(cells.edges) + np.unique(keys, return_inverse=True)[1]
        self.backward = self.vertex > np.roll(self.vertex, -1, axis=1)
        # Each edge's side that runs from its lower vertex, and the other one; -1 if there is none.
        self.sides = np.full((len(cells.edges) + len(keys) // 2, 2), -1)
        self.sides[self.edge.ravel(), self.backward.ravel().astype(int)] = np.arange(self.edge.size)

    def __len__(self) -> int:
        return len(self.polygon)

    def side_of(self, edges: Indices) -> Indices:
        """Return one side on each of these edges."""
        return self.sides[edges].max(axis=1)

    def sides_of(self, edges: Indices) -> Indices:
        """Return all sides on these edges."""
        sides = self.sides[edges].ravel()
        return sides[sides >= 0]

    def of_polygons(self, polygons: Indices) -> Indices:
        """List these polygons' triangles."""
        return ranges(self.cells.starts[polygons] - 2 * polygons, self.cells.counts[polygons] - 2)

    def on_sides(self, sides: Indices, s: Any) -> tuple[Points, Points]:
        """Return the true points (sides, n) at s along sides, and the tangents."""
        start, end = (
            self.corners.ravel()[sides, None],
            self.corners[sides // 3, (sides + 1) % 3][:, None],
        )
        return self.shape.along(
            self.polygon[sides // 3], np.where(s == 1, end, start + s * (end - start)), end - start
        )

    def straight(self, index: Indices, local: Points) -> Points:
        """Return the points (triangles, n) with these reference coordinates, before curving."""
        first, last = self.tangents[index, :1], self.tangents[index, 2:]
        return self.corners[index, :1] + first * local.real - last * local.imag

    @cached_property
    def stretches(self) -> Stretches:
        """Of the map to the true shape, from a lattice of points in each curved triangle."""
        found = Stretches(*np.ones((2, len(self))))
        if self.shape.is_curved:
            own = np.flatnonzero(self.shape.patch[self.polygon] >= 0)
            x = as_xy(self.straight(own, LATTICE).ravel()).T.copy()
            starts, identities = np.arange(len(own) + 1) * len(LATTICE), np.eye(2).reshape(4, 1)
            jacobians = bend(
                self.shape, self.polygon[own], starts, x, identities.repeat(len(own), 1)
            )
            a, b, c, d = jacobians.reshape(4, len(own), len(LATTICE))
            turning, mirroring = (length(np.array(v)) / 2 for v in ((a + d, b - c), (a - d, b + c)))
            found.distortion[own] = ((turning + mirroring) / (turning - mirroring)).max(axis=1)
            found.least[own] = (turning - mirroring).min(axis=1)
        return found

    def by_polygon(self, values: Reals) -> Reals:
        """Add up values over each polygon's triangles."""
        return summed(self.polygon, values, len(self.cells))

    def local(self, index: Indices, points: Points) -> Any:
        """Return points (triangles, n) in the coordinates of the reference triangle."""
        offsets, twice = points - self.corners[index, :1], 2 * self.areas[index, None]
        return (
            cross(self.tangents[index, 2:], offsets) + 1j * cross(self.tangents[index, :1], offsets)
        ) / twice

    def holding(self, polygons: Indices, points: Points) -> Indices:
        """Return the triangle of each point, within its polygon."""
        counts = self.cells.counts[polygons] - 2
        candidates, point = self.of_polygons(polygons), rows_of(counts)
        depth = barycentric(self.local(candidates, points[point, None])[:, 0]).min(axis=0)
        return candidates[np.lexsort((-depth, point))[starts_of(counts)[:-1]]]
