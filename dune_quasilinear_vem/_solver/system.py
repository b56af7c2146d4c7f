"""The equations for the free unknowns: an assembler's terms and those of the boundary."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.sparse import csc_array, tril

from dune_quasilinear_vem._base.arrays import Indices, Reals
from dune_quasilinear_vem._solver import floating
from dune_quasilinear_vem._solver.batched import BatchedAssembler
from dune_quasilinear_vem._solver.discretisation import Discretisation, Iterate
from dune_quasilinear_vem._solver.linear import elimination_order
from dune_quasilinear_vem._solver.scheme import SchemeAssembler


class Assembler(Protocol):
    """Gives the terms over polygons."""

    def residual(self, iterate: Iterate) -> Reals:
        """Return the residual for every unknown."""

    def jacobian(self, iterate: Iterate, unknowns: Indices) -> csc_array:
        """Return the lower triangle of the Jacobian for these unknowns, with the weights fixed."""


@dataclass(frozen=True)
class State:
    """An iterate and its residual."""

    iterate: Iterate
    residual: Reals

    @property
    def energy_norm(self) -> float:
        return float(np.sqrt(self.iterate.energy))


class System:
    """One vertex of each floating part is held, and `centred` removes the constant afterwards."""

    def __init__(self, discrete: Discretisation) -> None:
        self.discrete = discrete
        space, boundary, parts = discrete.space, discrete.boundary, discrete.floating
        cells = space.cells
        by_scheme = discrete.options.assembly == "scheme"
        self._assembler: Assembler = (SchemeAssembler if by_scheme else BatchedAssembler)(discrete)
        is_free = np.ones(space.size, dtype=bool)
        is_free[boundary.fixed] = False
        self._load = boundary.load
        if parts.max() >= 0:
            numbers, first = np.unique(parts, return_index=True)
            is_free[cells.vertex[cells.starts[first[numbers >= 0]]]] = False
            # Quadrature leaves a small imbalance, which would act as a source at the held vertex.
            sources = discrete.f_moments[:, 0, 0] + floating.inflow(cells, boundary, boundary.g)
            excess = floating.part_means(parts, cells.areas, sources)
            self._load = self._load - space.test(
                excess[:, None, None] * discrete.monomial_integrals
            )
        self.free = elimination_order(space, is_free)

    def state(self, values: Reals, smoothing: float) -> State:
        """Evaluate the residual."""
        iterate = self.discrete.iterate(values, smoothing)
        residual = self._assembler.residual(iterate) - self._load
        if self.discrete.boundary.matrix is not None:
            residual += self.discrete.boundary.matrix @ values
        return State(iterate, residual[self.free])

    def jacobian(self, iterate: Iterate, unknowns: Indices | None = None) -> csc_array:
        """Return the lower triangle of the Jacobian, for the free unknowns or the given ones."""
        unknowns = self.free if unknowns is None else unknowns
        matrix = self._assembler.jacobian(iterate, unknowns)
        if (robin := self.discrete.boundary.matrix) is not None:
            matrix = csc_array(matrix + tril(robin[unknowns][:, unknowns]))
        return matrix

    def moved(self, values: Reals, step: Reals) -> Reals:
        """Return the values with a step added to the free ones."""
        result = values.copy()
        result[self.free] += step
        return result

    def with_boundary_values(self, values: Reals) -> Reals:
        """Return the values with the Dirichlet data in place."""
        result = values.copy()
        result[self.discrete.boundary.fixed] = self.discrete.boundary.fixed_values
        return result

    def centred(self, values: Reals) -> Reals:
        """Return the values with zero mean on each floating part."""
        discrete, space = self.discrete, self.discrete.space
        if discrete.floating.max() < 0:
            return values
        integrals = discrete.means(space.project(values).value)[:, 0] * space.cells.areas
        return values - space.constant(
            floating.part_means(discrete.floating, space.cells.areas, integrals)
        )
