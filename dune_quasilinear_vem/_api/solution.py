"""A discrete solution, and the numbers that users ask of it."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dune_quasilinear_vem._api.mesh import Mesh
from dune_quasilinear_vem._base.arrays import Reals, as_points, frozen
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._base.files import PathLike
from dune_quasilinear_vem._error.estimator import PARTS, Indicators, estimate
from dune_quasilinear_vem._formulas.regions import ByRegion, itself, require_finite
from dune_quasilinear_vem._mesh import formats as _formats
from dune_quasilinear_vem._mesh.checks import Draft
from dune_quasilinear_vem._mesh.locate import Locator
from dune_quasilinear_vem._solver.discretisation import Discretisation, Iterate
from dune_quasilinear_vem._solver.options import Options
from dune_quasilinear_vem._space.quadrature import Block, Quadrature, points_block
from ufl_models import Problem, _indicators, _symbols, _weak_form
from ufl_models._expressions import expression

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CACHES = ("_discrete", "_iterate", "_locator", "function")


class Solution:
    """What `solve` and `adapt` return. Inside a polygon it is Π₀u_h, with the gradient Π₁u_h."""

    def __init__(
        self,
        problem: Problem,
        mesh: Mesh,
        options: Options,
        values: Reals,
        smoothing: float,
        iterations: int,
    ) -> None:
        self._problem, self._mesh, self._options = problem, mesh, options
        self._values, self._smoothing, self._iterations = values, smoothing, iterations
        self._indicators: Indicators | None = None

    @classmethod
    def _of(cls, discrete: Discretisation, iterate: Iterate, iterations: int) -> "Solution":
        setting = discrete.problem, discrete.mesh, discrete.options
        solution = cls(*setting, iterate.values, iterate.smoothing, iterations)
        vars(solution).update(_discrete=discrete, _iterate=iterate)
        return solution

    @cached_property
    def _discrete(self) -> Discretisation:
        return Discretisation(self._problem, self._mesh, self._options)

    @cached_property
    def _iterate(self) -> Iterate:
        return self._discrete.iterate(self._values, self._smoothing)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self._mesh._cells)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _CACHES}

    def _release(self) -> None:
        """Free all that can be rebuilt, which is nearly all of the memory."""
        self.__dict__ = self.__getstate__()
        self._mesh = self._mesh._without_caches()

    def __repr__(self) -> str:
        return (
            f"<Solution of order {self.order}: {self.n_dofs} unknowns, {len(self.mesh)} polygons>"
        )

    @property
    def mesh(self) -> Mesh:
        """The mesh."""
        return self._mesh

    @property
    def order(self) -> int:
        """The polynomial order ℓ."""
        return self._options.order

    @property
    def n_dofs(self) -> int:
        """The number of unknowns, those on the boundary too."""
        return len(self._values)

    @property
    def iterations(self) -> int:
        """The number of Newton steps."""
        return self._iterations

    @property
    def vertex_values(self) -> Reals:
        """The values of u_h at the mesh's vertices."""
        return frozen(self._values[: len(self._mesh.vertices)])

    @cached_property
    def function(self) -> Any:
        """The dune-fem discrete function. Its first use builds DUNE's grid and space."""
        from dune_quasilinear_vem._space.whole_space import WholeSpace

        return WholeSpace(self._discrete.space).function(self._values, "u_h")

    def __call__(self, points: ArrayLike) -> Any:
        """Return u at one point (x, y), or at an array of points with a last axis of length 2."""
        return self._at(points, self._value_at)[..., 0][()]

    def gradient(self, points: ArrayLike) -> Reals:
        """Return ∇u at points, with its components along the last axis."""
        return self._at(points, self._gradient_at)

    def flux(self, points: ArrayLike) -> Reals:
        """Return μ∇u at points, with its components along the last axis."""
        return self._at(points, self._flux_at)

    def _value_at(self, block: Block) -> Reals:
        return block.evaluate(self._iterate.projections.value[block.polygons])

    def _gradient_at(self, block: Block) -> Reals:
        return block.evaluate(self._iterate.projections.gradient[block.polygons])

    def _flux_at(self, block: Block) -> Reals:
        flux = self._discrete.law(
            _weak_form.flux, block, G=self._gradient_at(block), smoothing=self._smoothing
        )
        return require_finite("mu", flux, block.locate)

    def _at(self, points: ArrayLike, field: Callable[[Block], Reals]) -> Reals:
        try:
            xy = np.asarray(points, dtype=float)
        except (TypeError, ValueError):
            xy = np.zeros(0)
        if xy.shape[-1:] != (2,) or not np.isfinite(xy).all():
            raise InputError("points must be finite, as (x, y) or an array of shape (..., 2)")
        flat = as_points(xy.reshape(-1, 2))
        values = field(points_block(self._discrete.space, self._locator.polygons(flat), flat))
        return values.T.reshape(*xy.shape[:-1], len(values))

    def _integral(
        self, name: str, integrand: Callable[[Block], Reals], region: str | None
    ) -> float:
        polygons = None if region is None else np.flatnonzero(self._mesh._region(str(region)))
        degree = max(self._options.quadrature_degree, min(2 * self.order + 6, 10))
        rule = Quadrature.in_polygons(self._discrete.space, degree, polygons)
        return float(sum(require_finite(name, integrand(b), b.locate)[0] @ b.weights for b in rule))

    def integrate(self, integrand: Callable[..., Any], *, region: str | None = None) -> float:
        """Integrate `integrand(x, u, grad_u)`, which returns UFL, over the domain or a region."""
        symbols = {"x": _symbols.x, "u": _symbols.u, "grad_u": _symbols.G}
        given = expression("the integrand", integrand, symbols)
        formula = ByRegion([given], np.zeros(len(self._mesh), dtype=np.int64))
        if formula.formulas(itself)[0].needs - {"x", "u", "G"}:
            raise InputError("the integrand cannot take derivatives of u; use grad_u")
        return self._integral(
            "the integrand",
            lambda block: formula(
                itself, block, u=self._value_at(block)[0], G=self._gradient_at(block)
            ),
            region,
        )

    def error(self) -> float:
        """Return ‖∇u − Π₁u_h‖ for the problem's exact solution u."""
        if self._problem._exact is None:
            raise InputError("the error needs a Problem with `exact`; `estimate` does not")
        squared = self._integral(
            "the gradient of exact",
            lambda block: self._discrete.exact(
                _indicators.error, block, G=self._gradient_at(block)
            ),
            None,
        )
        return float(np.sqrt(squared))

    def plot(
        self,
        path: PathLike | None = None,
        *,
        ax: "Axes | None" = None,
        field: str = "u",
        edges: bool | None = None,
    ) -> "Figure":
        """Draw u, or the length of the "gradient" or "flux": to a file, into `ax`, or on screen."""
        from dune_quasilinear_vem._output.plots import plot_solution

        return plot_solution(self, path, ax, field, edges)

    def write(self, path: PathLike) -> None:
        """Write a .vtu file with u, and each polygon's mean gradient, mean flux and indicators."""
        mesh, iterate, indicators = self._mesh, self._iterate, estimate(self)
        by_polygon = {
            "gradient": self._discrete.means(iterate.projections.gradient),
            "flux": iterate.flux_moments[:, :, 0] / mesh.areas[:, None],
        } | {name: getattr(indicators, name) for name in PARTS}
        draft = Draft(mesh._cells, mesh._regions, mesh._boundaries)
        _formats.write(Path(path), draft, {"u": self.vertex_values}, by_polygon)
