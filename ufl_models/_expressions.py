"""Turns users' numbers and functions into UFL expressions, and those into plain data."""

import inspect
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from ufl.classes import Coefficient, Expr, Index, MultiIndex, ScalarValue, Terminal
from ufl.corealg.traversal import unique_post_traversal

from ufl_models import _symbols
from ufl_models._errors import InputError, number
from ufl_models._steps import Steps

_USE_UFL = "use ufl.exp, ufl.sin, ufl.conditional, ufl.max_value and so on"


def expression(name: str, datum: object, arguments: Mapping[str, Expr]) -> Expr:
    """Return `datum`, a number or a function of `arguments`, as a checked scalar expression."""
    wanted = f"a number or a function such as `lambda {', '.join(arguments)}: ...`"
    if isinstance(datum, Expr | str) or datum is None:
        raise InputError(f"{name} must be {wanted}, not {type(datum).__name__}")
    value = call(name, datum, arguments) if callable(datum) else datum
    if isinstance(value, np.ndarray) and value.shape == ():
        value = value.item()
    if not isinstance(value, Expr):
        return ufl.as_ufl(number(name, value))
    if isinstance(value, ufl.classes.Condition):
        raise InputError(f"{name} is a condition; choose values with ufl.conditional")
    if value.ufl_shape or value.ufl_free_indices:
        raise InputError(f"{name} must be a scalar, but has shape {value.ufl_shape}")
    for node in unique_post_traversal(value):
        if isinstance(node, ScalarValue) and not (
            isinstance(node.value(), int | float) and math.isfinite(node.value())
        ):
            raise InputError(f"{name} contains {node.value()}, which is not a finite real number")
        foreign = (Coefficient, ufl.Constant, ufl.Argument, ufl.classes.GeometricQuantity)
        known = isinstance(node, Steps) or any(node is a for a in arguments.values())
        if isinstance(node, foreign) and not known:
            raise InputError(
                f"{name} contains a {type(node).__name__} from elsewhere; "
                f"build it from {', '.join(arguments)} and numbers alone"
            )
    return value


def call(name: str, function: Any, arguments: Mapping[str, Expr]) -> object:
    """Call a user's function on UFL symbols, and explain what goes wrong."""
    if isinstance(function, np.ufunc) or inspect.isbuiltin(function):
        raise InputError(
            f"{name} is a function of math or numpy, which cannot take UFL; {_USE_UFL}"
        )
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        raise InputError(f"{name} must take the arguments ({', '.join(arguments)})") from None
    try:
        return function(*arguments.values())
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"{name} is nested too deeply for UFL; add long sums in groups") from None
    except (TypeError, AttributeError, ValueError, IndexError, ArithmeticError) as error:
        raise InputError(
            f"{name} cannot be built from UFL symbols ({error!s:.80}). Functions of math and "
            f"numpy, `if`, min and max do not work on them: {_USE_UFL}"
        ) from error


def as_text(expr: Expr) -> str:
    """Return an expression for people to read, unless it is too long for that."""
    sizes: dict[Expr, int] = {}
    for node in unique_post_traversal(expr):
        sizes[node] = 1 + sum(sizes[operand] for operand in node.ufl_operands)
    if sizes[expr] > 200:
        return f"(an expression of {len(sizes)} terms)"
    return str(expr).replace(str(_symbols.t), "t")


def flatten(expr: Expr) -> list[tuple[Any, Any]]:
    """List the nodes of `expr` for pickling. UFL's own pickles keep hashes of their process."""
    names = {id(value): name for name, value in vars(_symbols).items()}
    positions: dict[Expr, int] = {}
    nodes: list[tuple[Any, Any]] = []
    for node in unique_post_traversal(expr):
        positions[node] = len(nodes)
        if id(node) in names:
            nodes.append(("symbol", names[id(node)]))
        elif isinstance(node, MultiIndex):
            nodes.append(("indices", list(node)))
        elif isinstance(node, ScalarValue):
            nodes.append(("number", node.value()))
        elif isinstance(node, Terminal):
            nodes.append(("terminal", node))
        else:
            nodes.append((type(node), [positions[operand] for operand in node.ufl_operands]))
    return nodes


def unflatten(nodes: list[tuple[Any, Any]]) -> Expr:
    """Rebuild what `flatten` listed."""
    fresh: dict[Index, Index] = {}  # the other process's numbers may be in use in this one
    built: list[Expr] = []
    for kind, content in nodes:
        if kind == "symbol":
            built.append(getattr(_symbols, content))
        elif kind == "indices":
            indices = (fresh.setdefault(i, Index()) if isinstance(i, Index) else i for i in content)
            built.append(MultiIndex(tuple(indices)))
        elif kind in ("number", "terminal"):
            built.append(ufl.as_ufl(content))
        else:
            built.append(kind(*(built[position] for position in content)))
    return built[-1]
