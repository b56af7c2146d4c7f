"""Meshes to and from DUNE's grids."""

from typing import Any

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals, as_xy, cross, ranges
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling
from dune_quasilinear_vem._native.modules import compiling
from dune_quasilinear_vem._space.space import Space
from dune_quasilinear_vem._space.whole_space import Agglomerate, helper_grid, require_straight


def polygongrid(mesh: Tiling) -> Any:
    """Return a view of a dune-polygongrid."""
    require_straight(mesh.shape)
    cells = mesh.cells
    # The grid takes a polygon's orientation from its first three vertices.
    turns = cross(cells.tangents, cells.tangents[cells.next])
    turns = np.where(cells.straight[cells.next], 0.0, turns)
    first = np.lexsort((turns <= 0, cells.polygon))[cells.starts[:-1]] - cells.starts[:-1]
    corners = (
        cells.starts[cells.polygon] + ranges(first, cells.counts) % cells.counts[cells.polygon]
    )
    with compiling():
        from dune.geometry import none
        from dune.polygongrid import polygonGrid

        rows = np.split(cells.vertex[corners], cells.starts[1:-1])
        elements = [(none(2), row.tolist()) for row in rows]
        return polygonGrid({"vertices": as_xy(cells.points).copy(), "elements": elements})


def vem_grid(mesh: Tiling) -> Any:
    """Return a grid view for `dune.vem.vemSpace`."""
    view = helper_grid(Space(mesh.cells, 1, shape=mesh.shape))
    view.hierarchicalGrid.agglomerate.mesh = mesh
    return view


def is_view(candidate: object) -> bool:
    """Tell whether something is one of DUNE's grid views, whose types are made as needed."""
    return hasattr(candidate, "hierarchicalGrid")


def original_mesh(view: Any) -> Tiling | None:
    """Return the mesh from which `vem_grid` made this view, if it did."""
    agglomerate = getattr(getattr(view, "hierarchicalGrid", None), "agglomerate", None)
    if not isinstance(agglomerate, Agglomerate):
        return None
    if view.size(0) != len(agglomerate.polygon_of):
        raise InputError("the grid's helper triangles were refined; use `mesh.refined().to_dune()`")
    return agglomerate.mesh


def lists_from_view(view: Any) -> tuple[Reals, list[list[int]]]:
    """Return the vertices and polygons of a grid view."""
    if (getattr(view, "dimension", None), getattr(view, "dimWorld", None)) != (2, 2):
        raise InputError("expected the view of a DUNE grid in the plane")
    if hasattr(view.hierarchicalGrid, "agglomerate") and not _is_trivial(view):
        return _agglomerates(view)
    return _elements(view)


def _is_trivial(view: Any) -> bool:
    return type(view.hierarchicalGrid.agglomerate).__name__ == "TrivialAgglomerate"


def _elements(view: Any) -> tuple[Reals, list[list[int]]]:
    with compiling():
        indices = view.indexSet
    vertices = np.empty((view.size(2), 2))
    for vertex in view.vertices:
        vertices[indices.index(vertex)] = vertex.geometry.center
    polygons: list[list[int]] = [[]] * view.size(0)
    for element in view.elements:
        count = len(element.geometry.corners)
        # DUNE numbers the corners of a cube row by row.
        order = (0, 1, 3, 2) if element.type.isCube else range(count)
        polygon = [indices.subIndex(element, k, 2) for k in order]
        x, y = (vertices[polygon] - vertices[polygon[0]]).T
        clockwise = x @ np.roll(y, -1) < y @ np.roll(x, -1)
        polygons[indices.index(element)] = polygon[::-1] if clockwise else polygon
    return vertices, polygons


def _agglomerates(view: Any) -> tuple[Reals, list[list[int]]]:
    """Return the polygons of one of dune-vem's grids, whose elements are helper triangles."""
    vertices, triangles = _elements(view)
    sides: dict[int, set[tuple[int, int]]] = {}
    for index, triangle in enumerate(triangles):
        own = sides.setdefault(int(view.hierarchicalGrid.agglomerate(index)), set())
        own.update(zip(triangle, triangle[1:] + triangle[:1], strict=True))
    polygons = []
    for number, own in sorted(sides.items()):
        outline = [(a, b) for a, b in own if (b, a) not in own]
        following, polygon = dict(outline), [min(outline)[0]]
        for _ in outline[1:]:
            polygon.append(following[polygon[-1]])
        if len(set(polygon)) < len(outline):
            raise InputError(f"agglomerate {number} is not a simple polygon")
        polygons.append(polygon)
    used = np.unique(np.concatenate(polygons))
    return vertices[used], [np.searchsorted(used, polygon).tolist() for polygon in polygons]
