"""The conforming virtual element space, with dune-vem's projections as arrays."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array

from dune_quasilinear_vem._base.arrays import (
    Indices,
    Points,
    Reals,
    as_points,
    as_xy,
    cross,
    ranges,
    starts_of,
    summed,
)
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._base.memory import require_memory
from dune_quasilinear_vem._mesh.polygons.cells import Cells
from dune_quasilinear_vem._mesh.polygons.refine import Lineage
from dune_quasilinear_vem._mesh.polygons.shape import STRAIGHT, Shape
from dune_quasilinear_vem._native.modules import kernels
from dune_quasilinear_vem._space.block import Block
from dune_quasilinear_vem._space.numbering import Numbering
from dune_quasilinear_vem._space.shapes import Shapes, frames, monomial_count

_MOST_LOCAL_UNKNOWNS = 1500  # dune-vem's time grows with their cube, and is over 10 s at this many


class Projections(NamedTuple):
    """A function's projections. Polynomials are (polygons, components, monomials of the frame)."""

    value: Reals
    gradient: Reals
    stabilised: Reals  # the stabilisation matrix times the function, by local unknown


def require_memory_for(polygons: int, corners: int, order: int) -> None:
    """Refuse a mesh on which no solve can fit. The figure is a lower bound, fitted to runs."""
    unknowns = corners * order // polygons + monomial_count(order - 2)
    needed = polygons * (1000 + 16 * unknowns**2)
    require_memory(needed, f"a solve on {polygons} polygons at order {order}")


class Space:
    """The unknowns are the vertex values, each edge's moments and each polygon's moments, in turn.

    A space made from a coarser one takes over all that it knows about the unchanged polygons.
    """

    def __init__(
        self,
        cells: Cells,
        order: int,
        coarse: "tuple[Space, Lineage] | None" = None,
        shape: Shape = STRAIGHT,
    ) -> None:
        require_memory_for(len(cells), len(cells.vertex), order)
        if (most := int(cells.counts.max())) * order > _MOST_LOCAL_UNKNOWNS:
            raise InputError(
                f"polygon {cells.counts.argmax()} has {most} vertices, and order {order} allows "
                f"{_MOST_LOCAL_UNKNOWNS // order}; refine it first, with `mesh.refined`"
            )
        self.cells, self.order, self.shape = cells, order, shape
        self._interior_count = monomial_count(order - 2)
        self._first_interior = len(cells.points) + (order - 1) * len(cells.edges)
        self.size = self._first_interior + self._interior_count * len(cells)

        self.shapes: Shapes = coarse[0].shapes if coarse else Shapes(order)
        self.shape_numbers = np.empty(len(cells), dtype=np.int64)
        self.frames = np.empty((len(cells), 2, 2))
        self.framed_corners: Points = np.empty(len(cells.vertex), dtype=complex)
        self.changed = np.arange(len(cells))
        if coarse:
            old, refinement = coarse
            self.changed = np.flatnonzero(~refinement.unchanged)
            self.shape_numbers = old.shape_numbers[refinement.parents]
            self.frames = old.frames.take(refinement.parents, axis=0)
            corners = ranges(old.cells.starts[refinement.parents], cells.counts)
            self.framed_corners = old.framed_corners.take(corners, mode="clip")
        new = cells.subset(self.changed)
        self.frames[self.changed], framed = frames(new)
        self.framed_corners[cells.corners_of(self.changed)] = framed
        self.shape_numbers[self.changed] = self.shapes.look_up(new, framed)
        self.triangles = self.shapes.triangles(cells, self.shape_numbers)
        self._number_unknowns()

    def shifted(self, offset: complex) -> "Space":
        """Return the same space on a mesh that is moved."""
        moved = copy(self)
        moved.cells = replace(self.cells, points=self.cells.points + offset)
        return moved

    def _number_unknowns(self) -> None:
        cells, order = self.cells, self.order
        self._starts = starts_of(cells.counts * order + self._interior_count)
        self._unknowns = np.empty(self._starts[-1], dtype=np.int64)
        self._signs = np.ones(self._starts[-1])
        at_vertex = ranges(self._starts[:-1], cells.counts)
        self._unknowns[at_vertex] = cells.vertex
        if order == 1:
            return
        first = self._starts[cells.polygon]
        at_edge = first + cells.counts[cells.polygon] + (at_vertex - first) * (order - 1)
        backward = cells.vertex > cells.vertex[cells.next]
        for moment in range(order - 1):
            self._unknowns[at_edge + moment] = len(cells.points) + cells.edge * (order - 1) + moment
            if moment % 2:
                self._signs[at_edge[backward] + moment] = -1
        self._unknowns[self._at_interior] = self.interior_unknowns

    @property
    def _at_interior(self) -> Indices:
        return self._starts[1:, None] + np.arange(-self._interior_count, 0)

    @property
    def interior_unknowns(self) -> Indices:
        """The unknowns (polygons, moments) inside each polygon."""
        shape = len(self.cells), self._interior_count
        return np.arange(self._first_interior, self.size).reshape(shape)

    def edge_unknowns(self, edges: Indices) -> Indices:
        """Return the unknowns of these edges, ordered as in `edges.py`."""
        first = len(self.cells.points) + edges[:, None] * (self.order - 1)
        return np.concatenate([self.cells.edges[edges], first + np.arange(self.order - 1)], axis=1)

    def constant(self, by_polygon: Reals) -> Reals:
        """Return the unknowns of a function that is constant on each connected part."""
        values = np.zeros(self.size)
        values[self.cells.vertex] = by_polygon[self.cells.polygon]
        if self.order > 1:
            values[self.edge_unknowns(self.cells.edge)[:, 2]] = by_polygon[self.cells.polygon]
            values[self.interior_unknowns[:, 0]] = by_polygon * self._bases(slice(None), 0)[:, 0, 0]
        return values

    @cached_property
    def _local_matrices(self) -> tuple[Any, ...]:
        shapes = self.shapes
        reals = shapes.blocks.array, self.frames, self._signs
        return (
            self.order,
            *reals,
            shapes.block_starts.array[self.shape_numbers],
            self._starts,
            self._unknowns,
        )

    @cached_property
    def _local_one(self) -> Reals:
        """The local unknowns of the function 1."""
        return self.constant(np.ones(len(self.cells)))[self._unknowns]

    def project(self, values: Reals) -> Projections:
        """Apply dune-vem's local matrices to a function.

        They annihilate a constant only to rounding, which in a very good conductor would be a
        source. So each polygon's level is taken away first.
        """
        local = values[self._unknowns]
        levels = local[self._starts[:-1]]
        local -= np.repeat(levels, np.diff(self._starts)) * self._local_one
        *matrices, _ = self._local_matrices
        found = Projections(*kernels().project((*matrices, np.arange(len(local))), local))
        found.value[:, 0, 0] += levels
        return found

    def remainders(self, projections: Projections) -> Reals:
        """Return |dofs((I − Π₀)u)|² for each polygon.

        Π₀ keeps the interior moments and fits the other unknowns by least squares. So on those the
        stabilisation matrix gives dofs((I − Π₀)u) itself, without the cancellation in uᵀSu.
        """
        squares = projections.stabilised**2
        squares[self._at_interior] = 0
        return np.add.reduceat(squares, self._starts[:-1])

    def test(self, moments: Reals, stabilised: Reals | None = None, weights: Any = 0) -> Reals:
        """Test a scalar with every Π₀v, or a vector with every Π₁v, and add a stabilisation."""
        local = kernels().test(self._local_matrices, moments)
        if stabilised is not None:
            local += np.repeat(weights, np.diff(self._starts)) * stabilised
        return summed(self._unknowns, local * self._signs, self.size)

    def stiffness(self, tangents: Reals, weights: Reals, numbering: Numbering) -> csc_array:
        """Return the lower triangle of Σ (D Π₁u, Π₁v) + weight · stabilisation."""
        rows, signs, size = numbering
        order, blocks, frames, own_signs, *places = self._local_matrices
        matrices = order, blocks, frames, own_signs * signs[self._unknowns], *places
        arrays = kernels().stiffness(matrices, tangents, weights, rows[self._unknowns], size)
        return csc_array(arrays, shape=(size, size))

    def to_frames(self, polygons: Indices, points: Points) -> Points:
        """Return points in the frames of their polygons."""
        offsets = as_xy(points - self.cells.origins[polygons])
        framed = as_points(np.einsum("pij,pj->pi", self.frames[polygons], offsets))
        return framed + self.framed_corners[self.cells.starts[polygons]]

    def _bases(self, polygons: slice | Indices, degree: int) -> Reals:
        """Return the polynomials, by monomial, that are orthonormal in each polygon's frame."""
        count = monomial_count(degree)
        return np.asarray(self.shapes.bases.array[self.shape_numbers[polygons], :count, :count])

    def l2_projection(self, polygons: slice | Indices, moments: Reals, degree: int) -> Reals:
        """Return P_k of the functions with these moments."""
        bases = self._bases(polygons, degree)
        scale = cross(*as_points(self.frames[polygons]).T)
        orthonormal = np.einsum("pim,pkm->pki", bases, moments)
        return np.asarray(np.einsum("pim,pki->pkm", bases, orthonormal) * scale[:, None, None])

    def interior_moments(self, block: Block, values: Reals) -> Reals:
        """Return the interior unknowns (polygons, k, moments) of values (k, points)."""
        means = block.moments(values, self.order - 2) / self.cells.areas[block.polygons, None, None]
        return np.asarray(means @ self._bases(block.polygons, self.order - 2).transpose(0, 2, 1))

    def differentiate(self, polygons: slice | Indices, coefficients: Reals) -> Reals:
        """Return the x and y derivatives (polygons, 2k, monomials) of k polynomials each."""
        size, fields, count = coefficients.shape
        degree = next(d for d in range(self.order + 1) if monomial_count(d) == count)
        if degree == 0:
            return np.zeros((size, 2 * fields, 1))
        i, j = np.array([(d - j, j) for d in range(degree) for j in range(d + 1)]).T
        above = (i + j + 1) * (i + j + 2) // 2 + j
        by_xi, by_eta = coefficients[..., above] * (i + 1), coefficients[..., above + 1] * (j + 1)
        to_frame = self.frames[polygons][:, None, :, :, None]
        slopes = to_frame[:, :, 0] * by_xi[:, :, None] + to_frame[:, :, 1] * by_eta[:, :, None]
        return np.asarray(slopes.reshape(size, 2 * fields, -1))
