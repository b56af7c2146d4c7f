"""Gauss's rule on an interval."""

from functools import cache

from numpy.polynomial.legendre import leggauss

from dune_quasilinear_vem._base.arrays import Reals


@cache
def gauss_rule(count: int) -> tuple[Reals, Reals]:
    """Return Gauss's points and weights on [0, 1]."""
    points, weights = leggauss(count)
    return (points + 1) / 2, weights / 2
