"""Evaluates a formula on boxes, to find where it may change faster than samples can follow.

A narrow feature always comes from some step of the formula: a condition that switches, an exponent
that sweeps a wide range, a denominator that nears zero. A box is *rough* if intervals cannot rule
that out. On any other box the formula is smooth at the box's own scale.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Mask, Reals
from dune_quasilinear_vem._formulas.formula import Formula, special


class Range(NamedTuple):
    """Bounds of a value on each box. Conditions have the bounds 0 and 1."""

    low: Any
    high: Any
    rough: Any = False

    @property
    def width(self) -> Any:
        return self.high - self.low

    @property
    def least(self) -> Any:
        """The least absolute value."""
        return np.maximum(np.maximum(self.low, -self.high), 0)

    @property
    def most(self) -> Any:
        return np.maximum(-self.low, self.high)

    def nears_zero(self, power: Any = 1) -> Any:
        """Tell where this power of the value changes by a large factor."""
        return (self.width > 0) & ~(
            self.most < self.least * 3 ** (1 / np.maximum(np.abs(power), 1))
        )


_SWEEP = 4  # how far the argument of exp or sin may go on a smooth box
_ANY = -np.inf, np.inf


def _hull(rough: Any, *values: Any) -> Range:
    return Range(reduce(np.fmin, values), reduce(np.fmax, values), rough)


def _add(a: Range, b: Range) -> Range:
    return Range(a.low + b.low, a.high + b.high, a.rough | b.rough)


def _multiply(a: Range, b: Range) -> Range:
    if a is b:
        return Range(a.least**2, a.most**2, a.rough)
    for factor, other in ((a, b), (b, a)):
        if np.ndim(factor.low) == 0 and factor.low == factor.high != 0:
            low, high = (other.low, other.high)[:: 1 if factor.low > 0 else -1]
            return Range(factor.low * low, factor.low * high, other.rough)
    rough = (a.rough & (b.most != 0)) | (b.rough & (a.most != 0))
    return _hull(rough, *(p * q for p in a[:2] for q in b[:2]))


def _reciprocal(a: Range) -> Range:
    pole = a.least == 0
    low, high = np.where(pole, -np.inf, 1 / a.high), np.where(pole, np.inf, 1 / a.low)
    return Range(low, high, a.rough | a.nears_zero())


def _exp(a: Range) -> Range:
    # The further out in a tail, the less its shape matters.
    steep = (a.width > _SWEEP + np.maximum(-a.high, 0)) | a.rough
    return Range(np.exp(a.low), np.exp(a.high), steep & (a.high > -60))


def _log(a: Range) -> Range:
    return Range(np.log(np.maximum(a.low, 0)), np.log(a.high), a.rough | a.nears_zero())


def _power(a: Range, b: Range) -> Range:
    if np.ndim(b.low) or b.width:
        return _exp(_multiply(b, _log(a)))
    p = b.low
    if p % 2 == 1 and p < 0:
        return _reciprocal(_power(a, Range(-p, -p)))
    values = (a.low**p, a.high**p) if p % 2 == 1 else (a.least**p, a.most**p)
    polynomial = p % 1 == 0 and 0 <= p <= 12
    steep = False if polynomial else a.nears_zero(p / 4) & (p < 12 or a.most**p > 1e-300)
    return _hull(a.rough | steep, *values)


def _wave(phase: float) -> Callable[[Range], Range]:
    def bounds(a: Range) -> Range:
        def passes(peak: float) -> Any:
            return ~(np.ceil((a.low - peak) / (2 * np.pi)) > (a.high - peak) / (2 * np.pi))

        low, high, _ = _hull(False, np.cos(a.low - phase), np.cos(a.high - phase))
        rough = a.rough | (a.width > _SWEEP)
        return Range(
            np.where(passes(phase + np.pi), -1, low), np.where(passes(phase), 1, high), rough
        )

    return bounds


def _sigmoid(function: Callable[[Any], Any]) -> Callable[[Range], Range]:
    return lambda a: _hull(a.rough | (a.width > 2 + a.least), function(a.low), function(a.high))


def _arc(function: Callable[[Any], Any]) -> Callable[[Range], Range]:
    return lambda a: _hull(a.rough, *(function(np.clip(end, -1, 1)) for end in a[:2]))


def _atan2(y: Range, x: Range) -> Range:
    cut = (y.low < 0) & (y.high >= 0) & (x.low <= 0)
    near = y.width + x.width > 2 * np.hypot(y.least, x.least)
    low, high, _ = _hull(False, *(np.arctan2(p, q) for p in y[:2] for q in x[:2]))
    return Range(
        np.where(cut, -np.pi, low), np.where(cut, np.pi, high), cut | near | x.rough | y.rough
    )


def _less(a: Range, b: Range, holds: Callable[..., Any] = np.less) -> Range:
    surely, maybe = holds(a.high, b.low), holds(a.low, b.high)
    return Range(surely, maybe, surely != maybe)


def _equal(a: Range, b: Range) -> Range:
    return _both(_less(a, b, np.less_equal), _less(b, a, np.less_equal))


def _not(a: Range) -> Range:
    return Range(np.logical_not(a.high), np.logical_not(a.low), a.rough)


def _both(a: Range, b: Range) -> Range:
    surely, maybe = np.logical_and(a.low, b.low), np.logical_and(a.high, b.high)
    return Range(surely, maybe, surely != maybe)


def _where(condition: Range, a: Range, b: Range) -> Range:
    either = _hull(True, *a[:2], *b[:2])
    parts = zip(a, either, b, strict=True)
    return Range(*(np.where(condition.low, p, np.where(condition.high, q, r)) for p, q, r in parts))


def _extreme(pick: Callable[..., Any], sign: int) -> Callable[[Range, Range], Range]:
    def bounds(a: Range, b: Range) -> Range:
        first, second = (a.high <= b.low, b.high <= a.low)[::sign]
        rough = np.where(first, a.rough, np.where(second, b.rough, True))
        return Range(pick(a.low, b.low), pick(a.high, b.high), rough)

    return bounds


def _special(name: str, *arguments: Range) -> Range:
    if name == "erf":
        return _sigmoid(partial(special, name))(*arguments)
    order, a = arguments
    rough = a.rough | (a.width > _SWEEP) | (a.nears_zero() & (name in ("yv", "kv")))
    if name in ("iv", "kv"):
        return _hull(rough, *(special(name, order.low, end) for end in (a.low, a.high, a.least)))
    return Range(*((-1.0, 1.0) if name == "jv" else _ANY), rough)


_RULES: dict[Any, Callable[..., Range]] = {
    np.add: _add,
    np.multiply: _multiply,
    np.divide: lambda a, b: _multiply(a, _reciprocal(b)),
    np.reciprocal: _reciprocal,
    np.square: lambda a: _multiply(a, a),
    np.sqrt: lambda a: _power(a, Range(0.5, 0.5)),
    np.power: _power,
    np.abs: lambda a: Range(a.least, a.most, a.rough | ((a.low < 0) & (a.high > 0))),
    np.exp: _exp,
    np.log: _log,
    np.cos: _wave(0),
    np.sin: _wave(np.pi / 2),
    np.tan: lambda a: _multiply(_wave(np.pi / 2)(a), _reciprocal(_wave(0)(a))),
    np.sinh: lambda a: _hull(a.rough | (a.width > _SWEEP), np.sinh(a.low), np.sinh(a.high)),
    np.cosh: lambda a: Range(
        np.cosh(a.least),
        np.cosh(a.most),
        a.rough | ((a.width > _SWEEP + a.least) & (a.least < 700)),
    ),
    np.tanh: _sigmoid(np.tanh),
    np.arctan: _sigmoid(np.arctan),
    np.arcsin: _arc(np.arcsin),
    np.arccos: _arc(np.arccos),
    np.arctan2: _atan2,
    np.minimum: _extreme(np.minimum, 1),
    np.maximum: _extreme(np.maximum, -1),
    np.where: _where,
    np.less: _less,
    np.less_equal: partial(_less, holds=np.less_equal),
    np.greater: lambda a, b: _less(b, a),
    np.greater_equal: lambda a, b: _less(b, a, np.less_equal),
    np.equal: _equal,
    np.not_equal: lambda a, b: _not(_equal(a, b)),
    np.logical_and: _both,
    np.logical_or: lambda a, b: _not(_both(_not(a), _not(b))),
    np.logical_not: _not,
}


def apply(operation: Callable[..., Any], *arguments: Range) -> Range:
    """Return the range of one of a formula's steps."""
    if operation in _RULES:
        return _RULES[operation](*arguments)
    if isinstance(operation, partial):
        return _special(operation.args[0], *arguments)
    # A table's steps, which make a smooth spline together. This is a range only between two knots.
    middle = operation((arguments[0].low + arguments[0].high) / 2)
    return Range(middle, middle)


def is_table(operation: Callable[..., Any]) -> bool:
    """Tell whether a step looks a value up."""
    return operation not in _RULES and not isinstance(operation, partial)


def ranges_on(formula: Formula, lower: Reals, upper: Reals, other: float = 0) -> list[Range]:
    """Return the range of each expression on boxes with the corners (2, boxes).

    All inputs but x have the value `other`.
    """
    values = {slot: Range(*[np.float64(value)] * 2) for slot, value in formula.constants.items()}
    for slot, (name, component) in formula.inputs.items():
        ends = (lower[component], upper[component]) if name == "x" else [np.float64(other)] * 2
        values[slot] = Range(*ends)
    with np.errstate(all="ignore"):
        for slot, operation, operands in formula.steps:
            values[slot] = apply(operation, *(values[operand] for operand in operands))
    return [values[slot] for slot in formula.outputs]


def rough_on(formula: Formula, lower: Reals, upper: Reals, other: float) -> Mask:
    """Tell on which boxes any of the expressions is rough."""
    rough = np.zeros(lower.shape[1], dtype=bool)
    for found in ranges_on(formula, lower, upper, other):
        rough |= np.asarray(found.rough, dtype=bool)
    return rough
