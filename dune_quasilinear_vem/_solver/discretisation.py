"""A problem on one mesh: its data at the quadrature points, and the state of an iterate."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dune_quasilinear_vem._base.arrays import Indices, Points, Reals, ranges
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._formulas import law
from dune_quasilinear_vem._formulas.formula import formula_of
from dune_quasilinear_vem._formulas.pieces import NARROWEST, SOME_GRADIENT
from dune_quasilinear_vem._formulas.regions import ByRegion, Sites, itself, require_finite
from dune_quasilinear_vem._mesh.refine import Refinement
from dune_quasilinear_vem._solver import floating
from dune_quasilinear_vem._solver.boundary import Boundary
from dune_quasilinear_vem._solver.features import Missed, fitted, missed_in, missed_on_edges, survey
from dune_quasilinear_vem._solver.jumps import dirichlet_jumps
from dune_quasilinear_vem._solver.options import Options
from dune_quasilinear_vem._solver.placed import Placed
from dune_quasilinear_vem._space.block import Block
from dune_quasilinear_vem._space.quadrature import Quadrature, off_the_edges, points_block
from dune_quasilinear_vem._space.shapes import monomial_count
from dune_quasilinear_vem._space.space import Projections, Space
from ufl_models import _weak_form
from ufl_models._model import Dirichlet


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
        self.jumps: Points = coarse[0].jumps if coarse else dirichlet_jumps(cells, self.boundary)
        self.has_axis: bool = coarse[0].has_axis if coarse else self._is_infinite_on_an_edge()
        self.degree = (
            off_the_edges(options.quadrature_degree) if self.has_axis else options.quadrature_degree
        )
        self.rule = Quadrature.in_polygons(self.space, self.degree)
        self._integrate_source(coarse)
        # One point is exact for whatever is constant on a polygon.
        self._mean_rule = (
            self.rule if self.law.depends_on_x else Quadrature.at_centroids(self.space)
        )
        self.flux_rule = self._mean_rule if options.order == 1 else self.rule
        self._inherited = (
            {name: measures[coarse[1].parents] for name, measures in coarse[0].surveys.items()}
            if coarse
            else {}
        )

    @property
    def _surveyed(self) -> dict[str, tuple[ByRegion, Callable[[Block], Reals]]]:
        return {"f": (self.data.source_shapes, self.source_at), "mu": (self.law, self._log_mu)}

    @cached_property
    def surveys(self) -> dict[str, NDArray[Any]]:
        """How well the quadrature sees f and μ, where they depend on x."""
        return {
            name: survey(self.space, self.degree, shapes, values_on, self._inherited.get(name))
            for name, (shapes, values_on) in self._surveyed.items()
            if shapes.depends_on_x
        }

    def _log_mu(self, block: Block) -> Reals:
        """Return what is surveyed of μ: a thin insulator matters as much as a thin conductor."""
        mu = self.law(itself, block, t=SOME_GRADIENT)[0]
        return np.log(np.clip(np.nan_to_num(mu, nan=1), 1e-100, 1e100))

    @cached_property
    def missed(self) -> list[Missed]:
        """The features of the data, other than Dirichlet's, that the mesh does not resolve."""
        found, cells = [], self.space.cells
        for name, measures in self.surveys.items():
            missed = missed_in(name, measures)
            if (
                missed
                and (small := np.flatnonzero(cells.diameters <= NARROWEST * cells.extent)).size
            ):
                seen = fitted(self.space, self.degree, self._surveyed[name][1], small)[1]
                missed = missed_in(name, measures, elsewhere=float(seen.sum()))
            found.append(missed)
        found += [
            missed_on_edges(self.space, self.options.edge_points, label, expression, edges)
            for condition, edges in self.data.claims
            for label, expression in condition.labelled().items()
            if not isinstance(condition, Dirichlet) and "x" in formula_of(expression).needs
        ]
        return list(chain.from_iterable(found))

    def _is_infinite_on_an_edge(self) -> bool:
        """Tell whether μ has a pole along a Dirichlet edge, as 1/r has on an axis."""
        if not self.law.depends_on_x or not self.boundary.dirichlet_edges.size:
            return False
        cells = self.space.cells
        corners = cells.edge_corner[self.boundary.dirichlet_edges]
        middles = cells.points[cells.vertex[corners]] + cells.tangents[corners] / 2
        on_edge, inside = (
            self.law(
                itself, points_block(self.space, cells.polygon[corners], points), t=SOME_GRADIENT
            )[0]
            for points in (middles, cells.centroids[cells.polygon[corners]])
        )
        return bool((~(np.abs(on_edge) <= 1e6 * inside) & (inside > 0)).any())

    def source_at(self, block: Sites) -> Reals:
        """Return f at a block's points."""
        name = "f, derived from exact and mu," if self.data.model.sources is None else "f"
        return require_finite(name, self.data.source(itself, block)[0], lambda: block.x)

    def _integrate_source(self, coarse: "tuple[Discretisation, Refinement] | None") -> None:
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
