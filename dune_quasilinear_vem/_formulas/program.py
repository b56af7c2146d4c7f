"""Writes a formula's steps as a program for the interpreter of `_native/programs.hh`."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dune_quasilinear_vem._native.modules import kernels

# A symbol's name and one of its components.
Input: TypeAlias = tuple[str, tuple[int, ...]]
# A slot, the operation that fills it, and the slots of its operands.
Step: TypeAlias = tuple[int, Callable[..., Any], tuple[int, ...]]

_COMPILED = {
    getattr(np, name): name
    for name in "add multiply divide square reciprocal sqrt absolute minimum maximum where".split()  # noqa: SIM905
}
_HIGHEST_WHOLE_POWER = 16  # up to here, products lose at most four bits


class _Instruction(NamedTuple):
    """`extra` is a table, or a function to call."""

    name: str
    operands: tuple[Hashable, ...]
    extra: Any = None


def _instructions(steps: Sequence[Step], constants: Mapping[int, float]) -> dict[Any, _Instruction]:
    """Return the instruction that makes each value, in order. Some steps take several."""
    found: dict[Any, _Instruction] = {}

    def power(base: int, exponent: int) -> Hashable:
        if exponent == 1:
            return base
        parts = power(base, exponent // 2), power(base, exponent - exponent // 2)
        found.setdefault((base, exponent), _Instruction("multiply", parts))
        return base, exponent

    for slot, operation, operands in steps:
        exponent = constants.get(operands[-1], 0) if operation is np.power else 0
        if operation in _COMPILED:
            found[slot] = _Instruction(_COMPILED[operation], operands)
        elif exponent in range(2, _HIGHEST_WHOLE_POWER + 1):
            found[slot] = _Instruction(
                "multiply", (power(operands[0], int(exponent) - 1), operands[0])
            )
        elif table := getattr(operation, "__self__", None):
            row = operands, table.knots.tobytes()  # a spline's tables share one search
            found.setdefault(row, _Instruction("locate", operands, table.knots))
            found[slot] = _Instruction("look_up", (row,), table.values)
        else:
            found[slot] = _Instruction("call", operands, operation)
    return found


def compiled(
    inputs: Sequence[int | None],
    constants: Mapping[int, float],
    steps: Sequence[Step],
    outputs: Sequence[int],
) -> Any:
    """Return the program. `inputs` has the slot of each of its inputs, or None if unused."""
    instructions = _instructions(steps, constants)
    last_use = {o: value for value, own in instructions.items() for o in own.operands}
    used = {slot: value for slot, value in constants.items() if slot in last_use or slot in outputs}
    registers: dict[Any, int] = {slot: k for k, slot in enumerate([*inputs, *used])}
    free: list[int] = []
    count, written = len(inputs) + len(used), []
    for value, (name, operands, extra) in instructions.items():
        if not free:
            free, count = [count], count + 1
        registers[value] = free.pop()
        written.append((name, registers[value], [registers[o] for o in operands], extra))
        free += [
            registers[o]
            for o in dict.fromkeys(operands)
            if o in instructions and last_use[o] == value and o not in outputs
        ]
    results = [registers[slot] for slot in outputs]
    return kernels().Program(len(inputs), list(used.values()), written, results, count)
