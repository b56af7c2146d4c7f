"""Sound polygons together with their names: what the inner layers know of a mesh."""

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, ranges, starts_of
from dune_quasilinear_vem._base.errors import unknown
from dune_quasilinear_vem._mesh.cells import Cells
from dune_quasilinear_vem._mesh.refine import Refinement, refine


class Tiling:
    """`regions` holds polygon indices, and `boundaries` sorted pairs of vertices."""

    def __init__(
        self, cells: Cells, regions: dict[str, Indices], boundaries: dict[str, Indices]
    ) -> None:
        self.cells, self.regions = cells, regions
        self.boundaries = {k: np.unique(np.sort(v, axis=1), axis=0) for k, v in boundaries.items()}

    def region(self, name: str | None) -> Indices:
        """Return a region's polygons. None stands for all."""
        if name is None:
            return np.arange(len(self.cells))
        if name not in self.regions:
            raise unknown("region", name, self.regions)
        return self.regions[name]

    def boundary(self, name: str | None) -> Indices:
        """Return the edges of a named curve. None stands for the boundary of the domain."""
        if name is None:
            return self.cells.boundary_edges
        if name not in self.boundaries:
            raise unknown("boundary", name, self.boundaries)
        return self.cells.find_edges(self.boundaries[name])

    def refined(self, marked: Indices) -> tuple["Tiling", Refinement]:
        """Refine these polygons. The children inherit the names."""
        mask = np.zeros(len(self.cells), dtype=bool)
        mask[marked] = True
        step = refine(self.cells, mask)
        children = np.bincount(step.parents)
        first = starts_of(children)
        regions = {name: ranges(first[own], children[own]) for name, own in self.regions.items()}
        boundaries = {name: step.inherited(pairs) for name, pairs in self.boundaries.items()}
        return Tiling(step.cells, regions, boundaries), step

    def same_as(self, other: "Tiling") -> bool:
        """Tell whether the polygons are equal, and the names that both have.

        Versions differ in how many names they find in a file.
        """
        ours, theirs = (
            {("region", k): v for k, v in mesh.regions.items()}
            | {("boundary", k): v for k, v in mesh.boundaries.items()}
            | {("cells", k): getattr(mesh.cells, k) for k in ("points", "starts", "vertex")}
            for mesh in (self, other)
        )
        return all(np.array_equal(ours[k], theirs[k]) for k in ours.keys() & theirs.keys())
