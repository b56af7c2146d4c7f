"""Conjugate gradients, for a system whose Cholesky factor would take gigabytes.

The preconditioner is a sweep of Gauss and Seidel, an exact solve for the functions that are linear
on each triangle, and the opposite sweep. A sliver's unknowns lock each other in a sweep, so they
get an exact solve too. Where that converges slowly, the factor is made after all.
"""

from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from dune_quasilinear_vem._base.arrays import Mask, Reals
from dune_quasilinear_vem._native.modules import kernels
from dune_quasilinear_vem._solver.newton.linear import Factoriser, Solver
from dune_quasilinear_vem._space.numbering import Numbering

# After so many steps, each must have kept at most this of the error, or a factor is quicker.
_PATIENCE, _SLOWEST = 12, 0.85


class SingularError(ArithmeticError):
    """A matrix that should be positive is not, to rounding."""


def factorised(lower: csc_array, factorise: Factoriser | None = None) -> Solver:
    """Return the solver of a matrix that should be positive."""
    if (solve := (factorise or Factoriser())(lower)) is None:
        raise SingularError
    return solve


class Hats(NamedTuple):
    """The numbering of each triangle's three hats, and their outer unknowns (outer, 3)."""

    numbering: Numbering
    unknowns: Reals
    is_thin: Mask  # by triangle


def _prolongation(fine: Numbering, hats: Hats) -> csr_array:
    """Return the matrix from the hats' rows to the fine ones. Any triangle of a row can say it."""
    places = np.empty(fine.size + 1, dtype=np.int64)
    places[fine.rows.ravel()] = np.arange(fine.rows.size)
    triangle, local = np.divmod(places[:-1], fine.rows.shape[1])
    columns = hats.numbering.rows[triangle]
    entries = fine.signs[triangle, local, None] * hats.unknowns[local]
    entries *= hats.numbering.signs[triangle] * (columns >= 0)
    starts = np.arange(0, columns.size + 1, 3, dtype=np.int32)
    arrays = entries.ravel(), columns.clip(0).ravel(), starts
    matrix = csr_array(arrays, shape=(fine.size, hats.numbering.size))
    matrix.eliminate_zeros()
    return matrix.copy()  # without the zeros' memory


class TwoLevel:
    """Takes the lower triangle, and for the coarse level that of the hats."""

    def __init__(self, lower: csc_array, coarse: csc_array, fine: Numbering, hats: Hats) -> None:
        self._lower = lower
        self._matrix = kernels().Symmetric(lower.data, lower.indices, lower.indptr)
        if not (lower.data[lower.indptr[:-1]] > 0).all():
            raise SingularError
        self._coarse, self._spread = factorised(coarse), _prolongation(fine, hats)
        thin = np.unique(fine.rows[hats.is_thin])
        self._thin = thin = thin[thin >= 0]
        self._on_thin = factorised(csc_array(lower[:, thin][thin].sorted_indices()))
        self._direct: Solver | None = None

    def __call__(self, right_side: Reals, tolerance: float) -> Reals:
        """Solve, up to this share of the solution in the energy norm."""
        if self._direct is None:
            if (solution := self._iterated(right_side, tolerance)) is not None:
                return solution
            self._direct = factorised(self._lower)
        return self._direct(right_side)

    def _preconditioned(self, residual: Reals) -> Reals:
        guess, rest = self._matrix.sweep_back(residual)
        guess += self._spread @ self._coarse(rest @ self._spread)
        guess[self._thin] += self._on_thin(rest[self._thin])
        return self._matrix.sweep_forward(residual, guess)

    def _iterated(self, right_side: Reals, tolerance: float) -> Reals | None:
        solution, residual = np.zeros(len(right_side)), right_side.copy()
        direction = self._preconditioned(residual)
        first = square = residual @ direction
        for step in count():
            if abs(square) <= tolerance**2 * first:
                return solution
            if not 0 < square < (np.inf if step < _PATIENCE else first * _SLOWEST ** (2 * step)):
                break
            image = self._matrix.times(direction)
            length = square / (direction @ image)
            solution += length * direction
            residual -= length * image
            image = self._preconditioned(residual)
            before, square = square, residual @ image
            direction *= square / before
            direction += image
        return None
