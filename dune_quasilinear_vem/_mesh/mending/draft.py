"""A mesh that is not yet checked."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Mask, Points, Reals, starts_of
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._mesh.polygons.cells import Cells
from dune_quasilinear_vem._mesh.polygons.shape import STRAIGHT, Shape
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling


@dataclass
class Draft:
    """A mesh as a user or a file gave it."""

    cells: Cells
    regions: dict[str, Indices] = field(default_factory=dict)
    boundaries: dict[str, Indices] = field(default_factory=dict)  # pairs of vertices
    label: Callable[[int], str] = "polygon {}".format
    keep_slits: bool = False
    shape: Shape = STRAIGHT
    # The nodes (edges, n) along the edges of higher-order cells, evenly spaced and with the ends.
    bends: list[Points] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def refuse(self, polygons: Mask, fault: str) -> None:
        """Raise about the first of these polygons, if there is one."""
        if polygons.any():
            raise InputError(f"{self.label(int(polygons.argmax()))} {fault}")

    def tiling(self) -> Tiling:
        """Return the mesh, once it is known to be sound."""
        return Tiling(self.cells, self.regions, self.boundaries, self.shape)

    def note(self, count: int | np.integer, message: str) -> None:
        """Record that something was mended `count` times."""
        if count:
            self.notes.append(f"{message} ({count})")

    def renumber(self, kept: Mask, stand_in: Indices) -> None:
        """Keep these points alone, and put each point's stand-in where it was used."""
        numbers = np.where(kept[stand_in], np.cumsum(kept)[stand_in] - 1, -1)
        self.cells = Cells(self.cells.points[kept], self.cells.starts, numbers[self.cells.vertex])
        for name, pairs in self.boundaries.items():
            ends = numbers[pairs]
            self.boundaries[name] = ends[(ends[:, 0] != ends[:, 1]) | (ends[:, 0] < 0)]

    def insert(self, corners: Indices, nodes: Indices, along: Reals) -> None:
        """Put points into these corners' edges, at these shares of them."""
        cells = self.cells
        source = np.concatenate([np.arange(len(cells.vertex)), corners])
        order = np.lexsort((np.concatenate([np.zeros(len(cells.vertex)), along]), source))
        source = source[order]
        vertex = np.concatenate([cells.vertex, nodes])[order]
        self.cells = Cells(cells.points, starts_of(np.bincount(cells.polygon[source])), vertex)
        for name, pairs in self.boundaries.items():
            named = cells.find_edges(pairs)
            pieces = self.cells.pairs[np.isin(cells.edge[source], named)]
            self.boundaries[name] = np.concatenate([pieces, pairs[named < 0]])
