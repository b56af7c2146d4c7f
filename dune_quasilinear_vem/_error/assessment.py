"""What the adaptive loop asks of an error control, and what users ask of a solution."""

from functools import lru_cache
from typing import Any, ClassVar, Protocol

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Points, Reals
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling
from dune_quasilinear_vem._solver.discrete.discretisation import Discretisation
from dune_quasilinear_vem._solver.solution import DiscreteSolution
from dune_quasilinear_vem._solver.survey.features import Missed
from ufl_models import _indicators


class Field(Protocol):
    """A solution as users see it. Names are "u", "gradient" and "flux"."""

    @property
    def mesh(self) -> Tiling: ...
    @property
    def discrete(self) -> Discretisation: ...
    @property
    def degree(self) -> int: ...
    @property
    def vertex_values(self) -> Reals: ...

    def at(self, name: str, polygons: Indices, points: Points) -> Reals:
        """Return the components (k, points) at points in these polygons."""

    def means(self, name: str) -> Reals:
        """Return a vector's means (polygons, 2)."""

    def integral(self, label: str, integrand: Any, polygons: Indices | None = None) -> float:
        """Integrate an expression in x, u and G over these polygons, or all."""


class Assessment(Protocol):
    """One control's view of one solution."""

    solution: DiscreteSolution
    counts_newton: ClassVar[bool]  # whether `size` includes the error of an inexact solve

    @property
    def shares(self) -> Reals:
        """The squared indicators to mark by, for each polygon."""

    @property
    def size(self) -> float:
        """The number to stop on."""

    @property
    def missed(self) -> list[Missed]:
        """Features of the data that `shares` and `size` do not see."""

    @property
    def newton_tolerance(self) -> float:
        """The relative error of Newton's method that does no harm here."""

    def release(self) -> None:
        """Free all that can be rebuilt."""


def true_error(field: Field) -> float | None:
    """Return the error of the gradient, if the problem has an exact solution."""
    if (exact := field.discrete.data.model.exact) is None:
        return None
    return float(np.sqrt(field.integral("the gradient of exact", _error_of(exact.u))))


_error_of = lru_cache(maxsize=32)(_indicators.error)
