"""A sparse system on the triangles' edges, after each one's inner unknowns are eliminated."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.sparse import csc_array

from dune_quasilinear_vem._base.arrays import Indices, Reals, summed
from dune_quasilinear_vem._error.certificate.search.numbering import Rows
from dune_quasilinear_vem._error.certificate.search.two_level import (
    Hats,
    SingularError,
    TwoLevel,
    factorised,
)
from dune_quasilinear_vem._native.modules import kernels
from dune_quasilinear_vem._space.numbering import Numbering

_TOLERANCE = 1e-7


def _assembled(matrices: Reals, numbering: Numbering) -> csc_array:
    return csc_array(kernels().assemble(matrices, *numbering), shape=(numbering.size,) * 2)


class Condensed:
    """Takes and gives vectors (triangles, local unknowns).

    With `constraints` (outer, inner), the outer unknowns are their multipliers. With `hats`, it
    is solved by iteration.
    """

    def __init__(
        self,
        rows: Rows,
        blocks: Iterable[Reals],
        inner: int,
        on_sides: tuple[Indices, Reals],
        constraints: Reals | None = None,
        hats: Hats | None = None,
    ) -> None:
        numbering, factorise = rows
        self._numbering, self._inner = numbering, inner
        count, outer = numbering.rows.shape
        common = np.zeros((inner + outer, inner + outer))
        if constraints is not None:
            common[:inner, inner:] = -constraints.T
        self._sign = 1 if constraints is None else -1
        self._pivot_rows, complements = (
            np.empty((count, inner * outer + inner * (inner + 1) // 2)),
            np.empty((count, outer, outer)),
        )
        end = 0
        for block in blocks:
            own, end = slice(end, end + len(block)), end + len(block)
            if not kernels().eliminate(block, common, self._pivot_rows[own], complements[own]):
                raise SingularError
        complements *= self._sign
        np.add.at(complements, *on_sides)
        lower = _assembled(complements, numbering)
        if hats is None:
            del complements
            solve = factorised(lower, factorise)
            self._solve: Callable[[Reals, float], Reals] = lambda vector, _: solve(vector)
        else:
            complements = hats.unknowns.T @ (complements @ hats.unknowns)
            self._solve = TwoLevel(lower, _assembled(complements, hats.numbering), numbering, hats)

    def gathered(self, outer: Reals) -> Reals:
        """Add up the triangles' entries for each free unknown."""
        rows, signs, size = self._numbering
        return summed(rows + 1, outer * signs, size + 1)[1:]

    def __call__(self, right_side: Reals, tolerance: float = _TOLERANCE) -> Reals:
        """Solve. The tolerance is relative, and matters only to an iteration."""
        vectors = np.array(right_side, order="C")
        self.solve_in_place(vectors, tolerance)
        return vectors

    def solve_in_place(self, vectors: Reals, tolerance: float = _TOLERANCE) -> None:
        """Replace a right side, in C's order, by its solution."""
        rows, signs, _ = self._numbering
        kernels().substitute(self._pivot_rows, vectors, self._inner, False)
        solved = self._sign * self._solve(self.gathered(vectors[:, self._inner :]), tolerance)
        vectors[:, self._inner :] = np.append(solved, 0)[rows] * signs
        kernels().substitute(self._pivot_rows, vectors, self._inner, True)
