"""Parses the formulas of case files into UFL. Python's parser reads them; nothing runs them."""

import ast
import math
import operator
import re
from collections.abc import Callable
from functools import reduce
from typing import Any

import ufl

from dune_quasilinear_vem._base.errors import InputError, unknown

MAX_LENGTH = 1000
MAX_DEPTH = 30

_FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{
        name: (1, getattr(ufl, name))
        for name in ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
    },
    "exp": (1, ufl.exp),
    "log": (1, ufl.ln),
    "ln": (1, ufl.ln),
    "sqrt": (1, ufl.sqrt),
    "abs": (1, abs),
    "atan2": (2, ufl.atan2),
    "min": (2, ufl.min_value),
    "max": (2, ufl.max_value),
    "conditional": (3, ufl.conditional),
}
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: lambda value: value,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: ufl.lt,
    ast.LtE: ufl.le,
    ast.Gt: ufl.gt,
    ast.GtE: ufl.ge,
}


def parse(text: str, x: Any, t: Any = None, *, condition: bool = False, **more: Any) -> Any:
    """Return the value of a formula in x, y and, if they are given, t and more names."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"a formula may have {MAX_LENGTH} characters, and this has {len(text)}")
    plain = " ".join(text.split()).replace("−", "-").replace("^", "**")
    if stray := re.search(r"[^A-Za-z0-9_ .,+\-*/()<>=\[\]]", plain):
        raise InputError(f"{stray[0]!r} has no meaning in a formula")
    if glued := re.search(r"(?<![\w.])[\d.]+(?![eE][-+]?\d)[A-Za-z_(]", plain):
        raise InputError(f"{glued[0]!r} lacks a *")
    try:
        tree = ast.parse(plain, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError) as error:
        raise InputError(
            f"{text!r:.60} is no formula: {getattr(error, 'msg', 'too deep')}"
        ) from None
    names = {"x": x[0], "y": x[1], "pi": math.pi, "e": math.e} | ({} if t is None else {"t": t})
    reader = _Reader(names | more)
    try:
        return reader.condition(tree, 0) if condition else reader.value(tree, 0)
    except InputError:
        raise
    except (ArithmeticError, ValueError):
        raise InputError(
            f"{text!r:.60} overflows, divides by zero or leaves the domain of a function"
        ) from None


class _Reader:
    def __init__(self, names: dict[str, Any]) -> None:
        self._names = names

    def value(self, node: ast.expr, depth: int) -> Any:
        _check_depth(depth)
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                result: Any = float(number)  # so that powers overflow and do not grow for ever
            case ast.Name(id=name):
                if name not in self._names:
                    raise unknown("name", name, self._names)
                result = self._names[name]
            case ast.Subscript(value=ast.Name(id="x"), slice=ast.Constant(value=0 | 1 as axis)):
                result = self._names["y" if axis else "x"]
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _ARITHMETIC:
                result = _ARITHMETIC[type(sign)](self.value(operand, depth + 1))
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _ARITHMETIC:
                # A long sum is not a deep one.
                result = _ARITHMETIC[type(sign)](
                    self.value(left, depth), self.value(right, depth + 1)
                )
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                result = self._call(name, arguments, depth + 1)
            case ast.Tuple():
                raise InputError("a comma only separates arguments; decimals need a point")
            case _:
                raise InputError(
                    f"{ast.unparse(node)!r:.60} is not allowed as a value in a formula"
                )
        if isinstance(result, ufl.classes.ScalarValue | ufl.classes.Zero):
            result = (
                complex(result) if isinstance(result, ufl.classes.ComplexValue) else float(result)
            )
        if isinstance(result, complex) or (isinstance(result, float) and not math.isfinite(result)):
            raise OverflowError
        return result

    def _call(self, name: str, arguments: list[ast.expr], depth: int) -> Any:
        if name not in _FUNCTIONS:
            raise unknown("function", name, _FUNCTIONS)
        count, function = _FUNCTIONS[name]
        if len(arguments) != count:
            raise InputError(
                f"{name} takes {count} argument{'s' * (count > 1)}, not {len(arguments)}"
            )
        first = self.condition if name == "conditional" else self.value
        return function(first(arguments[0], depth), *(self.value(a, depth) for a in arguments[1:]))

    def condition(self, node: ast.expr, depth: int) -> Any:
        _check_depth(depth)
        match node:
            case ast.Compare(ops=signs) if all(type(sign) in _COMPARISONS for sign in signs):
                sides = [self.value(side, depth + 1) for side in (node.left, *node.comparators)]
                triples = zip(signs, sides, sides[1:], strict=False)
                return reduce(ufl.And, (_COMPARISONS[type(s)](a, b) for s, a, b in triples))
            case ast.BoolOp(op=word, values=parts):
                join = ufl.And if isinstance(word, ast.And) else ufl.Or
                return reduce(join, (self.condition(part, depth + 1) for part in parts))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return ufl.Not(self.condition(operand, depth + 1))
        raise InputError("a condition is needed here, built from <, <=, >, >=, and, or and not")


def _check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"a formula may be nested {MAX_DEPTH} deep")
