"""The equations for the free unknowns: an assembler's terms and those of the boundary."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from scipy.sparse import csc_array, tril

from dune_quasilinear_vem._base.arrays import Indices, Reals
from dune_quasilinear_vem._solver.discrete import floating
from dune_quasilinear_vem._solver.discrete.batched import BatchedAssembler
from dune_quasilinear_vem._solver.discrete.discretisation import Discretisation, Iterate
from dune_quasilinear_vem._solver.discrete.scheme import SchemeAssembler
from dune_quasilinear_vem._solver.newton.linear import Factoriser, elimination_order
from dune_quasilinear_vem._space.numbering import Numbering


class Assembler(Protocol):
    """Gives the terms over polygons."""

    def residual(self, iterate: Iterate) -> Reals:
        """Return the residual for every unknown."""

    def jacobian(self, iterate: Iterate, numbering: Numbering) -> csc_array:
        """Return the lower triangle of the Jacobian for these rows, with the weights fixed."""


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
        self.discrete, self.factorise = discrete, Factoriser()
        space, boundary, parts = discrete.space, discrete.boundary, discrete.floating
        cells = space.cells
        by_scheme = discrete.options.assembly == "scheme"
        self._assembler: Assembler = (SchemeAssembler if by_scheme else BatchedAssembler)(discrete)
        is_free = np.ones(space.size, dtype=bool)
        is_free[boundary.fixed] = False
        masters = boundary.masters
        self._load = boundary.load
        if parts.max() >= 0:
            numbers, first = np.unique(parts, return_index=True)
            held = cells.vertex[cells.starts[first[numbers >= 0]]]
            is_free[held if masters is None else masters[held]] = False
            # Quadrature leaves a small imbalance, which would act as a source at the held vertex.
            sources = discrete.f_moments[:, 0, 0] + floating.inflow(cells, boundary, boundary.g)
            excess = floating.part_means(parts, cells.areas, sources)
            self._load = self._load - space.test(
                excess[:, None, None] * discrete.monomial_integrals
            )
        # Unknowns on a periodic boundary follow their masters, unless they are held.
        self._following = np.zeros(0, dtype=np.int64)
        if masters is not None:
            self._following = np.flatnonzero(is_free & (masters != np.arange(space.size)))
            is_free[self._following] = False
        self._masters = self._following if masters is None else masters[self._following]
        self._signs = np.zeros(0) if masters is None else boundary.signs[self._following]
        self.free = elimination_order(space, is_free, masters)

    def state(self, values: Reals, smoothing: float) -> State:
        """Evaluate the residual."""
        iterate = self.discrete.iterate(values, smoothing)
        return State(iterate, self._completed(self._assembler.residual(iterate), values))

    def _completed(self, over_polygons: Reals, values: Reals) -> Reals:
        """Add the boundary's terms to a residual, and keep the free unknowns."""
        residual = over_polygons - self._load
        if self.discrete.boundary.matrix is not None:
            residual += self.discrete.boundary.matrix @ values
        return self._of_free(residual)

    def _of_free(self, residual: Reals) -> Reals:
        np.add.at(residual, self._masters, self._signs * residual[self._following])
        return residual[self.free]

    def change_by_weights(self, iterate: Iterate, step: Reals) -> Reals:
        """Return what a small step does to the residual through the stabilisation's weights."""
        space, moved = self.discrete.space, self.moved(iterate.values, step)
        changes = self.discrete.weights(space.project(moved), iterate.smoothing) - iterate.weights
        no_flux = np.zeros_like(iterate.flux_moments)
        return self._of_free(space.test(no_flux, iterate.projections.stabilised, changes))

    def linear(
        self, values: Reals, fluxes: Reals, tangents: Reals, weights: Reals
    ) -> tuple[Reals, csc_array]:
        """Return the residual and the Jacobian, from the moments of any flux and its tangent."""
        space = self.discrete.space
        fluxes = fluxes + self.discrete.fixed_moments
        tested = space.test(fluxes, space.project(values).stabilised, weights)
        residual = self._completed(tested - space.test(self.discrete.f_moments), values)
        return residual, self._matrix(partial(space.stiffness, tangents, weights), self.free)

    def jacobian(self, iterate: Iterate, unknowns: Indices | None = None) -> csc_array:
        """Return the lower triangle of the Jacobian, for the free unknowns or the given ones."""
        unknowns = self.free if unknowns is None else unknowns
        return self._matrix(partial(self._assembler.jacobian, iterate), unknowns)

    def _matrix(
        self, over_polygons: Callable[[Numbering], csc_array], unknowns: Indices
    ) -> csc_array:
        size = self.discrete.space.size
        rows, signs = np.full(size, -1), np.ones(size)
        rows[unknowns] = np.arange(len(unknowns))
        rows[self._following], signs[self._following] = rows[self._masters], self._signs
        numbering = Numbering(rows, signs, len(unknowns))
        matrix = over_polygons(numbering)
        if (robin := self.discrete.boundary.matrix) is not None:
            matrix = csc_array(matrix + tril(numbering.spread.T @ robin @ numbering.spread))
        return matrix

    def moved(self, values: Reals, step: Reals) -> Reals:
        """Return the values with a step added to the free ones."""
        result = values.copy()
        result[self.free] += step
        result[self._following] = self._signs * result[self._masters]
        return result

    def with_boundary_values(self, values: Reals) -> Reals:
        """Return the values with the Dirichlet data in place."""
        result = values.copy()
        result[self.discrete.boundary.fixed] = self.discrete.boundary.fixed_values
        result[self._following] = self._signs * result[self._masters]
        return result

    def centred(self, values: Reals) -> Reals:
        """Return the values with zero mean on each floating part."""
        discrete, space = self.discrete, self.discrete.space
        if discrete.floating.max() < 0:
            return values
        polynomials, parts = space.project(values).value, []
        for block in discrete.rule:
            own = np.array([np.ones(block.size), block.evaluate(polynomials[block.polygons])[0]])
            parts.append(block.integrate(own * discrete.true(block).det))
        return values - space.constant(floating.part_means(discrete.floating, *np.hstack(parts)))
