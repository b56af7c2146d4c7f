"""What the package raises and warns with."""

from typing import TYPE_CHECKING

from ufl_models._errors import InputError, number, whole_number

if TYPE_CHECKING:
    from dune_quasilinear_vem._api.run import Run

__all__ = [
    "ConvergenceError",
    "InputError",
    "MeshWarning",
    "ResolutionError",
    "SetupError",
    "TheoryWarning",
    "number",
    "whole_number",
]


class ConvergenceError(RuntimeError):
    """A solve failed. Raised from `adapt`, it holds the finished levels, if any, as `run`."""

    run: "Run | None" = None


class SetupError(RuntimeError):
    """DUNE is missing or cannot compile."""


class ResolutionError(InputError):
    """Polygons are too small for the floating-point numbers of their coordinates."""


class MeshWarning(UserWarning):
    """A mesh was mended, or cannot be refined any further."""


class TheoryWarning(UserWarning):
    """The law is outside the assumption under which the estimate bounds the error."""
