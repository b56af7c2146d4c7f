"""Step functions in UFL, as splines need them.

UFL can write one only as a tree of conditionals, which is slow for a long table. So in our
own formulas a single conditional carries the table, `conditional(t < steps, steps, 0)`. UFL
differentiates it rightly, to zero, and the evaluator looks t up.
"""

import hashlib
import operator
from typing import Any

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from ufl_models import _symbols


class Steps(ufl.Constant):  # type: ignore[misc]
    """`values[k]` holds from `knots[k]` on. Beyond the last knot a run is told `beyond`, if any."""

    def __init__(self, knots: NDArray[Any], values: NDArray[Any], beyond: str | None) -> None:
        # UFL tells constants apart by their count, which so must be the same in every process.
        digest = hashlib.sha256(np.append(knots, values).tobytes() + repr(beyond).encode())
        super().__init__(_symbols.plane, count=int(digest.hexdigest()[:15], 16))
        self.knots, self.values, self.beyond = knots, values, beyond

    def __reduce__(self) -> tuple[Any, ...]:
        return Steps, (self.knots, self.values, self.beyond)

    def __str__(self) -> str:
        return f"table of {len(self.knots)} rows"

    def look_up(self, t: NDArray[Any]) -> NDArray[Any]:
        """Return the values at numbers."""
        return self.values[np.searchsorted(self.knots[1:], t, side="right")]

    def at(self, t: Any) -> Any:
        """Return the value at an expression. In a user's own form that is plain UFL."""
        ours = [id(symbol) for symbol in vars(_symbols).values()]
        if isinstance(t, Expr) and any(id(node) in ours for node in unique_pre_traversal(t)):
            return ufl.conditional(ufl.lt(t, self), self, 0)
        return self.as_tree(t, 0, len(self.knots))

    def as_tree(self, t: Any, first: int, end: int) -> Any:
        """Return these steps as nested conditionals."""
        if end - first == 1:
            return float(self.values[first])
        middle = (first + end) // 2
        below, above = self.as_tree(t, first, middle), self.as_tree(t, middle, end)
        return ufl.conditional(ufl.lt(t, float(self.knots[middle])), below, above)


def carried(node: Expr) -> tuple[Steps, Expr] | None:
    """Return the table and its argument, if this node carries one."""
    if isinstance(node, ufl.classes.Conditional) and isinstance(node.ufl_operands[1], Steps):
        return node.ufl_operands[1], node.ufl_operands[0].ufl_operands[0]
    return None


def tables_in(expression: Expr) -> list[tuple[Steps, Expr]]:
    """Return each table of an expression, with its argument."""
    return list(filter(None, map(carried, unique_pre_traversal(ufl.as_ufl(expression)))))


def spelled_out(expression: Expr) -> Expr:
    """Return an expression in plain UFL, which DUNE can compile."""
    built: dict[Expr, Expr] = {}
    for node in ufl.corealg.traversal.unique_post_traversal(ufl.as_ufl(expression)):
        if table := carried(node):
            built[node] = ufl.as_ufl(table[0].as_tree(built[table[1]], 0, len(table[0].knots)))
        else:
            operands = [built[operand] for operand in node.ufl_operands]
            built[node] = (
                node
                if all(map(operator.is_, operands, node.ufl_operands))
                else type(node)(*operands)
            )
    return built[node]
