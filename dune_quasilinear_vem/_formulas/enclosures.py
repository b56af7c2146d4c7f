"""Interval arithmetic that a proof can rest on: each range holds all values, up to rounding."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._formulas.formula import Formula
from dune_quasilinear_vem._formulas.intervals import Range, apply, is_table

_PRODUCTS = (np.multiply, np.divide, np.reciprocal, np.square)


class Enclosure(NamedTuple):
    """The range of each of a formula's expressions, and where a branch may switch."""

    ranges: list[Range]
    switches: Any


def enclose(
    formula: Formula,
    hull: Reals | None,
    inputs: Mapping[str, tuple[Any, Any]],
    at_axis: Any = (False, False),
) -> Enclosure:
    """Enclose a formula for x in the convex hull of some points (2, points, ...).

    `inputs` has the least and the greatest value of each other symbol. Where `at_axis[k]` holds,
    dividing by a power of x[k] does not count as rough: the caller sees to that pole.
    """
    values = {slot: Range(*[np.float64(value)] * 2) for slot, value in formula.constants.items()}
    # An affine function has its extremes at the hull's points, so a slanted line is seen as one.
    affine: dict[int, Any] = dict(formula.constants)
    powers: dict[int, int] = {}  # the steps that are c·x[k]ⁿ, and their k
    for slot, (name, component) in formula.inputs.items():
        if name == "x" and hull is not None:
            affine[slot], powers[slot] = hull[component], component[0]
            values[slot] = Range(affine[slot].min(axis=0), affine[slot].max(axis=0))
        else:
            values[slot] = Range(*(np.asarray(end)[component] for end in inputs[name]))
    switches = np.False_
    with np.errstate(all="ignore"):
        for slot, operation, operands in formula.steps:
            arguments = [values[operand] for operand in operands]
            if _keeps_affine(operation, operands, affine, formula.constants):
                affine[slot] = operation(*(affine[operand] for operand in operands))
                found = Range(affine[slot].min(axis=0), affine[slot].max(axis=0))
            else:
                found = _sound(operation, arguments)
                switches = switches | _switches(operation, arguments)
            if operation in _PRODUCTS or _is_whole_power(operation, operands, formula.constants):
                axes = {powers.get(o, -1) for o in operands if o not in formula.constants}
                if len(axes) == 1 and -1 not in axes:
                    powers[slot] = axes.pop()
                    found = found._replace(rough=found.rough & ~np.asarray(at_axis[powers[slot]]))
                elif operation is np.divide and operands[1] in powers:
                    excused = at_axis[powers[operands[1]]]
                    found = found._replace(rough=np.where(excused, arguments[0].rough, found.rough))
            values[slot] = found
    return Enclosure([values[slot] for slot in formula.outputs], switches)


def _keeps_affine(
    operation: Any, operands: tuple[int, ...], affine: Mapping[int, Any], constants: Any
) -> bool:
    if not all(operand in affine for operand in operands):
        return False
    if operation is np.multiply:
        return any(operand in constants for operand in operands)
    return operation is np.add or (operation is np.divide and operands[1] in constants)


def _is_whole_power(operation: Any, operands: tuple[int, ...], constants: Any) -> bool:
    return operation is np.power and constants.get(operands[1], 0.5) % 1 == 0


def _spans_a_knot(look_up: Any, argument: Range) -> Any:
    knots = look_up.__self__.knots[1:]
    return np.searchsorted(knots, argument.low, "right") < np.searchsorted(knots, argument.high)


def _sound(operation: Callable[..., Any], arguments: list[Range]) -> Range:
    """Apply a step. Whatever is not known, such as ∞ − ∞, may be any number."""
    low, high, rough = apply(operation, *arguments)
    if np.asarray(low).dtype == bool:
        return Range(low, high, rough)
    if is_table(operation):
        low = high = np.where(_spans_a_knot(operation, arguments[0]), np.nan, low)
    return Range(np.fmax(low, -np.inf), np.fmin(high, np.inf), rough)


def _switches(operation: Callable[..., Any], arguments: list[Range]) -> Any:
    first = arguments[0]
    if operation is np.where:
        return first.low != first.high
    if operation is np.abs:
        return (first.low <= 0) & (first.high >= 0)
    if operation in (np.minimum, np.maximum):
        return (first.low <= arguments[1].high) & (arguments[1].low <= first.high)
    return _spans_a_knot(operation, first) if is_table(operation) else False
