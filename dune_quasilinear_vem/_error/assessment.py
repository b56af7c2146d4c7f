"""What the adaptive loop asks of an error control, and the true error where it is known."""

from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._formulas.formula import Formula
from dune_quasilinear_vem._solver.features import Missed
from dune_quasilinear_vem._solver.solution import DiscreteSolution
from ufl_models import _indicators


class Assessment(Protocol):
    """One control's view of one solution."""

    solution: DiscreteSolution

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
    def relative_error(self) -> float:
        """About the solution's relative error, which Newton's method must stay well below."""


@lru_cache(maxsize=32)
def _error_formula(exact: Any) -> Formula:
    return Formula(_indicators.error(exact))


def true_error(solution: DiscreteSolution) -> float | None:
    """Return ‖∇u − G‖, if the problem has an exact solution u."""
    if (exact := solution.model.exact) is None:
        return None
    return float(np.sqrt(solution.integral("the gradient of exact", _error_formula(exact.u))))
