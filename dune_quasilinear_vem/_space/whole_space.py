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
from dune_quasilinear_vem._base.errors import ResolutionError
from dune_quasilinear_vem._native.modules import compiling, headers
from dune_quasilinear_vem._space.quadrature import Quadrature
from dune_quasilinear_vem._space.space import Space


class WholeSpace:
    """A grid of the helper triangles, moved by `-origin`, with the virtual element space on it.

    `dune.vem.polyGrid` is not used: it silently drops polygons smaller than about 1e-5.
    """

    def __init__(self, space: Space, origin: complex = 0) -> None:
        space = space.shifted(-origin)
        cells, points = space.cells, space.cells.points
        _check_resolution(points[cells.vertex[space.triangles]], origin)
        rule = Quadrature.in_polygons(space, 2 * space.order)
        x = np.concatenate([block.x for block in rule], axis=1)
        with compiling():
            from dune.generator import algorithm
            from dune.vem.vem import aluSimplexGrid, vemSpace

            def read(function: str, *arguments: Any) -> Any:
                files = headers("arrays", "whole_space")
                name = f"QuasilinearVem::{function}"
                return algorithm.load(name, files, *arguments, pythonName=function)(*arguments)

            simplices = cells.vertex[space.triangles]
            self.view = aluSimplexGrid({"vertices": as_xy(points), "simplices": simplices})
            coordinates, triangles = read("gridNumbering", self.view)
            our_vertex = _matching(as_points(coordinates), points)
            ours = _matching_rows(our_vertex[triangles], simplices)
            self.polygon_of: Indices = cells.polygon[space.triangles[ours, 0]]
            self.view.hierarchicalGrid.agglomerate = self.polygon_of.tolist().__getitem__
            self.space = vemSpace(self.view, order=space.order, rotatedBB=False)
            vertex_of, edges, values = read("spaceNumbering", self.space, *x, rule.starts)

        pairs = our_vertex[edges]
        theirs = len(points) + np.arange(len(pairs) * (space.order - 1))
        signs = np.where(pairs[:, :1] < pairs[:, 1:], 1.0, -1.0) ** np.arange(space.order - 1)
        interior = space.interior_unknowns
        blocks = _interior_blocks(space, rule, values)
        rows, columns = np.broadcast_arrays(interior[:, :, None], interior[:, None, :])
        rows = np.concatenate([vertex_of, theirs, rows.ravel()])
        moments = space.edge_unknowns(cells.find_edges(pairs))[:, 2:]
        columns = np.concatenate([our_vertex, moments.ravel(), columns.ravel()])
        entries = np.concatenate([np.ones(len(points)), signs.ravel(), blocks.ravel()])
        self.from_ours = csr_array(coo_array((entries, (rows, columns))))

    def function(self, values: Reals, name: str) -> Any:
        """Return the discrete function with these values of our unknowns."""
        with compiling():
            function = self.space.function(name=name)
        function.as_numpy[:] = self.from_ours @ values
        return function


def _check_resolution(triangles: Points, origin: complex) -> None:
    """ALUGrid orients a triangle by a determinant of its coordinates, and crashes if that errs."""
    a, b, c = triangles.T
    too_small = cross(b - a, c - a) < 32 * EPS * np.abs(a) ** 2
    if too_small.any():
        raise ResolutionError(
            "the mesh has reached the resolution of the coordinates in DUNE's grid near "
            f"{place(a[too_small.argmax()] + origin)}; they are finest at the origin"
        )


def _matching(theirs: Points, ours: Points) -> Indices:
    """Return the position in `ours` of each of `theirs`."""
    positions = np.empty(len(ours), dtype=np.int64)
    positions[np.argsort(theirs)] = np.argsort(ours)
    return positions


def _matching_rows(theirs: Indices, ours: Indices) -> Indices:
    base = ours.max() + 1
    keys = [(t[:, 0] * base + t[:, 1]) + 1j * t[:, 2] for t in (np.sort(theirs), np.sort(ours))]
    return _matching(*keys)


def _interior_blocks(space: Space, rule: Quadrature, basis_values: Reals) -> Reals:
    """Return the matrices that turn our interior moments into dune-vem's."""
    if space.order == 1:
        return np.zeros((len(space.cells), 0, 0))
    ours = [space.interior_moments(block, basis_values[:, block.points]) for block in rule]
    return np.linalg.inv(np.concatenate(ours).transpose(0, 2, 1))
