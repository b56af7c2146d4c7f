"""A problem on one mesh: its data at the quadrature points, and the state of an iterate."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Reals, ranges
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._formulas import law
from dune_quasilinear_vem._formulas.regions import itself, require_finite
from dune_quasilinear_vem._mesh.refine import Refinement
from dune_quasilinear_vem._solver import floating
from dune_quasilinear_vem._solver.boundary import Boundary
from dune_quasilinear_vem._solver.options import Options
from dune_quasilinear_vem._solver.placed import Placed
from dune_quasilinear_vem._space.block import Block
from dune_quasilinear_vem._space.quadrature import Quadrature
from dune_quasilinear_vem._space.shapes import monomial_count
from dune_quasilinear_vem._space.space import Projections, Space
from ufl_models import _weak_form


class LawError(InputError):
    """μ is negative or not finite. A line search takes this to mean that a step is too long."""


@dataclass(frozen=True)
class Iterate:
    """A discrete function, with what both assemblers and the estimator need of it."""

    values: Reals
    smoothing: float
    projections: Projections
    flux_moments: Reals
    weights: Reals  # of the stabilisation

    @property
    def energy(self) -> float:
        """The integral of μ|G|²."""
        return float(abs(np.vdot(self.flux_moments, self.projections.gradient)))


def _mu_and_flux(mu: Any) -> list[Any]:
    return [_weak_form.coefficient(mu), *_weak_form.flux(mu)]


class Discretisation:
    """Made from a coarser one, it evaluates the data on new polygons only."""

    space: Space
    floating: Indices
    degenerate: list[int]  # the regions in which μ tends to zero or infinity with t

    def __init__(
        self,
        data: Placed,
        options: Options,
        coarse: "tuple[Discretisation, Refinement] | None" = None,
    ) -> None:
        self.data, self.law, self.options = data, data.law, options
        cells = data.mesh.cells
        self.degenerate = (
            coarse[0].degenerate if coarse else law.degenerate_regions(self.law, cells)
        )
        self.space = Space(cells, options.order, coarse and (coarse[0].space, coarse[1]))
        self.boundary = Boundary(data.claims, self.space, options.edge_points)
        self.floating = (
            coarse[0].floating[coarse[1].parents]
            if coarse
            else floating.floating_parts(cells, self.boundary)
        )
        self.rule = Quadrature.in_polygons(self.space, options.quadrature_degree)
        self._integrate_source(coarse)
        # One point is exact for whatever is constant on a polygon.
        self._mean_rule = (
            self.rule if self.law.depends_on_x else Quadrature.at_centroids(self.space)
        )
        self.flux_rule = self._mean_rule if options.order == 1 else self.rule

    def source_at(self, block: Block) -> Reals:
        """Return f at a block's points."""
        name = "f, derived from exact and mu," if self.data.model.sources is None else "f"
        return require_finite(name, self.data.source(itself, block)[0], block.locate)

    def _integrate_source(self, coarse: "tuple[Discretisation, Refinement] | None") -> None:
        order, starts, rule = self.options.order, self.rule.starts, self.rule
        self.f: Reals = np.empty(starts[-1])
        self.f_moments: Reals = np.empty((len(self.space.cells), 1, monomial_count(order)))
        if coarse:
            old, parents = coarse[0], coarse[1].parents
            self.f = old.f.take(ranges(old.rule.starts[parents], np.diff(starts)), mode="clip")
            self.f_moments = old.f_moments.take(parents, axis=0)
            rule = Quadrature.in_polygons(
                self.space, self.options.quadrature_degree, self.space.changed
            )
        for block in rule:
            f = self.source_at(block)
            self.f[ranges(starts[:-1][block.polygons], np.diff(block.starts))] = f
            self.f_moments[block.polygons] = block.moments(f[None], order)

    @cached_property
    def monomial_integrals(self) -> Reals:
        """The integral of each monomial over each polygon, as (polygons, 1, monomials)."""
        order = self.options.order
        return np.concatenate([b.moments(np.ones((1, b.size)), order) for b in self.rule])

    def means(self, coefficients: Reals) -> Reals:
        """Return the means (polygons, k) of polynomials."""
        count = coefficients.shape[2]
        if count <= monomial_count(1):  # a frame's origin is the barycentre
            return coefficients[:, :, 0]
        integrals = np.einsum("pkm,pm->pk", coefficients, self.monomial_integrals[:, 0, :count])
        return np.asarray(integrals / self.space.cells.areas[:, None])

    def iterate(self, values: Reals, smoothing: float) -> Iterate:
        """Project a function and evaluate the law on it."""
        projections = self.space.project(values)
        moments = np.empty_like(projections.gradient)
        for block in self.flux_rule:
            gradient = block.evaluate(projections.gradient[block.polygons])
            flux = self._checked(_mu_and_flux, block, gradient, smoothing)[1:]
            moments[block.polygons] = block.moments(flux, self.options.order - 1)
        return Iterate(
            values, smoothing, projections, moments, self._weights(projections, smoothing)
        )

    def _checked(self, derivation: Any, block: Block, gradient: Reals, smoothing: Any) -> Reals:
        values = self.law(derivation, block, G=gradient, smoothing=smoothing)
        mu = values[0]
        if not 0 <= mu.min() <= mu.max() < 1e150:
            worst = int(np.argmin((mu >= 0) & (mu < 1e150)))
            t = np.hypot(np.hypot(*gradient), smoothing)[worst]
            raise LawError(law.describe(mu[worst], complex(*block.x[:, worst]), t))
        return values

    def _weights(self, projections: Projections, smoothing: float) -> Reals:
        areas = self.space.cells.areas
        if not isinstance(self.options.stabilisation, str):
            return np.full(len(areas), self.options.stabilisation)
        mean = self.means(projections.gradient)
        floor = np.full(len(areas), smoothing)
        if self.degenerate:
            # At a maximum of u the mean gradient vanishes, and such a law would give no weight or
            # an infinite one. So what the mean leaves out of the gradient counts too.
            rest = self.space.remainders(projections)
            for block in self.flux_rule:
                gradient = block.evaluate(projections.gradient[block.polygons])
                deviation = gradient - block.spread(mean[block.polygons].T)
                rest[block.polygons] += block.integrate(deviation**2).sum(axis=0)
            rest[~np.isin(self.law.index, self.degenerate)] = 0
            floor = np.sqrt(smoothing**2 + rest / areas)
        weights = np.empty(len(areas))
        for block in self._mean_rule:
            gradient, epsilon = (
                block.spread(mean[block.polygons].T),
                block.spread(floor[block.polygons]),
            )
            weights[block.polygons] = block.integrate(
                self._checked(_weak_form.coefficient, block, gradient, epsilon)
            )[0]
        return weights / areas

    def largest_gradients(self, projections: Projections) -> Reals:
        """Return the largest |G| at each polygon's quadrature points."""
        largest = np.empty(len(self.space.cells))
        for block in self.flux_rule:
            lengths = np.hypot(*block.evaluate(projections.gradient[block.polygons]))
            largest[block.polygons] = np.maximum.reduceat(lengths, block.starts[:-1])
        return largest
