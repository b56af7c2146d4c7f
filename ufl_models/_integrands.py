"""The kind of a quantity's integrand q(x, u, G), from the form of its expression."""

import math
from collections import Counter
from functools import lru_cache, reduce
from operator import add, mul
from typing import Any, NamedTuple

import ufl
from ufl import classes as c
from ufl.algorithms import expand_indices
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal

from ufl_models._handlers import forget_types
from ufl_models._structure import ONE, depends_on, is_coefficient
from ufl_models._symbols import G, t, u


class Form(NamedTuple):
    """If `radial` is not None, then q = linear + radial(x, t), with t = |G|."""

    degree: float  # as a polynomial in u and G, or infinity
    is_linear_in_u: bool  # with a factor that depends on x alone
    linear: Expr
    radial: Expr | None


@lru_cache(maxsize=256)
def form_of(integrand: Expr) -> Form:
    """Take an integrand apart."""
    q = expand_indices(remove_complex_nodes(apply_derivatives(apply_algebra_lowering(integrand))))
    forget_types()
    terms = _terms(q)
    linear = [term for term in terms if _degree(term) <= 1 and not is_coefficient(term)]
    rest = _in_lengths(_sum([term for term in terms if not any(term is own for own in linear)]))
    return Form(
        _degree(q),
        not depends_on(rest, u),
        _sum(linear),
        None if depends_on(rest, u, G) else rest,
    )


def _sum(terms: list[Expr]) -> Expr:
    return reduce(add, terms, ufl.zero())


def _degree(expression: Expr) -> float:
    degrees: dict[Expr, float] = {}
    for node in unique_post_traversal(expression):
        parts = [degrees[operand] for operand in node.ufl_operands]
        if not any(parts):
            degree = float(node is u or node is G)
        elif isinstance(node, c.Sum | c.Indexed):
            degree = max(parts)
        elif isinstance(node, c.Product):
            degree = sum(parts)
        elif isinstance(node, c.Division) and not parts[1]:
            degree = parts[0]
        elif isinstance(node, c.Conditional) and not parts[0]:
            degree = max(parts)
        elif (power := _whole_power(node)) > 0:
            degree = power * parts[0]
        else:
            degree = math.inf
        degrees[node] = degree
    return degrees[expression]


def _whole_power(node: Expr) -> int:
    """Return the exponent of a whole power, and 0 for all else."""
    if isinstance(node, c.Power) and isinstance(exponent := node.ufl_operands[1], c.RealValue):
        return int(float(exponent)) if float(exponent).is_integer() else 0
    return 0


def _addends(expression: Expr) -> list[Expr]:
    found, waiting = [], [expression]
    while waiting:
        node = waiting.pop()
        if isinstance(node, c.Sum):
            waiting += node.ufl_operands
        else:
            found.append(node)
    return found


def _terms(expression: Expr) -> list[Expr]:
    """List the terms of a sum.

    A factor in x alone is multiplied out, if that frees a linear one.
    """
    terms = []
    for node in _addends(expression):
        parts = [node]
        if isinstance(node, c.Product | c.Division) and _degree(node) > 1:
            first, second = node.ufl_operands
            if isinstance(node, c.Product) and is_coefficient(first):
                first, second = second, first
            if is_coefficient(second) and any(_degree(term) == 1 for term in _terms(first)):
                parts = [type(node)(term, second) for term in _terms(first)]
        terms += parts
    return terms


def _powers(node: Expr) -> Counter[Expr]:
    """Write a product as the exponent of each of its factors."""
    if power := _whole_power(node):
        return Counter({k: power * n for k, n in _powers(node.ufl_operands[0]).items()})
    if not isinstance(node, c.Product | c.Division):
        return Counter({node: 1})
    first, second = map(_powers, node.ufl_operands)
    (first.update if isinstance(node, c.Product) else first.subtract)(second)
    return first


def _in_lengths(expression: Expr) -> Expr:
    """Put c·t² for each c·G₀² + c·G₁²."""
    built: dict[Expr, Expr] = {}
    for node in unique_post_traversal(expression):
        operands: Any = [built[operand] for operand in node.ufl_operands]
        if all(new is old for new, old in zip(operands, node.ufl_operands, strict=True)):
            new = node
        elif isinstance(node, c.Sqrt) and operands[0] == t**2:
            new = t
        elif isinstance(node, c.Power) and operands[0] == t**2:
            new = t ** (2 * operands[1])
        else:
            new = type(node)(*operands)
        built[node] = _paired(new) if isinstance(new, c.Sum) and depends_on(new, G) else new
    return built[expression]


def _paired(total: Expr) -> Expr:
    """Do that among the terms of one sum."""
    terms = _addends(total)
    powers = [_powers(term) for term in terms]
    for i, first in enumerate(powers):
        for j, second in enumerate(powers):
            if first[G[0]] == second[G[1]] == 2:
                factors = {k: n for k, n in first.items() if n and k not in {G[0]}}
                if factors == {k: n for k, n in second.items() if n and k not in {G[1]}}:
                    factor = reduce(mul, (k**n for k, n in factors.items()), ONE)
                    others = [term for k, term in enumerate(terms) if k not in (i, j)]
                    return _paired(_sum([*others, factor * t**2]))
    return total
