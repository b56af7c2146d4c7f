"""Shapes to draw with."""

import cmath
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dune_quasilinear_vem._api.wrapping import unwrap, wrap
from dune_quasilinear_vem._base.arrays import as_points
from dune_quasilinear_vem._base.errors import InputError, number, whole_number
from dune_quasilinear_vem._mesh.drawings.figures import Figure, require_simple
from dune_quasilinear_vem._mesh.drawings.strokes import Strokes
from dune_quasilinear_vem._mesh.mending.lists import coordinates, one_point

_SMALLEST = 1e-11  # a side, over its distance from the origin
_LARGEST = 1e60
_FLAT = 1e-6  # degrees


class Shape:
    """An immutable part of the plane. Shapes have `-`, `&` and `|`."""

    _inner: Figure

    def __init__(self) -> None:
        raise InputError("make a shape with disc, rectangle, sector or polygon")

    def _combined(self, operation: str, other: object) -> "Shape":
        if not isinstance(other, Shape):
            return NotImplemented
        return wrap(Shape, self._inner.combined(operation, unwrap(Shape, other)))

    def __sub__(self, other: "Shape") -> "Shape":
        return self._combined("-", other)

    def __and__(self, other: "Shape") -> "Shape":
        return self._combined("&", other)

    def __or__(self, other: "Shape") -> "Shape":
        return self._combined("|", other)

    def rotated(self, degrees: float, centre: ArrayLike = (0, 0)) -> "Shape":
        """Return the shape turned anticlockwise."""
        turn = turn_by(number("degrees", degrees))
        return wrap(Shape, self._inner.moved(turn, one_point("centre", centre) * (1 - turn)))

    def shifted(self, by: ArrayLike) -> "Shape":
        """Return the shape moved by (dx, dy)."""
        return wrap(Shape, self._inner.moved(1, one_point("by", by)))

    def __repr__(self) -> str:
        count = sum(isinstance(step, Strokes) for step in self._inner.steps)
        return f"<Shape of {count} outline{'s' * (count > 1)}>"


def turn_by(degrees: float) -> complex:
    """Return exp(i·degrees). Right angles are exact, so that an axis stays one."""
    quarters = round(degrees / 90)
    return (1, 1j, -1, -1j)[quarters % 4] * cmath.rect(1, math.radians(degrees - 90 * quarters))


def disc(radius: float, centre: ArrayLike = (0, 0)) -> Shape:
    """Return a disc."""
    radius, middle = number("radius", radius, above=0), one_point("centre", centre)
    return _within([middle + radius, middle - radius], [180, 180])


def rectangle(lower: ArrayLike, upper: ArrayLike) -> Shape:
    """Return the rectangle between its lower left and its upper right corner."""
    low, high = one_point("lower", lower), one_point("upper", upper)
    if not (low.real < high.real and low.imag < high.imag):
        raise InputError("upper must lie above lower, and to the right of it")
    corners = [low, complex(high.real, low.imag), high, complex(low.real, high.imag)]
    return _within(corners, [0] * 4)


def sector(radii: Any, degrees: Any, centre: ArrayLike = (0, 0)) -> Shape:
    """Return the part of a ring between two radii, anticlockwise from one angle to another.

    One number stands for a pair that begins with 0.
    """
    (inner, outer), (first, last) = _range("radii", radii), _range("degrees", degrees)
    number("the inner radius", inner, least=0)
    middle, span = one_point("centre", centre), number("the sector's angle", last - first, most=360)
    if span == 360:
        return disc(outer, centre) - disc(inner, centre) if inner else disc(outer, centre)
    start, end = turn_by(first), turn_by(last)
    corners = [middle + z for z in (inner * start, outer * start, outer * end, inner * end)]
    count = 4 if inner else 3
    return _within(corners[:count], [0, span, 0, -span][:count])


def polygon(points: ArrayLike, arcs: Mapping[int, float] | None = None) -> Shape:
    """Return a polygon. Side k runs from point k to the next.

    `arcs` maps a side's index to the degrees that it turns through, anticlockwise if positive.
    """
    corners = as_points(coordinates("points", points))
    if len(corners) > 2 and corners[0] == corners[-1]:
        corners = corners[:-1]
    if arcs is not None and not isinstance(arcs, Mapping):
        raise InputError("arcs must be a dict from a side's index to degrees, such as {0: 90}")
    degrees = np.zeros(len(corners))
    for side, angle in (arcs or {}).items():
        if whole_number("a side's index in arcs", side, least=0) >= len(corners):
            raise InputError(f"arcs names side {side}, but the sides are 0 to {len(corners) - 1}")
        degrees[int(side)] = number(f"arcs[{side}]", angle)
    if (np.abs(degrees) >= 360).any():
        raise InputError("a side must turn through less than 360 degrees")
    if len(corners) < 3 - degrees.any():
        raise InputError("a polygon needs three points, or two and an arc")
    shape = _within(corners, degrees)
    (outline,) = unwrap(Shape, shape).steps
    assert isinstance(outline, Strokes)
    require_simple(outline)
    return shape


def _range(name: str, value: Any) -> tuple[float, float]:
    pair = list(value) if isinstance(value, list | tuple | np.ndarray) else [0, value]
    if len(pair) != 2:
        raise InputError(f"{name} must be a pair (from, to), not {value!r:.60}")
    first = number(f"each of {name}", pair[0])
    return first, number(f"the second of {name}", pair[1], above=first)


def _within(corners: Any, degrees: Any) -> Shape:
    start = np.array(corners, dtype=complex)
    if not (np.abs(start) < _LARGEST).all():
        raise InputError("a shape's coordinates must be finite numbers")
    end, angles = np.roll(start, -1), np.radians(degrees) * (np.abs(degrees) > _FLAT)
    if (short := np.abs(end - start) <= _SMALLEST * np.abs(start) + 1 / _LARGEST).any():
        raise InputError(f"side {short.argmax()} of a shape has no length beside its coordinates")
    return wrap(Shape, Figure.within(Strokes(start, end, angles)))
