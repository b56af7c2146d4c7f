"""A problem on one mesh: its data at the quadrature points, and the state of an iterate."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Reals, ranges
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._formulas import law
from dune_quasilinear_vem._formulas.pieces import SOME_GRADIENT
from dune_quasilinear_vem._formulas.regions import Sites, itself, require_finite
from dune_quasilinear_vem._mesh.polygons.refine import Lineage
from dune_quasilinear_vem._solver.discrete import floating
from dune_quasilinear_vem._solver.discrete.boundary import Boundary
from dune_quasilinear_vem._solver.discrete.options import Options
from dune_quasilinear_vem._solver.discrete.placed import Placed
from dune_quasilinear_vem._solver.discrete.pullback import Pullback
from dune_quasilinear_vem._space.block import Block
from dune_quasilinear_vem._space.quadrature import Quadrature, off_the_edges, points_block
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
    energy: float  # the integral of μ|G|², and of as much for an offset: a scale for errors


def _mu_and_flux(mu: Any) -> list[Any]:
    return [_weak_form.coefficient(mu), *_weak_form.flux(mu)]


def source_at(data: Placed, sites: Sites) -> Reals:
    """Return f at points of the true domain."""
    name = "f, derived from exact and mu," if data.model.sources is None else "f"
    return require_finite(name, data.source(itself, sites)[0], lambda: sites.x)


class Discretisation:
    """Made from a coarser one, it evaluates the data on new polygons only."""

    space: Space
    floating: Indices
    degenerate: list[int]  # the regions in which μ tends to zero or infinity with t

    def __init__(
        self,
        data: Placed,
        options: Options,
        coarse: "tuple[Discretisation, Lineage] | None" = None,
    ) -> None:
        self.data, self.law, self.options = data, data.law, options
        cells = data.mesh.cells
        self.degenerate = (
            coarse[0].degenerate if coarse else law.degenerate_regions(self.law, data.mesh.chords)
        )
        self.space = Space(
            cells, options.order, coarse and (coarse[0].space, coarse[1]), data.mesh.shape
        )
        self.boundary = Boundary(data.claims, self.space, options.edge_points, data.seams)
        self.floating = (
            coarse[0].floating[coarse[1].parents]
            if coarse
            else floating.floating_parts(cells, self.boundary, data.seams)
        )
        self.has_axis: bool = coarse[0].has_axis if coarse else self._is_infinite_on_an_edge()
        self.degree = (
            off_the_edges(options.quadrature_degree) if self.has_axis else options.quadrature_degree
        )
        self.rule = Quadrature.in_polygons(self.space, self.degree)
        self.is_plain = not (data.offset or data.fixed_flux or data.mesh.shape.is_curved)
        self.by_flux = self.has_axis or not self.is_plain  # the estimator cannot split off a μ_h
        self._pullbacks = {
            id(block): Pullback(block, data.mesh.shape, data.offset) for block in self.rule
        }
        self._integrate_source(coarse)
        # One point is exact for whatever is constant on a polygon.
        self._mean_rule = (
            self.rule
            if self.law.depends_on_x or not self.is_plain
            else Quadrature.at_centroids(self.space)
        )
        self.flux_rule = self._mean_rule if options.order == 1 else self.rule

    def _is_infinite_on_an_edge(self) -> bool:
        """Tell whether μ has a pole along a Dirichlet edge, as 1/r has on an axis."""
        if not self.law.depends_on_x or not self.boundary.dirichlet_edges.size:
            return False
        cells = self.space.cells
        corners = cells.edge_corner[self.boundary.dirichlet_edges]
        middles = cells.points[cells.vertex[corners]] + cells.tangents[corners] / 2
        on_edge, inside = (
            self.law(
                itself,
                Pullback(
                    points_block(self.space, cells.polygon[corners], points), self.space.shape, None
                ),
                t=SOME_GRADIENT,
            )[0]
            for points in (middles, cells.centroids[cells.polygon[corners]])
        )
        return bool((~(np.abs(on_edge) <= 1e6 * inside) & (inside > 0)).any())

    def true(self, block: Block) -> Pullback:
        """Return a block as it lies in the true domain."""
        return self._pullbacks.get(id(block)) or Pullback(block, self.space.shape, self.data.offset)

    def source_at(self, block: Block) -> Reals:
        """Return the source of the straight polygons at a block's points."""
        sites = self.true(block)
        return self.true_source_at(sites) * sites.det

    def true_source_at(self, block: Sites) -> Reals:
        """Return f."""
        return source_at(self.data, block)

    def _integrate_source(self, coarse: "tuple[Discretisation, Lineage] | None") -> None:
        order, starts, rule = self.options.order, self.rule.starts, self.rule
        self.f: Reals = np.empty(starts[-1])
        self.f_moments: Reals = np.empty((len(self.space.cells), 1, monomial_count(order)))
        if coarse:
            old, parents = coarse[0], coarse[1].parents
            self.f = old.f.take(ranges(old.rule.starts[parents], np.diff(starts)), mode="clip")
            self.f_moments = old.f_moments.take(parents, axis=0)
            rule = Quadrature.in_polygons(self.space, self.degree, self.space.changed)
        for block in rule:
            f = self.source_at(block)
            self.f[ranges(starts[:-1][block.polygons], np.diff(block.starts))] = f
            self.f_moments[block.polygons] = block.moments(f[None], order)

    def less_fixed_flux(self, sites: Sites, flux: Reals) -> Reals:
        """Return the whole flux, from the law's."""
        if (fixed := self.data.fixed_flux) is None:
            return flux
        return flux - require_finite("the fixed flux", fixed(itself, sites), lambda: sites.x)

    @cached_property
    def fixed_moments(self) -> Reals | float:
        """The moments of the flux where the law gives none."""
        if self.data.fixed_flux is None:
            return 0.0
        moments = []
        for block in self.rule:
            flux = self.less_fixed_flux(self.true(block), np.zeros((2, block.size)))
            moments.append(block.moments(self.true(block).flux(flux), self.options.order - 1))
        return np.concatenate(moments)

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
        moments, of_offset = np.empty_like(projections.gradient), 0.0
        for block in self.flux_rule:
            sites = self.true(block)
            gradient = sites.for_law(block.evaluate(projections.gradient[block.polygons]))
            found = self._checked(_mu_and_flux, sites, gradient, smoothing)
            moments[block.polygons] = block.moments(sites.flux(found[1:]), self.options.order - 1)
            if sites.offset is not None:
                of_offset += (
                    found[0] * (gradient**2 + sites.offset**2).sum(axis=0)
                ) @ block.weights
        energy = float(of_offset or abs(np.vdot(moments, projections.gradient)))
        moments += self.fixed_moments
        return Iterate(
            values, smoothing, projections, moments, self.weights(projections, smoothing), energy
        )

    def _checked(self, derivation: Any, block: Sites, gradient: Reals, smoothing: Any) -> Reals:
        values = self.law(derivation, block, G=gradient, smoothing=smoothing)
        mu = values[0]
        if not 0 <= mu.min() <= mu.max() < 1e150:
            worst = int(np.argmin((mu >= 0) & (mu < 1e150)))
            t = np.hypot(np.hypot(*gradient), smoothing)[worst]
            raise LawError(law.describe(mu[worst], complex(*block.x[:, worst]), t))
        return values

    def weights(self, projections: Projections, smoothing: float) -> Reals:
        """Return the stabilisation's weights."""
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
            sites = self.true(block)
            gradient, epsilon = (
                block.spread(mean[block.polygons].T),
                block.spread(floor[block.polygons]),
            )
            if self.has_axis:  # the law sees G/r, which the mean would make huge near the axis
                gradient = block.evaluate(projections.gradient[block.polygons])
            weights[block.polygons] = block.integrate(
                self._checked(_weak_form.coefficient, sites, sites.for_law(gradient), epsilon)
            )[0]
        return weights / areas

    @cached_property
    def largest_offset(self) -> float:
        offsets = (self.true(block).offset for block in self.rule)
        return max((float(np.hypot(*g).max()) for g in offsets if g is not None), default=0.0)

    def largest_gradients(self, projections: Projections) -> Reals:
        """Return the largest |G| at each polygon's quadrature points."""
        largest = np.empty(len(self.space.cells))
        for block in self.flux_rule:
            lengths = np.hypot(
                *self.true(block).for_law(block.evaluate(projections.gradient[block.polygons]))
            )
            largest[block.polygons] = np.maximum.reduceat(lengths, block.starts[:-1])
        return largest
