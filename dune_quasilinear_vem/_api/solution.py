"""A discrete solution, and the numbers that users ask of it."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dune_quasilinear_vem._api.arguments import checked_integrand, prepare
from dune_quasilinear_vem._api.mesh import Mesh
from dune_quasilinear_vem._api.wrapping import unwrap, wrap
from dune_quasilinear_vem._base.arrays import Reals, as_points, frozen
from dune_quasilinear_vem._base.errors import InputError, switch
from dune_quasilinear_vem._base.files import PathLike
from dune_quasilinear_vem._error.assessment import true_error
from dune_quasilinear_vem._error.certificate.certificate import Certificate
from dune_quasilinear_vem._error.estimator import Estimate, Indicators
from dune_quasilinear_vem._exchange.functions import checked_space, solution_of
from dune_quasilinear_vem._mesh.polygons.locate import Locator
from dune_quasilinear_vem._output.fields import write_polynomials, write_solution
from dune_quasilinear_vem._solver.discrete.discretisation import Discretisation
from dune_quasilinear_vem._solver.discrete.options import MAX_ITERATIONS, Options
from dune_quasilinear_vem._solver.solution import DiscreteSolution
from dune_quasilinear_vem._space.whole_space import WholeSpace
from ufl_models import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Solution:
    """What `solve` and `adapt` return. Inside a polygon it is Π₀u_h, with the gradient Π₁u_h."""

    _inner: Estimate | Certificate

    @staticmethod
    def from_dune(
        problem: Problem, function: Any, *, stabilisation: str | float = "weighted"
    ) -> "Solution":
        """Return a user's own function on a `vemSpace`. `stabilisation` weighs its S²."""
        space = checked_space(function)
        options = Options.checked(space.order, stabilisation, None, "batched", MAX_ITERATIONS)
        discrete = Discretisation(*prepare(problem, space.gridView, options))
        if discrete.data.seams:
            raise InputError(
                "a vemSpace is not periodic, so from_dune cannot take a periodic problem"
            )
        return wrap(Solution, Estimate(solution_of(function, discrete)))

    def __getstate__(self) -> dict[str, Any]:
        return {"_inner": self._inner}

    def __repr__(self) -> str:
        return (
            f"<Solution of order {self.order}: {self.n_dofs} unknowns, {len(self.mesh)} polygons>"
        )

    @cached_property
    def mesh(self) -> Mesh:
        """The mesh."""
        return wrap(Mesh, self._inner.solution.mesh)

    @property
    def order(self) -> int:
        """The polynomial order ℓ."""
        return self._inner.solution.options.order

    @property
    def n_dofs(self) -> int:
        """The number of unknowns, those on the boundary too."""
        return len(self._inner.solution.values)

    @property
    def iterations(self) -> int:
        """The number of Newton steps."""
        return self._inner.solution.iterations

    @property
    def vertex_values(self) -> Reals:
        """The values of u_h at the mesh's vertices."""
        return frozen(self._inner.field.vertex_values)

    @cached_property
    def function(self) -> Any:
        """The dune-fem discrete function. Its first use builds DUNE's grid and space."""
        solution = self._inner.solution
        return WholeSpace(solution.discrete.space).function(solution.values, "u_h")

    def __call__(self, points: ArrayLike) -> Any:
        """Return u at one point (x, y), or at an array of points with a last axis of length 2."""
        return self._at(points, "u")[..., 0][()]

    def gradient(self, points: ArrayLike) -> Reals:
        """Return ∇u at points, with its components along the last axis."""
        return self._at(points, "gradient")

    def flux(self, points: ArrayLike) -> Reals:
        """Return μ∇u at points, with its components along the last axis."""
        return self._at(points, "flux")

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self._inner.solution.mesh)

    def _at(self, points: ArrayLike, name: str) -> Reals:
        try:
            xy = np.asarray(points, dtype=float)
        except (TypeError, ValueError):
            xy = np.zeros(0)
        if xy.shape[-1:] != (2,) or not np.isfinite(xy).all():
            raise InputError("points must be finite, as (x, y) or an array of shape (..., 2)")
        flat = as_points(xy.reshape(-1, 2))
        values = self._inner.field.at(name, *self._locator(flat))
        return values.T.reshape(*xy.shape[:-1], len(values))

    def integrate(self, integrand: Callable[..., Any], *, region: str | None = None) -> float:
        """Integrate `integrand(x, u, grad_u)`, which returns UFL, over the domain or a region."""
        polygons = None if region is None else self._inner.solution.mesh.region(str(region))
        return self._inner.field.integral(
            "the integrand",
            checked_integrand(integrand),
            polygons,
        )

    def error(self) -> float:
        """Return the L² error of the gradient, for the problem's exact solution u."""
        if (error := true_error(self._inner.field)) is None:
            raise InputError("the error needs a Problem with `exact`; `estimate` does not")
        return error

    def plot(
        self,
        path: PathLike | None = None,
        *,
        ax: "Axes | None" = None,
        field: str = "u",
        edges: bool | None = None,
        contours: int | ArrayLike | None = None,
    ) -> "Figure":
        """Draw u, or the length of the "gradient" or "flux": to a file, into `ax`, or on screen.

        `contours` adds lines of constant u: so many, or at these values.
        """
        from dune_quasilinear_vem._output.plots import plot_solution

        return plot_solution(self._inner.field, path, ax, field, edges, contours)

    def write(self, path: PathLike, *, polynomials: bool = False) -> None:
        """Write a .vtu file with u, and each polygon's mean gradient, mean flux and indicators.

        With `polynomials` it has Lagrange triangles instead, for ParaView to show the full order.
        """
        if switch("polynomials", polynomials):
            write_polynomials(Path(path), self._inner.field)
        else:
            write_solution(Path(path), self._inner)


def estimate(solution: Solution) -> Indicators:
    """Return the error indicators of a solution."""
    return unwrap(Solution, solution, "estimate's argument").estimate.indicators


def earlier_solution(start: Solution | None) -> DiscreteSolution | None:
    """Check the argument `start`."""
    return None if start is None else unwrap(Solution, start, "start").solution
