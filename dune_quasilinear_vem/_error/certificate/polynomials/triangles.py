"""The helper triangles as a mesh of their own, and the numbering of what lives on their edges."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import (
    Indices,
    Mask,
    Points,
    Reals,
    cross,
    ranges,
    rows_of,
    starts_of,
    summed,
)
from dune_quasilinear_vem._error.certificate.polynomials.reference import barycentric, reference_for
from dune_quasilinear_vem._mesh.curves.periodic import identified
from dune_quasilinear_vem._solver.discrete.discretisation import Discretisation
from dune_quasilinear_vem._solver.newton.linear import vertex_ranks

MOST_RAISED = 2  # how far the degree of the stream functions may exceed that of v


class Numbering(NamedTuple):
    """The row, or -1, and the sign of each triangle's outer unknowns."""

    rows: Indices
    signs: Reals
    size: int


class Triangles:
    """Edges are the polygons' own, and then the diagonals. A *side* is 3·triangle + 0, 1 or 2."""

    def __init__(self, discrete: Discretisation) -> None:
        cells, corners = discrete.space.cells, discrete.space.triangles
        self.cells, self.reference = cells, reference_for(discrete.options.order + 1)
        self.widest = reference_for(self.reference.degree + MOST_RAISED)  # the modes are nested
        self.polygon, self.vertex = cells.polygon[corners[:, 0]], cells.vertex[corners]
        self.corners: Points = cells.points[self.vertex]
        self.tangents: Points = np.roll(self.corners, -1, axis=1) - self.corners
        self.diameters = np.abs(self.tangents).max(axis=1)
        self.areas = cross(self.tangents[:, 0], self.tangents[:, 1]) / 2
        self.shape, self.seams = discrete.space.shape, discrete.data.seams
        self._boundary = discrete.boundary
        self.floating = discrete.floating[self.polygon]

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
        self.is_held = np.zeros(len(self.sides), dtype=bool)
        self.is_held[discrete.boundary.dirichlet_edges] = True

    def __len__(self) -> int:
        return len(self.polygon)

    def side_of(self, edges: Indices) -> Indices:
        """Return one side on each of these edges."""
        return self.sides[edges].max(axis=1)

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

    @cached_property
    def distortion(self) -> Reals:
        """How much the map to the true shape can shrink ∫|∇w|²: the largest |J|²/det J."""
        distortion = np.ones(len(self))
        if self.shape.is_curved:
            own = np.flatnonzero(self.shape.patch[self.polygon] >= 0)
            i, j = np.array([(i, j) for i in range(9) for j in range(9 - i)]).T / 8
            points = self.corners[own, :1] + i * self.tangents[own, :1] - j * self.tangents[own, 2:]
            _, by_x, by_y = self.shape.with_derivatives(self.polygon[own], points)
            turning, mirroring = np.abs(by_x - 1j * by_y), np.abs(by_x + 1j * by_y)
            distortion[own] = ((turning + mirroring) / (turning - mirroring)).max(axis=1)
        return distortion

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

    @cached_property
    def _ranks(self) -> tuple[Indices, Indices]:
        """When to eliminate each vertex and edge. Edges go just before their first vertex."""
        cells = self.cells
        ranks = vertex_ranks(cells, np.ones(len(cells.points), dtype=bool), self._boundary.masters)
        first_of_polygon = np.minimum.reduceat(ranks[cells.vertex], cells.starts[:-1])
        diagonals = first_of_polygon[self.polygon[self.sides[len(cells.edges) :, 0] // 3]]
        return 3 * ranks + 2, np.append(3 * ranks[cells.edges].min(axis=1) + 1, 3 * diagonals)

    @cached_property
    def _anchors(self) -> Indices:
        """One triangle of each floating part, where the free constant is held."""
        parts, first = np.unique(self.floating, return_index=True)
        return first[parts >= 0]

    def _on_edges(self, count: int) -> tuple[Indices, Reals]:
        """Return the index and sign of each side's moments. Odd ones feel its direction."""
        moment = np.arange(count)
        signs = np.where(self.backward[:, :, None] & (moment % 2 == 1), -1.0, 1.0)
        return (self.edge[:, :, None] * count + moment).reshape(len(self), -1), signs.reshape(
            len(self), -1
        )

    @property
    def continuous(self) -> Numbering:
        """Of a continuous function that is given on the Dirichlet edges."""
        count, size = self.reference.degree - 1, len(self.cells.points)
        index, signs = self._on_edges(count)
        is_free = np.append(np.ones(size, dtype=bool), np.repeat(~self.is_held, count))
        is_free[self._boundary.fixed[self._boundary.fixed < size]] = False
        is_free[self.vertex[self._anchors, 0]] = False
        ranks = np.append(self._ranks[0], np.repeat(self._ranks[1], count))
        index, signs = (
            np.hstack([self.vertex, size + index]),
            np.hstack([np.ones(self.vertex.shape), signs]),
        )
        return _numbered(
            index,
            signs,
            is_free,
            ranks,
            self.seams and self.seams.masters(self.cells, count, len(is_free)),
        )

    def multipliers(self, count: int) -> Numbering:
        """Return the numbering of the multipliers that join a flux's normal components."""
        is_free = np.repeat(~self.is_held, count)
        is_free[self.edge[self._anchors, 0] * count] = False
        return _numbered(
            *self._on_edges(count),
            is_free,
            np.repeat(self._ranks[1], count),
            self.seams and identified(len(is_free), *self.seams.on_edges(self.cells, count)),
        )


def _numbered(
    index: Indices, signs: Reals, is_free: Mask, ranks: Indices, tied: tuple[Indices, Reals] | None
) -> Numbering:
    """Give rows to the free unknowns. `tied` has each one's master and sign, if any is periodic."""
    if tied:
        masters, factors = tied
        is_free[masters[~is_free]] = False
        is_free &= masters == np.arange(len(masters))
        index, signs = masters[index], signs * factors[index]
    free = np.flatnonzero(is_free)
    rows = np.full(len(is_free), -1)
    rows[free[np.argsort(ranks[free], kind="stable")]] = np.arange(len(free))
    return Numbering(rows[index], signs, len(free))
