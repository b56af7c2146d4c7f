"""dune-vem's `vemSpace` on a whole mesh, and the map from our unknowns to its own."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from dune_quasilinear_vem._base.arrays import (
    EPS,
    Indices,
    Points,
    Reals,
    as_points,
    as_xy,
    cross,
    place,
)
from dune_quasilinear_vem._base.errors import InputError, ResolutionError
from dune_quasilinear_vem._mesh.polygons.cells import Cells
from dune_quasilinear_vem._mesh.polygons.shape import Shape
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling
from dune_quasilinear_vem._native.modules import compiling, headers
from dune_quasilinear_vem._space.quadrature import Quadrature
from dune_quasilinear_vem._space.space import Space


class Agglomerate:
    """Tells dune-vem the polygon of each triangle. `mesh` lets names come back from DUNE."""

    def __init__(self, polygon_of: Indices, cells: Cells) -> None:
        self.polygon_of, self._as_list = polygon_of, polygon_of.tolist()
        self.size, self.minEdgeNumber = len(cells), int(cells.counts.min())
        self.mesh: Tiling | None = None

    def __call__(self, triangle: int) -> int:
        return int(self._as_list[triangle])


def require_straight(shape: Shape) -> None:
    """Refuse a mesh that would silently lose its curves."""
    if shape.is_curved:
        raise InputError(
            "DUNE's grids have straight edges, so a curved mesh cannot go to one, as "
            'assembly="scheme", `function`, `to_dune` and `to_polygongrid` need'
        )


def helper_grid(space: Space, origin: complex = 0) -> Any:
    """Return a grid view of the helper triangles. The space has been moved by `-origin`.

    `dune.vem.polyGrid` is not used: it silently drops polygons smaller than about 1e-5.
    """
    require_straight(space.shape)
    cells, simplices = space.cells, space.cells.vertex[space.triangles]
    _check_resolution(cells.points[simplices], origin)
    with compiling():
        from dune.vem.vem import aluSimplexGrid

        view = aluSimplexGrid({"vertices": as_xy(cells.points), "simplices": simplices})
    theirs = as_points(_read("triangleCorners", view))
    ours = _matching(*(np.sort(corners).T for corners in (theirs, cells.points[simplices])))
    view.hierarchicalGrid.agglomerate = Agglomerate(cells.polygon[space.triangles[ours, 0]], cells)
    return view


def unknown_maps(space: Space, dune_space: Any) -> tuple[csr_array, csr_array]:
    """Return the matrices that take our unknowns to those of a `vemSpace`, and back."""
    cells, order = space.cells, space.order
    rule = Quadrature.in_polygons(space, 2 * order)
    x = np.concatenate([block.x for block in rule], axis=1)
    polygons, coordinates, edges, values = _read("spaceNumbering", dune_space, *x, rule.starts)
    # Across a slit two vertices coincide, but never in one polygon.
    corners = _matching(
        (polygons, as_points(coordinates)), (cells.polygon, cells.points[cells.vertex])
    )
    vertices = cells.vertex[corners]
    pairs = vertices[edges]
    signs = np.where(pairs[:, :1] < pairs[:, 1:], 1.0, -1.0) ** np.arange(order - 1)
    on_skeleton = np.append(vertices, space.edge_unknowns(cells.find_edges(pairs))[:, 2:])
    interior = space.interior_unknowns
    rows, columns = np.broadcast_arrays(interior[:, :, None], interior[:, None, :])
    theirs, factors = np.arange(len(on_skeleton)), np.append(np.ones(len(vertices)), signs)

    def matrix(blocks: Reals, to: Indices, of: Indices) -> csr_array:
        places = np.append(to, rows), np.append(of, columns)
        return csr_array(coo_array((np.append(factors, blocks), places)))

    back: Reals = np.zeros(rows.shape)
    if order > 1:
        moments = [space.interior_moments(block, values[:, block.points]) for block in rule]
        back = np.concatenate(moments).transpose(0, 2, 1)
    return matrix(np.linalg.inv(back), theirs, on_skeleton), matrix(back, on_skeleton, theirs)


class WholeSpace:
    """The grid of the helper triangles, moved by `-origin`, with a `vemSpace` on it."""

    def __init__(self, space: Space, origin: complex = 0) -> None:
        space = space.shifted(-origin)
        self.view = helper_grid(space, origin)
        self.polygon_of: Indices = self.view.hierarchicalGrid.agglomerate.polygon_of
        with compiling():
            from dune.vem import vemSpace

            self.space = vemSpace(self.view, order=space.order, rotatedBB=False)
        self.from_ours = unknown_maps(space, self.space)[0]

    def function(self, values: Reals, name: str) -> Any:
        """Return the discrete function with these values of our unknowns."""
        with compiling():
            function = self.space.function(name=name)
        function.as_numpy[:] = self.from_ours @ values
        return function


def _read(function: str, *arguments: Any) -> Any:
    with compiling():
        from dune.generator import algorithm

        name, files = f"QuasilinearVem::{function}", headers("arrays", "whole_space")
        return algorithm.load(name, files, *arguments, pythonName=function)(*arguments)


def _check_resolution(triangles: Points, origin: complex) -> None:
    """ALUGrid orients a triangle by a determinant of its coordinates, and crashes if that errs."""
    a, b, c = triangles.T
    too_small = cross(b - a, c - a) < 32 * EPS * np.abs(a) ** 2
    if too_small.any():
        raise ResolutionError(
            "the mesh has reached the resolution of the coordinates in DUNE's grid near "
            f"{place(a[too_small.argmax()] + origin)}; they are finest at the origin"
        )


def _matching(theirs: Any, ours: Any) -> Indices:
    """Return the position among `ours` of each of `theirs`. Both are given as columns of keys."""
    keys = np.concatenate([np.column_stack(list(ours)), np.column_stack(list(theirs))])
    # Each of theirs sorts right behind its equal among ours.
    order, count = np.lexsort(keys.T), len(ours[0])
    last_ours = np.maximum.accumulate(np.where(order < count, np.arange(len(order)), 0))
    positions = np.empty_like(order)
    positions[order] = order[last_ours]
    return positions[count:]
