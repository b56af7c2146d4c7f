"""Periodic boundaries, as equations between unknowns."""

from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Mask, Reals
from dune_quasilinear_vem._mesh.curves.periodic import identified
from dune_quasilinear_vem._mesh.polygons.cells import Cells


class Seams(NamedTuple):
    """Pairs of corners whose edges are one, with the sign between their values."""

    first: Indices
    second: Indices
    signs: Reals
    is_parallel: Mask  # the two run in the same direction
    slips: Reals  # by how much they miss the motion between the two boundaries

    def on_edges(self, cells: Cells, count: int) -> tuple[Indices, Indices, Reals]:
        """Pair so many moments of each edge. Odd ones feel the edges' directions."""
        rises = cells.vertex < cells.vertex[cells.next]
        is_turned = (rises[self.first] == rises[self.second]) != self.is_parallel
        turned = np.where(is_turned, -1.0, 1.0)[:, None] ** np.arange(count)
        first, second = (
            cells.edge[c, None] * count + np.arange(count) for c in (self.first, self.second)
        )
        return first.ravel(), second.ravel(), (self.signs[:, None] * turned).ravel()

    def on_vertices(self, cells: Cells) -> tuple[Indices, Indices, Reals]:
        """Pair the ends of the edges."""
        ends = cells.pairs[self.second]
        return (
            cells.pairs[self.first].ravel(),
            np.where(self.is_parallel[:, None], ends, ends[:, ::-1]).ravel(),
            np.repeat(self.signs, 2),
        )

    def masters(self, cells: Cells, count: int, size: int) -> tuple[Indices, Reals]:
        """Return `identified` for unknowns that go by vertex, and then so many for each edge."""
        (a, b, signs), (c, d, more) = self.on_vertices(cells), self.on_edges(cells, count)
        shift = len(cells.points)
        return identified(
            size, np.append(a, c + shift), np.append(b, d + shift), np.append(signs, more)
        )
