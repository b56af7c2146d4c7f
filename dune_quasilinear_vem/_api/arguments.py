"""Checks the arguments that the public functions share."""

from dataclasses import replace
from typing import Any

from dune_quasilinear_vem._api.mesh import Mesh, as_mesh
from dune_quasilinear_vem._api.wrapping import unwrap
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._formulas import law
from dune_quasilinear_vem._formulas.formula import Formula
from dune_quasilinear_vem._native.modules import kernels
from dune_quasilinear_vem._solver.discrete.options import Options
from dune_quasilinear_vem._solver.discrete.placed import Placed
from ufl_models import Problem, _symbols
from ufl_models._expressions import expression


def prepare(problem: Problem, mesh: Any, options: Options) -> tuple[Placed, Options]:
    """Check what can be checked before anything compiles, then load DUNE.

    The options come back with the linear stabilisation as its number.
    """
    data = Placed.on(unwrap(Problem, problem, "problem"), unwrap(Mesh, as_mesh(mesh)))
    if options.stabilisation == "linear":
        lower, upper = data.model.bounds or law.bounds(data.law, data.mesh.cells)
        options = replace(options, stabilisation=lower * upper)
    kernels()
    return data, options


def checked_integrand(integrand: object) -> Any:
    """Return a user's `integrand(x, u, grad_u)` as UFL."""
    given = expression(
        "the integrand", integrand, {"x": _symbols.x, "u": _symbols.u, "grad_u": _symbols.G}
    )
    if Formula(given).needs - {"x", "u", "G"}:
        raise InputError("the integrand cannot take derivatives of u; use grad_u")
    return given
