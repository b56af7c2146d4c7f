"""Adaptive virtual elements for −div(μ(x, |∇u|) ∇u) = f on polygon meshes, on DUNE-FEM.

The names in `__all__` are the public interface. They load on first use, so that `--help` is quick.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from dune_quasilinear_vem._base.version import VERSION as _VERSION

if _TYPE_CHECKING:
    from dune_quasilinear_vem import shapes
    from dune_quasilinear_vem._adaptivity.marking import mark
    from dune_quasilinear_vem._api.adapt import adapt
    from dune_quasilinear_vem._api.certified import Certified, certify
    from dune_quasilinear_vem._api.mesh import Mesh
    from dune_quasilinear_vem._api.quantities import Flux, Integral, Mean, Value
    from dune_quasilinear_vem._api.run import Level, Run
    from dune_quasilinear_vem._api.solution import Solution, estimate
    from dune_quasilinear_vem._api.solve import solve
    from dune_quasilinear_vem._api.study import adapt_many
    from dune_quasilinear_vem._base.errors import (
        ConvergenceError,
        DataWarning,
        InputError,
        MeshWarning,
        SetupError,
        TheoryWarning,
    )
    from dune_quasilinear_vem._cases.case import read_case
    from dune_quasilinear_vem._devices.magnetics import Coil, Magnetics
    from dune_quasilinear_vem._error.estimator import Indicators
    from dune_quasilinear_vem._error.quantities import Measurement
    from ufl_models import Problem

__version__ = _VERSION
__all__ = [
    "Certified",
    "Coil",
    "ConvergenceError",
    "DataWarning",
    "Flux",
    "Indicators",
    "InputError",
    "Integral",
    "Level",
    "Magnetics",
    "Mean",
    "Measurement",
    "Mesh",
    "MeshWarning",
    "Problem",
    "Run",
    "SetupError",
    "Solution",
    "TheoryWarning",
    "Value",
    "adapt",
    "adapt_many",
    "certify",
    "estimate",
    "mark",
    "read_case",
    "shapes",
    "solve",
]
# From light to heavy: a name loads no more than it needs.
_HOMES = (
    "._base.errors", "ufl_models", "._api.mesh", "._adaptivity.marking", "._api.solution",
    "._api.solve", "._api.quantities", "._api.certified", "._api.run", "._api.study",
    "._cases.case", "._devices.magnetics",
)  # fmt: skip


def __getattr__(name: str) -> object:
    if name == "shapes":
        return _import_module(".shapes", __name__)
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := _import_module(home, __name__), name):
            globals()[name] = getattr(module, name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
