"""A virtual element solution. Inside a polygon it is Π₀u_h, with the gradient Π₁u_h."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Points, Reals
from dune_quasilinear_vem._formulas.formula import formula_of
from dune_quasilinear_vem._formulas.regions import require_finite
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling
from dune_quasilinear_vem._solver.discrete.discretisation import Discretisation, Iterate
from dune_quasilinear_vem._solver.discrete.options import Options
from dune_quasilinear_vem._solver.discrete.placed import Placed
from dune_quasilinear_vem._solver.discrete.pullback import Pullback
from dune_quasilinear_vem._solver.newton.nonlinear import (
    FULL_TOLERANCE,
    Guess,
    solve_system,
    typical_gradient_for,
)
from dune_quasilinear_vem._solver.survey.survey import Survey
from dune_quasilinear_vem._space.block import Block
from dune_quasilinear_vem._space.quadrature import Quadrature, off_the_edges, points_block
from ufl_models import _weak_form
from ufl_models._model import Model

_CACHES = ("discrete", "survey", "iterate")


@dataclass(eq=False)
class DiscreteSolution:
    """The unknowns, and what is needed to rebuild all else."""

    model: Model
    mesh: Tiling
    options: Options
    values: Reals
    smoothing: float
    iterations: int

    @classmethod
    def solving(
        cls,
        discrete: Discretisation,
        survey: Survey,
        guess: Guess | None = None,
        tolerance: float = FULL_TOLERANCE,
    ) -> Self:
        """Solve the discrete problem."""
        survey.require_solvable(discrete)
        iterate, iterations = solve_system(discrete, guess, tolerance)
        setting = discrete.data.model, discrete.data.mesh, discrete.options
        solution = cls(*setting, iterate.values, iterate.smoothing, iterations)
        vars(solution).update(discrete=discrete, survey=survey, iterate=iterate)
        return solution

    @cached_property
    def discrete(self) -> Discretisation:
        return Discretisation(Placed.on(self.model, self.mesh), self.options)

    @cached_property
    def survey(self) -> Survey:
        return Survey(self.discrete)

    @cached_property
    def iterate(self) -> Iterate:
        return self.discrete.iterate(self.values, self.smoothing)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _CACHES}

    def release(self) -> None:
        """Free all that can be rebuilt, which is nearly all of the memory."""
        self.__dict__ = self.__getstate__()
        self.mesh.cells.release()

    @property
    def degree(self) -> int:
        return self.options.order

    @property
    def typical_gradient(self) -> float:
        """About the root mean square of |G|, or 0 if u_h is constant."""
        return typical_gradient_for(self.smoothing)

    @property
    def vertex_values(self) -> Reals:
        return self.values[: len(self.mesh.cells.points)]

    def means(self, name: str) -> Reals:
        """Return the means (polygons, 2) of the "gradient" or the "flux"."""
        parts = []
        for block in self.discrete.rule:
            sites = self.discrete.true(block)
            parts.append(
                block.integrate(
                    np.vstack([self._in(name, block, sites), np.ones(block.size)]) * sites.det
                )
            )
        totals = np.hstack(parts).T
        return totals[:, :2] / totals[:, 2:]

    def at(self, name: str, polygons: Indices, points: Points) -> Reals:
        """Return the components (k, points) of "u", the "gradient" or the "flux"."""
        block = points_block(self.discrete.space, polygons, points)
        return self._in(name, block, self.discrete.true(block))

    def _in(self, name: str, block: Block, sites: Pullback) -> Reals:
        projections = self.iterate.projections
        if name == "u":
            return block.evaluate(projections.value[block.polygons])
        straight = block.evaluate(projections.gradient[block.polygons])
        if name == "gradient":
            return sites.gradient(straight)
        flux = self.discrete.law(
            _weak_form.flux, sites, G=sites.for_law(straight), smoothing=self.smoothing
        )
        return self.discrete.less_fixed_flux(sites, require_finite("mu", flux, lambda: sites.x))

    def integral(self, label: str, integrand: Any, polygons: Indices | None = None) -> float:
        """Integrate an expression in x, u and G over these polygons, or all."""
        degree = max(self.options.quadrature_degree, min(2 * self.options.order + 6, 10))
        total = 0.0
        for block in Quadrature.in_polygons(self.discrete.space, off_the_edges(degree), polygons):
            sites = self.discrete.true(block)
            inputs = {
                "x": sites.x,
                "u": self._in("u", block, sites)[0],
                "G": self._in("gradient", block, sites),
            }
            values = require_finite(label, formula_of(integrand)(block.size, inputs), block.locate)
            total += values[0] @ (block.weights * sites.det)
        return float(total)
