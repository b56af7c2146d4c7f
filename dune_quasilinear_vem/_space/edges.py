"""Polynomials on an edge, which runs from s = 0 at its lower vertex to s = 1.

Its unknowns are the two end values, and the means of u times each orthonormal Legendre polynomial
up to degree ℓ − 2.
"""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._base.gauss import gauss_rule


def legendre(s: Reals, order: int) -> Reals:
    """Return the values (..., order + 1) of the polynomials that are orthonormal on [0, 1]."""
    return np.asarray(legvander(2 * s - 1, order) * np.sqrt(2 * np.arange(order + 1) + 1))


@cache
def moment_weights(order: int, count: int) -> Reals:
    """Return the matrix that takes values at Gauss's points to the edge's moments."""
    points, weights = gauss_rule(count)
    return weights[:, None] * legendre(points, order)[:, : order - 1]


@cache
def _basis_coefficients(order: int) -> Reals:
    unknowns = np.concatenate([legendre(np.array([0.0, 1.0]), order), np.eye(order - 1, order + 1)])
    return np.linalg.inv(unknowns)


def trace_basis(order: int, s: Reals) -> Reals:
    """Return the values (..., unknowns) of the edge's basis functions."""
    return legendre(s, order) @ _basis_coefficients(order)
