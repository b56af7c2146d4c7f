"""The mathematics of −div(μ(x, |∇u|) ∇u) = f, in UFL alone."""

from ufl_models import laws, paper
from ufl_models._errors import DataWarning, InputError
from ufl_models._problem import Problem

__all__ = ["DataWarning", "InputError", "Problem", "laws", "paper"]
