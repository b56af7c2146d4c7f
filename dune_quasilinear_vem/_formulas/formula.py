"""Evaluates UFL expressions on arrays of points. One interpreter serves all, so none compiles."""

from collections.abc import Callable, Generator, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from typing import Any, TypeAlias

import numpy as np
from ufl import classes as c
from ufl.algorithms.apply_algebra_lowering import LowerCompoundAlgebra
from ufl.algorithms.apply_derivatives import DerivativeRuleDispatcher
from ufl.constantvalue import as_ufl
from ufl.corealg.map_dag import map_expr_dags

from dune_quasilinear_vem._base.arrays import Indices, Points, Reals
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._formulas.program import Input, Step, compiled
from ufl_models import _symbols
from ufl_models._handlers import forget_types
from ufl_models._steps import carried


def special(name: str, *arguments: Any) -> Any:
    """Call one of SciPy's special functions."""
    import scipy.special  # slow to import

    return getattr(scipy.special, name)(*arguments)


_OPERATIONS: dict[type, Callable[..., Any]] = {
    c.Sum: np.add, c.Product: np.multiply, c.Division: np.divide, c.Power: np.power,
    c.Abs: np.abs, c.Sqrt: np.sqrt, c.Exp: np.exp, c.Ln: np.log,
    c.Sin: np.sin, c.Cos: np.cos, c.Tan: np.tan, c.Sinh: np.sinh, c.Cosh: np.cosh, c.Tanh: np.tanh,
    c.Asin: np.arcsin, c.Acos: np.arccos, c.Atan: np.arctan, c.Atan2: np.arctan2,
    c.MinValue: np.minimum, c.MaxValue: np.maximum, c.Conditional: np.where,
    c.LT: np.less, c.LE: np.less_equal, c.GT: np.greater, c.GE: np.greater_equal,
    c.EQ: np.equal, c.NE: np.not_equal,
    c.AndCondition: np.logical_and, c.OrCondition: np.logical_or, c.NotCondition: np.logical_not,
    c.Erf: partial(special, "erf"),
    c.BesselJ: partial(special, "jv"), c.BesselY: partial(special, "yv"),
    c.BesselI: partial(special, "iv"), c.BesselK: partial(special, "kv"),
}  # fmt: skip
_QUICK_POWERS: dict[float, Callable[..., Any]] = {2: np.square, 0.5: np.sqrt, -1: np.reciprocal}
_SYMBOL_NAMES = {v: name for name, v in vars(_symbols).items() if isinstance(v, c.Terminal)}

# A node, which component of it, and the values of the indices that are free in it.
_Request: TypeAlias = tuple[Any, tuple[int, ...], dict[int, int]]


def _lowered(expressions: list[Any]) -> Sequence[Any]:
    """Work out compound operators and derivatives. In one list, common parts are done once."""
    if all(isinstance(e, c.Terminal) for e in expressions):
        return expressions
    together = map_expr_dags(LowerCompoundAlgebra(), expressions)
    together = map_expr_dags(DerivativeRuleDispatcher(), together)
    forget_types()
    return together


class Formula:
    """Scalar expressions in the symbols of `ufl_models`, as a list of NumPy operations.

    Inputs have the symbols' names, with the points along their last axis. The gradient of the
    symbol `G` is `grad_G`.
    """

    def __init__(self, *expressions: Any) -> None:
        self._slots: dict[Any, int] = {}
        self.constants: dict[int, Any] = {}
        self.inputs: dict[int, Input] = {}
        self.steps: list[Step] = []
        lowered = _lowered([as_ufl(e) for e in expressions])
        known: dict[Any, int] = {}
        self.outputs = [self._translate(expression, known) for expression in lowered]
        self.needs = {name for name, _ in self.inputs.values()}

    def program_for(self, order: Sequence[Input]) -> Any:
        """Return the compiled steps, for inputs in this order."""
        slots = [self._slots.get(key) for key in order]
        return compiled(slots, self.constants, self.steps, self.outputs)

    @cached_property
    def _program(self) -> Any:
        return self.program_for(list(self.inputs.values()))

    def _given(self, inputs: Mapping[str, Any]) -> list[Any]:
        return [inputs[name][part] if part else inputs[name] for name, part in self.inputs.values()]

    @np.errstate(all="ignore")
    def __call__(self, shape: int | Sequence[int], inputs: Mapping[str, Any]) -> Reals:
        """Return one array of this shape for each expression. NaNs are the caller's to check."""
        shape = tuple(shape) if isinstance(shape, Sequence) else (shape,)
        given = [
            own if getattr(own, "shape", ()) in ((), shape) else np.broadcast_to(own, shape)
            for own in self._given(inputs)
        ]
        result = np.empty((len(self.outputs), *shape))
        self._program.run(given, result)
        return result

    @np.errstate(all="ignore")
    def fill(
        self, result: Reals, inputs: Mapping[str, Any], rows: Indices, starts: Indices
    ) -> None:
        """Evaluate on some rows. Row r has the points from `starts[r]` on."""
        self._program.run_on_rows(self._given(inputs), result, rows, starts)

    @np.errstate(all="ignore")
    def by_numpy(self, shape: int | Sequence[int], inputs: Mapping[str, Any]) -> Reals:
        """Do what a call does, but slowly and without DUNE, as making a mesh must."""
        values = self.constants | dict(zip(self.inputs, self._given(inputs), strict=True))
        for slot, operation, operands in self.steps:
            values[slot] = operation(*[values[operand] for operand in operands])
        return np.array([np.broadcast_to(values[slot], shape) for slot in self.outputs], float)

    @property
    def is_zero(self) -> bool:
        return all(self.constants.get(slot) == 0 for slot in self.outputs)

    def _translate(self, root: Any, known: dict[Any, int]) -> int:
        """Run `_scalar` without recursion: a sum of many terms is a deep tree."""
        stack = [(None, self._scalar(root, (), {}))]
        slot: Any = None
        while stack:
            try:
                node, component, indices = stack[-1][1].send(slot)
            except StopIteration as finished:
                slot = known[stack.pop()[0]] = finished.value
                continue
            key: Any = id(node), component, tuple(indices[i] for i in node.ufl_free_indices)
            if (slot := known.get(key)) is None:
                stack.append((key, self._scalar(node, component, indices)))
        return int(slot)

    def _scalar(
        self, node: Any, component: tuple[int, ...], indices: dict[int, int]
    ) -> Generator[_Request, int, int]:
        """Return the slot of one component of a node, asking for those of its operands."""
        operands = node.ufl_operands
        if table := carried(node):
            return self._apply(table[0].look_up, (yield table[1], (), indices))
        if type(node) in _OPERATIONS:
            slots = []
            for operand in operands:
                slots.append((yield operand, component if operand.ufl_shape else (), indices))  # noqa: PERF401
            return self._apply(_OPERATIONS[type(node)], *slots)
        if isinstance(node, c.Indexed):
            at = (
                int(i) if isinstance(i, c.FixedIndex) else indices[i.count()] for i in operands[1]
            )
            return (yield operands[0], tuple(at), indices)
        if isinstance(node, c.ComponentTensor):
            bound = {i.count(): k for i, k in zip(operands[1], component, strict=True)}
            return (yield operands[0], (), indices | bound)
        if isinstance(node, c.IndexSum):
            total = self._constant(0.0)
            for k in range(node.dimension()):
                term = yield operands[0], component, indices | {operands[1][0].count(): k}
                total = self._apply(np.add, total, term)
            return total
        if isinstance(node, c.ListTensor):
            return (yield operands[component[0]], component[1:], indices)
        if isinstance(node, c.Variable | c.Conj | c.Real):
            return (yield operands[0], component, indices)
        return self._leaf(node, component)

    def _leaf(self, node: Any, component: tuple[int, ...]) -> int:
        if isinstance(node, c.Zero | c.ScalarValue):
            return self._constant(0.0 if isinstance(node, c.Zero) else float(node))
        if isinstance(node, c.Identity):
            return self._constant(float(component[0] == component[1]))
        prefix, symbol = ("grad_", node.ufl_operands[0]) if isinstance(node, c.Grad) else ("", node)
        if symbol not in _SYMBOL_NAMES:
            raise InputError(f"UFL's {type(node).__name__} cannot be used in a formula")
        key = prefix + _SYMBOL_NAMES[symbol], component
        slot = self._slots.setdefault(key, len(self._slots))
        self.inputs[slot] = key
        return slot

    def _constant(self, value: Any) -> int:
        slot = self._slots.setdefault(float(value), len(self._slots))
        self.constants[slot] = float(value)
        return slot

    def _apply(self, operation: Callable[..., Any], *slots: int) -> int:
        constants = [self.constants.get(slot) for slot in slots]
        if None not in constants:
            with np.errstate(all="ignore"):
                return self._constant(operation(*constants))
        if operation in (np.add, np.multiply):
            neutral = 0 if operation is np.add else 1
            if neutral in constants:
                return slots[1 - constants.index(neutral)]
            if 0 in constants:
                return self._constant(0)
            slots = tuple(sorted(slots))
        elif operation is np.divide and constants[0] == 0:
            return slots[0]
        elif operation is np.where and slots[1] == slots[2]:
            return slots[1]
        elif operation is np.power and constants[1] == 1:
            return slots[0]
        elif operation is np.power and constants[1] in _QUICK_POWERS:
            operation, slots = _QUICK_POWERS[constants[1]], slots[:1]
        if (operation, slots) not in self._slots:
            self.steps.append((len(self._slots), operation, slots))
            self._slots[operation, slots] = len(self._slots)
        return self._slots[operation, slots]


@lru_cache(maxsize=2048)
def formula_of(*expressions: Any) -> Formula:
    """Return a formula that is translated only once."""
    return Formula(*expressions)


def values_at(expression: Any, points: Points) -> Reals:
    """Evaluate an expression in x at points of any shape."""
    return formula_of(expression).by_numpy(
        points.shape, {"x": np.array([points.real, points.imag])}
    )[0]
