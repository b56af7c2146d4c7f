"""Sound polygons together with their names: what the inner layers know of a mesh."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss

from dune_quasilinear_vem._base.arrays import Indices, Points, Reals, cross, ranges, starts_of
from dune_quasilinear_vem._base.errors import unknown
from dune_quasilinear_vem._mesh.polygons.cells import Cells
from dune_quasilinear_vem._mesh.polygons.economy import refine_sparingly
from dune_quasilinear_vem._mesh.polygons.refine import Refinement, refine
from dune_quasilinear_vem._mesh.polygons.shape import STRAIGHT, Shape


class Tiling:
    """`regions` holds polygon indices, and `boundaries` sorted pairs of vertices.

    `cells` are straight, and `shape` maps them to the true domain.
    """

    def __init__(
        self,
        cells: Cells,
        regions: dict[str, Indices],
        boundaries: dict[str, Indices],
        shape: Shape = STRAIGHT,
    ) -> None:
        self.cells, self.regions, self.shape = cells, regions, shape
        self.boundaries = {k: np.unique(np.sort(v, axis=1), axis=0) for k, v in boundaries.items()}

    def region(self, name: str | tuple[str, ...] | None) -> Indices:
        """Return the polygons of one region or several. None stands for all."""
        if name is None:
            return np.arange(len(self.cells))
        if isinstance(name, tuple):
            return np.unique(np.concatenate([self.region(own) for own in name]))
        if name not in self.regions:
            raise unknown("region", name, self.regions)
        return self.regions[name]

    def boundary(self, name: str | tuple[str, ...] | None) -> Indices:
        """Return the edges of one named curve or several. None stands for the domain's boundary."""
        if name is None:
            return self.cells.boundary_edges
        if isinstance(name, tuple):
            return np.unique(np.concatenate([self.boundary(own) for own in name]))
        if name not in self.boundaries:
            raise unknown("boundary", name, self.boundaries)
        return self.cells.find_edges(self.boundaries[name])

    def refined(self, marked: Indices, *, sparingly: bool = False) -> tuple["Tiling", Refinement]:
        """Refine these polygons. The children inherit the names."""
        mask = np.zeros(len(self.cells), dtype=bool)
        mask[marked] = True
        step = (refine_sparingly if sparingly else refine)(self.cells, mask)
        boundaries = {name: step.inherited(pairs) for name, pairs in self.boundaries.items()}
        return self.descended(step.cells, step.parents, boundaries), step

    def descended(
        self, cells: Cells, parents: Indices, boundaries: dict[str, Indices] | None = None
    ) -> "Tiling":
        """Return a mesh of pieces of these polygons, with their regions and shape."""
        children = np.bincount(parents)
        first = starts_of(children)
        regions = {name: ranges(first[own], children[own]) for name, own in self.regions.items()}
        return Tiling(
            cells,
            regions,
            self.boundaries if boundaries is None else boundaries,
            self.shape.inherited(parents),
        )

    @cached_property
    def chords(self) -> Cells:
        """The polygons on their true vertices."""
        cells = self.cells
        if not self.shape.is_curved:
            return cells
        points = cells.points.copy()
        points[cells.vertex] = self.shape(cells.polygon, cells.points[cells.vertex])
        return replace(cells, points=points)

    def on_edges(self, corners: Indices, s: Reals) -> tuple[Points, Points]:
        """Return the true points (corners, n) at s along these corners' edges, and the tangents."""
        cells = self.cells
        ends = cells.points[cells.vertex[np.column_stack([corners, cells.next[corners]])]]
        start, tangents = ends[:, :1], np.diff(ends)
        return self.shape.along(
            cells.polygon[corners],
            np.where(s == 1, ends[:, 1:], start + s * tangents),
            tangents,
        )

    @cached_property
    def areas_and_centroids(self) -> tuple[Reals, Points]:
        """The true ones, by Green's formula along the curved edges."""
        cells = self.cells
        if not self.shape.is_curved:
            return cells.areas, cells.centroids
        areas, centroids = cells.areas.copy(), cells.centroids
        own = np.flatnonzero(self.shape.patch >= 0)
        corners, (s, weights) = cells.corners_of(own), leggauss(self.shape.series.shape[1] + 4)
        points, tangents = self.on_edges(corners, (s + 1) / 2)
        points = points - centroids[cells.polygon[corners], None]
        sectors, firsts = cross(points, tangents) * weights / 4, starts_of(cells.counts[own])[:-1]
        areas[own] = np.add.reduceat(sectors.sum(axis=1), firsts)
        centroids[own] += (
            np.add.reduceat((sectors * points).sum(axis=1), firsts) * 2 / 3 / areas[own]
        )
        return areas, centroids

    def outlines(self) -> list[Indices]:
        """Return sets of edges that draw the geometry: the boundary, regions' outlines, curves."""
        cells, outlines = self.cells, [self.cells.boundary_edges]
        for members in self.regions.values():
            edges, uses = np.unique(cells.edge[cells.corners_of(members)], return_counts=True)
            outlines.append(edges[uses == 1])
        return outlines + [self.boundary(name) for name in self.boundaries]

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
        # Rounding decides whether a fit has some last, tiny terms.
        terms = max(mesh.shape.series.shape[1] for mesh in (self, other))
        a, b = (
            np.pad(m.shape.series, ((0, 0), (0, terms - m.shape.series.shape[1])))
            for m in (self, other)
        )
        if a.shape != b.shape or not np.allclose(a, b, rtol=0, atol=1e-12 * self.cells.extent):
            return False
        return all(np.array_equal(ours[k], theirs[k]) for k in ours.keys() & theirs.keys())
