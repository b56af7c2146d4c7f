"""The faces into which chords divide the plane."""

from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from dune_quasilinear_vem._base.arrays import Indices, Points, as_points, as_xy, place
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._mesh.drawings.arrangement import Drawing


class Faces:
    """`sides` has the face to the left and to the right of each chord, or -1 for the outside.

    `rings` lists each face's outline and holes, as chords from 1 on, negative if run backward.
    """

    def __init__(self, chords: Drawing) -> None:
        self.chords, lines = chords, chords.strokes.chords()
        first, second = shapely.STRtree(lines).query(lines, "crosses")
        if first.size:
            where = shapely.intersection(lines[first[0]], lines[second[0]])
            raise InputError(
                f"curves near {place(complex(where.x, where.y))} are too close to mesh"
            )
        faces = shapely.get_parts(shapely.polygonize(lines))
        self.polygons: NDArray[Any] = shapely.orient_polygons(faces)
        self.sides = np.full((len(lines), 2), -1)
        self.rings: list[list[list[int]]] = [[] for _ in faces]
        self._walk_round()
        self.loose = np.flatnonzero((self.sides < 0).all(axis=1))  # inside a face, or in none
        self.sides[self.loose] = self.holding(chords.strokes.only(self.loose).at(0.5))[:, None]

    def _walk_round(self) -> None:
        ends = self.chords.points[self.chords.ends].tolist()
        numbers = {(a, b): k for k, (a, b) in enumerate(ends, 1)}
        numbers |= {(b, a): -k for k, (a, b) in enumerate(ends, 1)}
        for ring, face in zip(*shapely.get_rings(self.polygons, return_index=True), strict=True):
            points = as_points(shapely.get_coordinates(ring)).tolist()
            own = [numbers[pair] for pair in pairwise(points)]
            self.rings[face].append(own)
            self.sides[np.abs(own) - 1, np.less(own, 0).astype(int)] = face

    def holding(self, points: Points) -> Indices:
        """Return the face of each point, or -1."""
        point, face = shapely.STRtree(self.polygons).query(shapely.points(as_xy(points)), "within")
        found = np.full(len(points), -1)
        found[point] = face
        return found

    def inside(self, face: int) -> complex:
        """Return some point of a face."""
        point = self.polygons[face].representative_point()
        return complex(point.x, point.y)
