"""The numbering of the unknowns that live on the triangles' edges."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Mask, Reals
from dune_quasilinear_vem._error.certificate.polynomials.triangles import Triangles
from dune_quasilinear_vem._error.certificate.search.two_level import Hats
from dune_quasilinear_vem._mesh.curves.periodic import identified
from dune_quasilinear_vem._solver.discrete.discretisation import Discretisation
from dune_quasilinear_vem._solver.newton.linear import Factoriser, vertex_ranks
from dune_quasilinear_vem._space.numbering import Numbering

_THIN = 14  # a longest side over its height; a smoothed Voronoi mesh has few such triangles


class Rows(NamedTuple):
    """The numbering of each triangle's outer unknowns, and what factorises their matrices."""

    numbering: Numbering
    factorise: Factoriser


class Unknowns:
    """Those of a continuous function, and the multipliers of a flux."""

    def __init__(self, triangles: Triangles, discrete: Discretisation) -> None:
        self._triangles, self._boundary = triangles, discrete.boundary
        self.cells, self.seams = triangles.cells, discrete.data.seams
        self.floating = discrete.floating[triangles.polygon]
        self._multipliers: dict[int, Rows] = {}
        self.is_held = np.zeros(len(triangles.sides), dtype=bool)
        self.is_held[discrete.boundary.dirichlet_edges] = True

    @cached_property
    def _ranks(self) -> tuple[Indices, Indices]:
        """When to eliminate each vertex and edge. Edges go just before their first vertex."""
        cells = self.cells
        ranks = vertex_ranks(cells, np.ones(len(cells.points), dtype=bool), self._boundary.masters)
        first_of_polygon = np.minimum.reduceat(ranks[cells.vertex], cells.starts[:-1])
        diagonals = first_of_polygon[
            self._triangles.polygon[self._triangles.sides[len(cells.edges) :, 0] // 3]
        ]
        return 3 * ranks + 2, np.append(3 * ranks[cells.edges].min(axis=1) + 1, 3 * diagonals)

    @cached_property
    def _anchors(self) -> Indices:
        """One triangle of each floating part, where the free constant is held."""
        parts, first = np.unique(self.floating, return_index=True)
        return first[parts >= 0]

    def _on_edges(self, count: int) -> tuple[Indices, Reals]:
        """Return the index and sign of each side's moments. Odd ones feel its direction."""
        moment = np.arange(count)
        signs = np.where(self._triangles.backward[:, :, None] & (moment % 2 == 1), -1.0, 1.0)
        return (self._triangles.edge[:, :, None] * count + moment).reshape(
            len(self._triangles), -1
        ), signs.reshape(len(self._triangles), -1)

    @cached_property
    def continuous(self) -> Rows:
        """Of a continuous function that is given on the Dirichlet edges."""
        count, size = self._triangles.reference.degree - 1, len(self.cells.points)
        index, signs = self._on_edges(count)
        is_free = np.append(np.ones(size, dtype=bool), np.repeat(~self.is_held, count))
        is_free[self._boundary.fixed[self._boundary.fixed < size]] = False
        is_free[self._triangles.vertex[self._anchors, 0]] = False
        ranks = np.append(self._ranks[0], np.repeat(self._ranks[1], count))
        index, signs = (
            np.hstack([self._triangles.vertex, size + index]),
            np.hstack([np.ones(self._triangles.vertex.shape), signs]),
        )
        return _numbered(
            index,
            signs,
            is_free,
            ranks,
            self.seams and self.seams.masters(self.cells, count, len(is_free)),
        )

    def hats(self, multipliers: int | None = None) -> Hats:
        """Return the hats as continuous functions, or as so many multipliers on each side."""
        rows, signs, size = self.continuous.numbering
        is_hat = np.zeros(size + 1, dtype=bool)
        is_hat[rows[:, :3]] = True
        own = np.append(np.cumsum(is_hat[:-1]) - 1, -1).astype(np.int32)
        numbering = Numbering(own[rows[:, :3]], signs[:, :3], int(is_hat[:-1].sum()))
        is_thin = self._triangles.diameters**2 > _THIN * 2 * self._triangles.areas
        if multipliers is None:
            return Hats(numbering, np.eye(rows.shape[1], 3), is_thin)
        on_sides = np.zeros((3, multipliers, 3))
        for side in range(3):
            ends = self._triangles.reference.trace_moments[:2, :2]
            on_sides[side, :2][:, [side, (side + 1) % 3]] = ends.T
        return Hats(numbering, on_sides.reshape(-1, 3), is_thin)

    def multipliers(self, count: int) -> Rows:
        """Return the numbering of the multipliers that join a flux's normal components."""
        if count not in self._multipliers:
            self._multipliers[count] = self._numbered_multipliers(count)
        return self._multipliers[count]

    def _numbered_multipliers(self, count: int) -> Rows:
        is_free = np.repeat(~self.is_held, count)
        is_free[self._triangles.edge[self._anchors, 0] * count] = False
        return _numbered(
            *self._on_edges(count),
            is_free,
            np.repeat(self._ranks[1], count),
            self.seams and identified(len(is_free), *self.seams.on_edges(self.cells, count)),
        )


def _numbered(
    index: Indices, signs: Reals, is_free: Mask, ranks: Indices, tied: tuple[Indices, Reals] | None
) -> Rows:
    """Give rows to the free unknowns. `tied` has each one's master and sign, if any is periodic."""
    if tied:
        masters, factors = tied
        is_free[masters[~is_free]] = False
        is_free &= masters == np.arange(len(masters))
        index, signs = masters[index], signs * factors[index]
    free = np.flatnonzero(is_free)
    rows = np.full(len(is_free), -1, dtype=np.int32)
    rows[free[np.argsort(ranks[free], kind="stable")]] = np.arange(len(free))
    return Rows(Numbering(rows[index], signs.astype(np.int8), len(free)), Factoriser())
