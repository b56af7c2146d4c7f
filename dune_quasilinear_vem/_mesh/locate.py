"""Finds the polygon that holds a point."""

import numpy as np
import shapely

from dune_quasilinear_vem._base.arrays import EPS, Indices, Points, as_xy, place
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._mesh.cells import Cells


class Locator:
    """A search tree of a mesh's polygons."""

    def __init__(self, cells: Cells) -> None:
        self._tree = shapely.STRtree(cells.shapes())
        # Points on a slanted boundary miss it by rounding, as do the vertices in some files.
        self._reach = 1e-9 * np.sqrt(cells.areas.sum()) + 4 * EPS * np.abs(cells.points).max()

    def polygons(self, points: Points) -> Indices:
        """Return the polygon of each point. On an edge, that is the one with the lowest index."""
        shapes = shapely.points(as_xy(points))
        nowhere = len(self._tree)
        found = np.full(len(points), nowhere)
        np.minimum.at(found, *self._tree.query(shapes, "intersects"))
        missed = np.flatnonzero(found == nowhere)
        near, polygons = self._tree.query_nearest(shapes[missed], max_distance=self._reach)
        found[missed[near]] = polygons
        if (found == nowhere).any():
            raise InputError(f"the point {place(points[found.argmax()])} is outside the domain")
        return found
