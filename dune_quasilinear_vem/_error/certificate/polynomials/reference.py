r"""Polynomials on the reference triangle, as coefficients of Dubiner's orthonormal basis.

2                Side j runs from corner j to the next, with s from 0 to 1.
| \              A table's degree k is that of v, or of the stream functions. A flux has
0--1             the degree k + 1, so that it can balance a source of degree k.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dune_quasilinear_vem._base.arrays import Points, Reals, as_xy, rows_of
from dune_quasilinear_vem._base.gauss import gauss_rule
from dune_quasilinear_vem._native.modules import kernels
from dune_quasilinear_vem._space.edges import legendre
from dune_quasilinear_vem._space.quadrature import triangle_rule
from dune_quasilinear_vem._space.shapes import monomial_count

CORNERS = np.array([0, 1, 1j])
_INSET = 1e-11  # data may jump along a side
CONSTANT_MODE = math.sqrt(2)  # the value of the first mode


def dubiner(degree: int, x: NDArray[Any], y: NDArray[Any]) -> NDArray[Any]:
    """Return the values (modes, ...) of the basis, ordered by degree."""
    kernel = kernels().complex_dubiner if np.iscomplexobj(x) else kernels().dubiner
    values = kernel(max(degree, -1), x, y)
    return values.reshape(len(values), *x.shape)


@cache
def rule(degree: int) -> tuple[Points, Reals]:
    """Return points and weights that are exact to this degree. No point lies on a side."""
    if degree <= 10:
        (x, y), weights = triangle_rule(degree)
        return x + 1j * y, weights
    from scipy.special import roots_jacobi  # slow to import

    (up, up_weights), (s, weights) = (
        roots_jacobi(degree // 2 + 1, 1, 0),
        gauss_rule(degree // 2 + 1),
    )
    y = (up[:, None] + 1) / 2
    return ((1 - y) * s + 1j * y).ravel(), np.outer(up_weights / 4, weights).ravel()


@cache
def closed_rule(degree: int) -> tuple[Points, Reals]:
    """Return a rule with points at the corners and along the sides, just inside.

    It is Lobatto's on a square with one side collapsed, once towards each of two corners.
    """
    count = degree // 2 + 2
    polynomial = np.polynomial.Legendre.basis(count - 1)
    nodes = np.concatenate([[-1], polynomial.deriv().roots(), [1]])
    s, weights = (nodes + 1) / 2, 1 / (count * (count - 1) * polynomial(nodes) ** 2)
    points = (np.outer(1 - s[:-1], s) + 1j * s[:-1, None]).ravel()
    points = np.append(points, points.imag + 1j * points.real)
    weights = np.tile(np.outer((weights * (1 - s))[:-1], weights).ravel() / 2, 2)
    return points + _INSET * (CORNERS.mean() - points), weights


def on_side(side: Any, s: Any) -> Any:
    """Return the points at s along a side."""
    return CORNERS[side] + s * (CORNERS[(side + 1) % 3] - CORNERS[side])


def barycentric(points: Points) -> Reals:
    """Return the coordinates (3, ...) that belong to the corners."""
    return np.array([1 - points.real - points.imag, points.real, points.imag])


def trace_shapes(degree: int, s: NDArray[Any]) -> NDArray[Any]:
    """Return the values (..., degree + 1) along a side of its two hats and of its own functions."""
    return np.concatenate(
        [np.stack([1 - s, s], -1), (s * (1 - s))[..., None] * legendre(s, degree - 2)], -1
    )


class Reference:
    """The tables for one degree."""

    def __init__(self, degree: int) -> None:
        self.degree, self.size = degree, monomial_count(degree)
        self.flux_size, self.inner = monomial_count(degree + 1), self.size - 3 * degree
        points, weights = rule(max(2 * degree + 2, 11))
        x, y = points.real, points.imag
        projection = (dubiner(degree + 1, x, y) * weights).T
        # A complex step differentiates without cancelling. Coefficients go on their left.
        steps = dubiner(degree + 1, x + 1e-30j, y + 0j), dubiner(degree + 1, x + 0j, y + 1e-30j)
        self.derivatives = np.array([step.imag * 1e30 @ projection for step in steps])
        self.derivatives[np.abs(self.derivatives) < 1e-9] = 0
        # The basis that joins continuously: bubbles, the three hats, then each side's functions.
        self.shapes: Reals = _continuous_shapes(degree, points) @ projection[:, : self.size]
        self.hats, own = slice(self.inner, self.inner + 3), np.arange(degree - 1)
        self.side_unknowns = self.inner + np.array(
            [[j, (j + 1) % 3, *(3 + j * (degree - 1) + own)] for j in range(3)]
        )
        # The curls (modes − 1, 2, flux modes) of all but the constant.
        self.curls = np.stack([self.derivatives[1], -self.derivatives[0]], axis=1)[1 : self.size]
        s, weights = gauss_rule(degree + 1)  # from a side's coefficients to Legendre's
        self.trace_moments = (trace_shapes(degree, s).T * weights) @ legendre(s, degree)
        self.divergence = self.derivatives[:, :, : self.size].reshape(2 * self.flux_size, -1)
        self.outflows = self._outflows()
        self.lifts = self._lifts()

    def _outflows(self) -> Reals:
        """Return the matrix from a flux to the moments (3, degree + 2) of its outward component."""
        s, weights = gauss_rule(self.degree + 2)
        points = on_side(np.arange(3)[:, None], s)
        values = dubiner(self.degree + 1, points.real, points.imag)
        normals = as_xy(-1j * (np.roll(CORNERS, -1) - CORNERS))
        tests = weights[:, None] * legendre(s, self.degree + 1)
        return np.einsum("jc,mjq,qi->cmji", normals, values, tests).reshape(2 * self.flux_size, -1)

    def _lifts(self) -> Reals:
        """Return the matrix from a source, and outflows that balance it, to such a flux.

        Each datum gets the least flux of the lowest degree, so that curls can undo the rest.
        """
        data_of = np.hstack([-self.divergence, self.outflows])
        of_modes = rows_of(np.arange(1, self.degree + 3))
        of_fluxes = np.tile(of_modes, 2)
        of_data = np.append(
            of_modes[: self.size] + 1, np.tile(np.arange(self.degree + 2).clip(1), 3)
        )
        lifts = np.zeros(data_of.T.shape)
        for degree in range(1, self.degree + 2):
            inverse = np.linalg.pinv(data_of[of_fluxes <= degree], rcond=1e-10)
            lifts[np.ix_(of_data == degree, of_fluxes <= degree)] = inverse[of_data == degree]
        return lifts

    def modes(self, unknowns: Reals) -> Reals:
        """Return a continuous function's modes.

        A large level of it spoils only the constant one.
        """
        level, rest = unknowns[:, self.hats][:, :1], unknowns.copy()
        rest[:, self.hats] -= level
        modes = rest @ self.shapes
        modes[:, :1] += level / CONSTANT_MODE
        return modes

    def side_moments(self, fields: Reals) -> Reals:
        """Return the moments (sides, degree + 2) of the outward components of fluxes."""
        return (fields.reshape(len(fields), -1) @ self.outflows).reshape(3 * len(fields), -1)

    @cache  # noqa: B019
    def vanishing(self, corners: tuple[int, ...]) -> Reals:
        """Return the matrix of the least change that makes a flux zero at one corner or on a side.

        The net outflow through each other side stays as it is.
        """
        first, last = CORNERS[[corners[0], corners[-1]]]
        points = first + (last - first) * gauss_rule(self.degree + 2 if first != last else 1)[0]
        zeros = np.kron(np.eye(2), dubiner(self.degree + 1, points.real, points.imag))
        others = [j for j in range(3) if not {j, (j + 1) % 3} <= set(corners)]
        kept = self.outflows[:, :: self.degree + 2][:, others]
        changes = np.linalg.pinv(np.hstack([zeros, kept]))[: zeros.shape[1]]
        return np.eye(len(zeros)) - zeros @ changes

    @cache  # noqa: B019, since there are only a few
    def values(self, rule_degree: int) -> Reals:
        """Return the basis (flux modes, points) at a rule's points."""
        points = rule(rule_degree)[0]
        return dubiner(self.degree + 1, points.real, points.imag)

    @cache  # noqa: B019
    def products(self, rule_degree: int, *, of_streams: bool) -> Reals:
        """Return the products of two gradients at a rule's points, for `eliminate`.

        The rows are (ξξ, ξη + ηξ, ηη) by point, and the columns the upper triangle of a matrix.
        """
        basis = np.eye(self.size)[1:] if of_streams else self.shapes
        by_xi, by_eta = basis @ self.derivatives[:, : self.size] @ self.values(rule_degree)
        i, j = np.triu_indices(len(basis))
        mixed = by_xi[i] * by_eta[j] + by_eta[i] * by_xi[j]
        return np.hstack([by_xi[i] * by_xi[j], mixed, by_eta[i] * by_eta[j]]).T.copy()


def _continuous_shapes(degree: int, points: Points) -> Reals:
    hats = barycentric(points)
    bubbles = 27 * hats.prod(axis=0) * dubiner(degree - 3, points.real, points.imag)
    ends = [(hats[j], hats[(j + 1) % 3]) for j in range(3)]
    sides = [a * b * legendre((1 + b - a) / 2, degree - 2).T for a, b in ends]
    return np.concatenate([bubbles, hats, *sides])


reference_for = cache(Reference)


def degree_of(modes: int) -> int:
    """Return the degree that has so many modes."""
    return (math.isqrt(8 * modes + 1) - 3) // 2


def reference_of(field: Reals) -> Reference:
    """Return the tables for a flux's degree."""
    return reference_for(degree_of(field.shape[2]) - 1)
