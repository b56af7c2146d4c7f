"""What the package raises and warns with."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

from ufl_models._errors import DataWarning, InputError, number, whole_number

__all__ = [
    "ConvergenceError",
    "DataWarning",
    "InputError",
    "MeshWarning",
    "ResolutionError",
    "SetupError",
    "TheoryWarning",
    "number",
    "switch",
    "unknown",
    "whole_number",
]


class ConvergenceError(RuntimeError):
    """A solve failed. Raised from `adapt`, it holds the finished levels, if any, as `run`."""

    run: Any = None


class SetupError(RuntimeError):
    """DUNE is missing or cannot compile."""


class ResolutionError(InputError):
    """Polygons are too small for the floating-point numbers of their coordinates."""


class MeshWarning(UserWarning):
    """A mesh was mended, or cannot be refined any further."""


class TheoryWarning(UserWarning):
    """The law is outside the assumption under which the estimate bounds the error."""


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among the known ones."""
    names = sorted(known)
    close = get_close_matches(name.lower(), names, n=1, cutoff=0.6)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listing = f"Known: {', '.join(names)}." if names else "There is none."
    return InputError(f"unknown {kind} {name!r:.60}.{hint} {listing}")


def switch(name: str, value: object) -> bool:
    """Return an argument that must be true or false. The text "false" would count as true."""
    if value not in (True, False):
        raise InputError(f"{name} must be true or false, not {value!r:.40}")
    return bool(value)
