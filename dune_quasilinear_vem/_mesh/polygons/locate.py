"""Finds the polygon that holds a point."""

import numpy as np
import shapely

from dune_quasilinear_vem._base.arrays import EPS, Indices, Points, as_points, as_xy, place
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling


class Locator:
    """A search tree of a mesh's polygons."""

    def __init__(self, mesh: Tiling) -> None:
        cells, self._shape = mesh.cells, mesh.shape
        self._tree = shapely.STRtree(cells.shapes())
        # Points on a slanted boundary miss it by rounding, as do the vertices in some files.
        self._reach = 1e-9 * np.sqrt(cells.areas.sum()) + 4 * EPS * np.abs(cells.points).max()

    def nearest(self, points: Points) -> tuple[Indices, Points]:
        """Return the same as a call, but with a nearby place for each point outside."""
        found, straight = self._search(points)
        outside = np.flatnonzero(found == len(self._tree))
        shapes = shapely.points(as_xy(points[outside]))
        found[outside] = self._tree.nearest(shapes)
        ways = shapely.shortest_line(self._tree.geometries[found[outside]], shapes)
        straight = straight.copy()
        straight[outside] = as_points(shapely.get_coordinates(ways)[::2])
        return found, straight

    def __call__(self, points: Points) -> tuple[Indices, Points]:
        """Return each point's polygon and straight place. On an edge, the lowest index counts."""
        found, straight = self._search(points)
        if (found == len(self._tree)).any():
            raise InputError(f"the point {place(points[found.argmax()])} is outside the domain")
        return found, straight

    def _search(self, points: Points) -> tuple[Indices, Points]:
        straight, in_patch = (
            self._shape.inverse(points, self._reach) if self._shape.is_curved else (points, None)
        )
        shapes = shapely.points(as_xy(straight))
        nowhere = len(self._tree)
        found = np.full(len(points), nowhere)
        np.minimum.at(found, *self._tree.query(shapes, "intersects"))
        missed = np.flatnonzero(found == nowhere)
        near, polygons = self._tree.query_nearest(shapes[missed], max_distance=self._reach)
        found[missed[near]] = polygons
        if in_patch is not None:  # between a chord and a curve that bulges into the polygon
            found[~in_patch & (np.append(self._shape.patch, -1)[found] >= 0)] = nowhere
        return found, straight
