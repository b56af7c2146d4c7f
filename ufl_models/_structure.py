"""What the form of an expression tells, without evaluating it."""

from functools import lru_cache
from typing import Any, NamedTuple

import ufl
from ufl import classes as c
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from ufl_models._handlers import forget_types
from ufl_models._steps import carried
from ufl_models._symbols import G, t, u, x

ONE = ufl.as_ufl(1)


def depends_on(expression: Expr, *symbols: Expr) -> bool:
    """Tell whether any of these symbols occurs."""
    return any(node is symbol for node in unique_pre_traversal(expression) for symbol in symbols)


def is_coefficient(expression: Expr) -> bool:
    """Tell whether this is a function of x alone."""
    return not depends_on(expression, t, u, G)


def replaced(expression: Any, replacements: dict[Expr, Any]) -> Expr:
    """Put some expressions in the place of others."""
    result = ufl.replace(ufl.as_ufl(expression), replacements)
    forget_types()
    return ufl.as_ufl(result)


def coefficients_in(expression: Expr) -> list[Expr]:
    """List the largest scalar parts that depend on x, and on nothing else."""
    found = []
    for node in unique_pre_traversal(expression):
        if carried(node) or is_coefficient(node):
            continue
        for part in node.ufl_operands:
            if is_coefficient(part) and depends_on(part, x):
                if isinstance(part, c.Condition):
                    found.append(ufl.conditional(part, 1, 0))
                elif not (part.ufl_shape or part.ufl_free_indices):
                    found.append(part)
    return found


class Separated(NamedTuple):
    """An expression in x and t, written as weight(x)·rest(x, scale(x)·t).

    For nearly all laws no x is left in the rest: r·law(t) and law(t/r)/r are the two at an axis.
    """

    weight: Expr
    scale: Expr
    rest: Expr


@lru_cache(maxsize=256)
def separated(expression: Expr) -> Separated:
    """Take the dependence on x out of an expression, as far as its products allow."""
    users = [n for n in unique_pre_traversal(expression) if any(o is t for o in n.ufl_operands)]
    scale = ONE
    if len(users) == 1 and depends_on(users[0], x):
        factor, rest = _factors(users[0])
        if rest is t:
            scale, expression = factor, _substituted(expression, users[0], t)
    weight, rest = _factors(expression)
    return Separated(weight, scale, rest)


def _substituted(expression: Expr, old: Expr, new: Expr) -> Expr:
    built = {old: new}
    for node in ufl.corealg.traversal.unique_post_traversal(expression):
        operands = [built[operand] for operand in node.ufl_operands]
        built.setdefault(node, type(node)(*operands) if depends_on(node, t) and operands else node)
    return built[expression]


def _factors(expression: Expr) -> tuple[Expr, Expr]:
    """Return a function of x alone, and what is left of a product."""
    if not depends_on(expression, x):
        return ONE, expression
    if is_coefficient(expression):
        return expression, ONE
    if isinstance(expression, c.Product | c.Division | c.Sum) and not any(
        operand.ufl_free_indices for operand in expression.ufl_operands
    ):
        (first, first_rest), (second, second_rest) = map(_factors, expression.ufl_operands)
        join = type(expression)
        if join is not c.Sum:
            return join(first, second), join(first_rest, second_rest)
        if first == second:
            return first, first_rest + second_rest
    return ONE, expression


def without_powers(expression: Expr, coordinate: int) -> tuple[int, Expr]:
    """Write a function of x as a whole power of one coordinate, times a rest. Return both."""
    operands = expression.ufl_operands
    if expression == x[coordinate]:
        return 1, ONE
    if isinstance(expression, c.Product) and operands[0].ufl_free_indices:
        return 0, expression
    if isinstance(expression, c.Power) and isinstance(operands[1], c.RealValue):
        (power, rest), exponent = without_powers(operands[0], coordinate), float(operands[1])
        if exponent.is_integer():
            return power * int(exponent), rest**exponent
    elif isinstance(expression, c.Product | c.Division | c.Sum | c.Conditional):
        (a, first), (b, second) = (without_powers(part, coordinate) for part in operands[-2:])
        if isinstance(expression, c.Product):
            return a + b, first * second
        if isinstance(expression, c.Division):
            return a - b, first / second
        if a == b != 0:
            return a, type(expression)(*operands[:-2], first, second)
    return 0, expression
