"""Evaluates the indicators of `ufl_models` for each polygon."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from dune_quasilinear_vem._base.arrays import Points, Reals, frozen
from dune_quasilinear_vem._base.gauss import gauss_rule
from dune_quasilinear_vem._formulas.formula import Formula
from dune_quasilinear_vem._formulas.regions import require_finite
from dune_quasilinear_vem._solver.discrete.discretisation import Discretisation, Iterate
from dune_quasilinear_vem._solver.discrete.options import MAX_ORDER
from dune_quasilinear_vem._solver.newton.nonlinear import FULL_TOLERANCE
from dune_quasilinear_vem._solver.solution import DiscreteSolution
from dune_quasilinear_vem._solver.survey.features import Missed
from dune_quasilinear_vem._solver.survey.jumps import jump_weights
from dune_quasilinear_vem._solver.survey.traces import trace_errors
from dune_quasilinear_vem._space.quadrature import MAX_DEGREE, Quadrature, along_edges
from ufl_models import _indicators, _weak_form

PARTS = ("residual", "oscillation", "stabilisation", "inconsistency")
# Newton's error as a share of the estimate, which itself is up to 28 times the true error.
_NEWTON_SHARE = 1e-3
_ON_EDGE = Formula(*_indicators.on_edge())
_BY_FLUX = Formula(*_indicators.in_polygon_by_flux())
_PROJECTED_FLUXES = Formula(*_indicators.normal_fluxes_by_flux())
_STABILISATION = Formula(_indicators.stabilisation())


@dataclass(frozen=True, eq=False)
class Indicators:
    """The squared indicators η², Θ², S² and Ψ², in the order of the polygons."""

    residual: Reals = dataclasses.field(repr=False)
    oscillation: Reals = dataclasses.field(repr=False)
    stabilisation: Reals = dataclasses.field(repr=False)
    inconsistency: Reals = dataclasses.field(repr=False)

    @property
    def total(self) -> Reals:
        """The sum of the four, for each polygon."""
        return self.residual + self.oscillation + self.stabilisation + self.inconsistency

    @property
    def estimate(self) -> float:
        """The root of the sum of all indicators."""
        return float(np.sqrt(self.total.sum()))

    def __repr__(self) -> str:
        return f"<Indicators of {len(self.residual)} polygons, estimate {self.estimate:.3e}>"


class Estimate:
    """The paper's assessment of a solution. The indicators are computed when first needed."""

    counts_newton: ClassVar = False

    def __init__(self, solution: DiscreteSolution, stored: Indicators | None = None) -> None:
        self.solution, self._indicators = solution, stored

    @property
    def field(self) -> DiscreteSolution:
        return self.solution

    @property
    def estimate(self) -> Self:
        return self

    @property
    def indicators(self) -> Indicators:
        if self._indicators is None:
            solution = self.solution
            self._indicators = _compute(solution.discrete, solution.iterate, solution.survey.jumps)
        return self._indicators

    @property
    def shares(self) -> Reals:
        return self.indicators.total

    @property
    def size(self) -> float:
        return self.indicators.estimate

    @cached_property
    def missed(self) -> list[Missed]:
        """Also the Dirichlet data, which the indicators do not see, if they would rival those."""
        solution, cells = self.solution, self.solution.mesh.cells
        polygons, sizes, points, _ = trace_errors(solution.discrete, solution.values)
        mu = solution.iterate.weights[polygons]
        squares = (
            sizes**2
            * np.maximum(mu, mu**2)
            * jump_weights(cells, solution.survey.jumps, solution.options.order)[polygons]
        )
        if squares.sum() <= (self.size / 2) ** 2:
            return solution.survey.missed
        chosen = polygons[squares >= squares.max() / 4]
        return [
            *solution.survey.missed,
            Missed("dirichlet", chosen, points[squares.argmax()]),
        ]

    @property
    def newton_tolerance(self) -> float:
        """Compare the estimate with the flux, and S with the energy, so that no unit matters."""
        parts, iterate = self.indicators, self.solution.iterate
        mean_fluxes = iterate.flux_moments[:, :, 0] ** 2 / self.solution.mesh.cells.areas[:, None]
        of_flux = (parts.residual + parts.oscillation + parts.inconsistency).sum()
        of_energy = parts.stabilisation.sum() / (iterate.energy + 1e-200)
        relative = float(np.sqrt(of_flux / (mean_fluxes.sum() + 1e-200) + of_energy))
        return max(_NEWTON_SHARE * min(relative, 0.1), FULL_TOLERANCE)

    def release(self) -> None:
        self.solution.release()


def _compute(discrete: Discretisation, iterate: Iterate, jumps: Points) -> Indicators:
    space, order = discrete.space, discrete.options.order
    gradients, smoothing = iterate.projections.gradient, iterate.smoothing
    mu_h = np.empty_like(discrete.f_moments)
    inside = np.empty((3, len(space.cells)))
    # The solve must keep to dune-fem's rules. Where it has the highest, the indicators need more:
    # R² has degree 20 at order 6.
    beyond = discrete.options.quadrature_degree == MAX_DEGREE
    for block in Quadrature.in_polygons(space, 4 * MAX_ORDER - 4) if beyond else discrete.rule:
        own = block.polygons
        flux_h = space.l2_projection(own, iterate.flux_moments[own], order - 1)
        vectors = block.evaluate(np.concatenate([gradients[own], flux_h], axis=1))
        f = discrete.source_at(block) if beyond else discrete.f[block.points]
        inputs = {"flux_h": vectors[2:], "f": f, "h": block.spread(space.cells.diameters[own])}
        if discrete.by_flux:
            sites = discrete.true(block)
            flux = discrete.law(
                _weak_form.flux, sites, G=sites.for_law(vectors[:2]), smoothing=smoothing
            )
            inputs["sigma"] = sites.flux(discrete.less_fixed_flux(sites, flux))
            inputs["f_h"] = block.evaluate(
                space.l2_projection(own, discrete.f_moments[own], order)
            )[0]
            inputs["grad_flux_h"] = block.evaluate(space.differentiate(own, flux_h)).reshape(
                2, 2, -1
            )
            integrands = _BY_FLUX(block.size, inputs)
        else:
            mu = discrete.law(_weak_form.coefficient, block, G=vectors[:2], smoothing=smoothing)
            moments = np.concatenate([block.moments(mu, order), discrete.f_moments[own]], axis=1)
            projected = space.l2_projection(own, moments, order)
            mu_h[own] = projected[:, :1]
            inputs["mu_h"], inputs["f_h"] = block.evaluate(projected)
            inputs["grad_G"] = block.evaluate(space.differentiate(own, gradients[own])).reshape(
                2, 2, -1
            )
            inputs["grad_mu_h"] = block.evaluate(space.differentiate(own, mu_h[own]))
            integrands = discrete.law(
                _indicators.in_polygon, block, G=vectors[:2], smoothing=smoothing, **inputs
            )
        require_finite("the derivative of mu", integrands, block.locate)
        inside[:, own] = block.integrate(integrands)
    residual, oscillation = inside[:2] + _on_edges(discrete, iterate, mu_h)
    inputs = {"weight": iterate.weights, "remainder": space.remainders(iterate.projections)}
    (stabilisation,) = _STABILISATION(len(residual), inputs)
    weights = jump_weights(discrete.data.mesh.chords, jumps, order)
    return Indicators(
        *(frozen(weights * part) for part in (residual, oscillation, stabilisation, inside[2]))
    )


def _normal_fluxes(discrete: Discretisation, iterate: Iterate, mu_h: Reals) -> Reals:
    """Return the outward flux and its defect, by corner and by point of its edge."""
    cells, boundary, count = discrete.space.cells, discrete.boundary, discrete.options.edge_points
    lengths = np.abs(cells.tangents)
    normals = np.array([cells.tangents.imag, -cells.tangents.real]) / lengths
    # The last row stays zero: it is the twin, -1, of the boundary's corners.
    sides = np.zeros((2, len(lengths) + 1, count))
    is_held = np.isin(cells.edge, boundary.dirichlet_edges)
    for block in Quadrature.on_edges(discrete.space, count):
        corners = slice(block.points.start // count, block.points.stop // count)
        own, n = block.polygons, np.repeat(normals[:, corners], count, axis=1)
        if discrete.by_flux:
            flux_h = discrete.space.l2_projection(
                own, iterate.flux_moments[own], discrete.space.order - 1
            )
            fluxes = _PROJECTED_FLUXES(block.size, {"flux_h": block.evaluate(flux_h), "n": n})
        else:
            gradient, mu = (
                block.evaluate(iterate.projections.gradient[own]),
                block.evaluate(mu_h[own]),
            )
            fluxes = discrete.law(
                _indicators.normal_fluxes,
                block,
                G=gradient,
                mu_h=mu[0],
                n=n,
                smoothing=iterate.smoothing,
            )
        fluxes[:, np.repeat(is_held[corners], count)] = 0
        sides[:, corners] = require_finite("mu", fluxes, block.locate).reshape(2, -1, count)
    return sides


def _jumps(discrete: Discretisation, sides: Reals) -> Reals:
    """Add the two sides of each edge or seam, at the points of the corner that stands for it."""
    cells, corner = discrete.space.cells, discrete.space.cells.edge_corner
    twin, signs = cells.twin, np.ones(len(cells.twin))
    is_parallel = np.zeros(len(twin), dtype=bool)
    if seams := discrete.data.seams:
        twin = twin.copy()
        twin[seams.first], twin[seams.second] = seams.second, seams.first
        signs[seams.first] = signs[seams.second] = seams.signs
        is_parallel[seams.first] = is_parallel[seams.second] = seams.is_parallel
    theirs = sides.take(twin[corner], axis=1)
    theirs = np.where(is_parallel[corner, None], theirs, theirs[:, :, ::-1])
    return np.asarray(sides.take(corner, axis=1) + signs[corner, None] * theirs)


def _natural_data(discrete: Discretisation, iterate: Iterate) -> dict[str, Reals]:
    """Return α, g and u at the same points as the jumps. They are zero on all other edges."""
    cells, boundary, count = discrete.space.cells, discrete.boundary, discrete.options.edge_points
    corner, lengths = cells.edge_corner, np.abs(cells.tangents)
    backward = cells.vertex[corner[boundary.edges]] != cells.edges[boundary.edges, 0]
    stretch = (
        np.abs(along_edges(discrete.space, boundary.edges, gauss_rule(count)[0])[1])
        / lengths[corner[boundary.edges], None]
        if discrete.space.shape.is_curved
        else 1
    )
    data = {
        "alpha": boundary.alpha * stretch,
        "g": boundary.g * stretch,
        "u": boundary.trace(iterate.values),
    }
    by_edge: dict[str, Reals] = {name: np.zeros((len(corner), count)) for name in data}
    for name, values in data.items():
        by_edge[name][boundary.edges] = np.where(backward[:, None], values[:, ::-1], values)
    return by_edge


def _on_edges(discrete: Discretisation, iterate: Iterate, mu_h: Reals) -> Reals:
    """Return the edge terms of η² and Θ², by polygon."""
    cells, count = discrete.space.cells, discrete.options.edge_points
    jumps = _jumps(discrete, _normal_fluxes(discrete, iterate, mu_h))
    inputs = {"flux_jump": jumps[0], "defect_jump": jumps[1]} | _natural_data(discrete, iterate)
    h = np.abs(cells.tangents[cells.edge_corner])
    integrands = _ON_EDGE(jumps.shape[1:], inputs | {"h": np.repeat(h, count).reshape(-1, count)})
    integrals = integrands @ gauss_rule(count)[1] * h
    return np.array([cells.sum(part[cells.edge]) for part in integrals])
