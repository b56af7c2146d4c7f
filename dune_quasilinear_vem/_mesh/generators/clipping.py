"""Clips a Voronoi diagram to a domain, so that each cell is one simple polygon."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from dune_quasilinear_vem._base.arrays import Indices, Points, as_points, as_xy, starts_of
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._mesh.polygons.cells import Cells


def clipped(domain: shapely.Polygon, diagram: Cells, sites: Points, crossing: Indices) -> Cells:
    """Return as many polygons as the diagram has. `crossing` lists the cells that need clipping."""
    outer = diagram.subset(crossing)
    lines = [*shapely.linestrings(as_xy(outer.points[outer.edges])), domain.boundary]
    faces = _faces(domain, lines, sites, crossing)
    if cuts := [_cut(face, hole) for face in faces for hole in face.interiors]:
        faces = _faces(domain, lines + cuts, sites, crossing)
    shapes = _merged(faces, len(crossing))
    shapes += list(np.delete(diagram.shapes(), crossing))

    rings = shapely.get_exterior_ring(shapes)
    counts = shapely.get_num_coordinates(rings)
    corners = np.delete(as_points(shapely.get_coordinates(rings)), np.cumsum(counts) - 1)
    points, vertex = np.unique(corners, return_inverse=True)
    cells = Cells(points, starts_of(counts - 1), vertex)
    # Neighbours get close numbers, which speeds up everything that follows.
    return cells.subset(np.argsort(np.minimum.reduceat(vertex, cells.starts[:-1]), kind="stable"))


def _faces(
    domain: shapely.Polygon, lines: list[Any], sites: Points, crossing: Indices
) -> NDArray[Any]:
    """Cut the domain along all lines at once, so that neighbours get the very same points."""
    from scipy.spatial import KDTree  # slow to import

    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(lines)]))
    inner = shapely.get_coordinates(shapely.point_on_surface(faces))
    site = KDTree(as_xy(sites)).query(inner)[1]
    real = shapely.area(faces) > 1e-9 * domain.area / len(sites)
    return np.asarray(faces[real & shapely.contains_xy(domain, inner) & np.isin(site, crossing)])


def _cut(face: shapely.Polygon, hole: shapely.LinearRing) -> Any:
    """Return lines from a hole to the left and right, through the face around it."""
    left, _, right, _ = face.bounds
    y = shapely.Polygon(hole).point_on_surface().y
    reach = shapely.LineString([(2 * left - right, y), (2 * right - left, y)])
    return reach.intersection(face.buffer(1e-3 * (right - left)))


def _merged(faces: NDArray[Any], count: int) -> list[Any]:
    """Join the smallest faces to their neighbours until `count` remain."""
    shapes = sorted(faces, key=shapely.area)
    small = 0
    while len(shapes) > count:
        if small == len(shapes):
            raise InputError("more cells are needed: one polygon cannot surround a hole")
        touching = np.flatnonzero(shapely.touches(shapes[small], shapes))
        shared = shapely.length(shapely.intersection(shapes[small], [shapes[k] for k in touching]))
        for other in touching[np.argsort(-shared)]:
            union = shapes[small].union(shapes[other])
            if isinstance(union, shapely.Polygon) and not union.interiors:
                rest = [shape for k, shape in enumerate(shapes) if k not in (small, other)]
                shapes, small = sorted([*rest, union], key=shapely.area), 0
                break
        else:
            small += 1
    return shapes
