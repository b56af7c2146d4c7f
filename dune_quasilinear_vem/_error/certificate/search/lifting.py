r"""Dirichlet data: their polynomial part, and a function that carries the rest into the domain.

  c            On a triangle with the Dirichlet side ab, the data exceed the polynomial by
 / \           d(s), which is zero at a and b. The function is (λa + λb)^p d(s), with
a-s-b          s = λb / (λa + λb). It vanishes on the other two sides. With p = ℓ + 3
                     it is smooth enough at c for quadrature.
"""

from typing import Any

import numpy as np
import ufl

from dune_quasilinear_vem._base.arrays import EPS, Indices, Points, Reals, as_xy
from dune_quasilinear_vem._base.gauss import gauss_rule
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud
from dune_quasilinear_vem._error.certificate.polynomials.reference import barycentric, trace_shapes
from dune_quasilinear_vem._error.certificate.polynomials.triangles import Triangles
from dune_quasilinear_vem._error.certificate.search.natural import pieces_of_sides
from dune_quasilinear_vem._formulas.formula import formula_of, values_at
from dune_quasilinear_vem._formulas.pieces import Pieces
from dune_quasilinear_vem._formulas.regions import require_finite
from dune_quasilinear_vem._solver.discrete.discretisation import Discretisation
from ufl_models._model import Dirichlet

_ROUNDING = 16 * EPS


def _with_gradient(value: Any) -> list[Any]:
    return [value, *ufl.grad(value)]


class Lifting:
    """`unknowns` are those of a continuous function with the polynomial part of the data."""

    def __init__(self, triangles: Triangles, discrete: Discretisation) -> None:
        self._triangles, reference, boundary = triangles, triangles.reference, discrete.boundary
        at_vertices = np.zeros(discrete.space.size)
        at_vertices[boundary.fixed] = boundary.fixed_values
        self.unknowns = np.zeros((len(triangles), reference.size))
        self.unknowns[:, reference.inner : reference.inner + 3] = at_vertices[triangles.vertex]
        self._data: list[Any] = []
        self._datum = np.full(3 * len(triangles), -1)  # of each side that needs the function
        self._ends = np.zeros((3 * len(triangles), 2))  # the data there
        # The triangles on which the data are rough, as fans about c.
        self.fans = Pieces(
            np.zeros(0, dtype=np.int64), np.zeros((0, 3), dtype=complex), np.zeros(0, dtype=bool)
        )
        self.mismatch = 0.0  # between data that meet at a vertex
        for condition, edges in discrete.data.claims:
            if isinstance(condition, Dirichlet) and edges.size:
                sides = triangles.sides[edges].ravel()
                self._fit(condition.value, sides[sides >= 0])

    def _on_sides(self, sides: Indices, s: Any) -> Points:
        return self._triangles.on_sides(sides, s)[0]

    def _fit(self, value: Any, sides: Indices) -> None:
        triangles, degree = self._triangles, self._triangles.reference.degree
        places = sides[:, None] // 3, triangles.reference.side_unknowns[sides % 3]
        s = np.append([0, 1], gauss_rule(degree + 4)[0])
        given, shapes = values_at(value, self._on_sides(sides, s)), trace_shapes(degree, s)
        require_finite("dirichlet", given, lambda: as_xy(self._on_sides(sides, s).ravel()).T)
        self._ends[sides] = given[:, :2]
        self.mismatch = max(
            self.mismatch, np.abs(given[:, :2] - self.unknowns[places][:, :2]).max()
        )
        if "x" not in formula_of(value).needs:
            return
        curved = given - given[:, :2] @ shapes[:, :2].T
        own = curved @ np.linalg.pinv(shapes[:, 2:]).T
        self.unknowns[places[0], places[1][:, 2:]] = own
        # Data that the polynomial meets to rounding, between the samples too, need nothing more.
        noise = _ROUNDING * np.abs(given).max()
        self._datum[sides[np.abs(curved - own @ shapes[:, 2:].T).max(axis=1) > noise]] = len(
            self._data
        )
        self._data.append(value)
        owner, along, rough = pieces_of_sides(triangles, sides, [value])
        cut = np.bincount(owner)[owner] > 1
        owner, ends, rough = owner[cut], along[cut].real, rough[cut]
        samples = ends[:, :1] + np.diff(ends) * gauss_rule(5)[0]
        rest = self._rest(value, owner, samples)[0]
        matters = np.isin(owner, owner[np.abs(rest).max(axis=1, initial=0) > noise])
        owner, ends, rough = owner[matters], ends[matters], rough[matters]
        self._datum[owner] = len(self._data) - 1
        # A triangle's pieces come from one of its sides. They count as rough if another needs some.
        first = np.full(len(triangles), -1)
        first[owner // 3] = owner
        rough |= np.isin(owner // 3, owner[first[owner // 3] != owner] // 3)
        self.fans.rough[np.isin(self.fans.owner, owner // 3)] = True
        kept = (first[owner // 3] == owner) & ~np.isin(owner // 3, self.fans.owner)
        apex = triangles.corners[owner // 3, (owner + 2) % 3]
        fans = Pieces(
            owner // 3,
            np.column_stack(
                [
                    triangles.corners.ravel()[owner, None]
                    + ends * triangles.tangents.ravel()[owner, None],
                    apex,
                ]
            ),
            rough,
        )
        self.fans = self.fans.joined(fans.only(kept))

    def _rest(self, value: Any, sides: Indices, s: Reals) -> tuple[Reals, Reals]:
        """Return d and its derivative at s (sides, n)."""
        triangles, degree = self._triangles, self._triangles.reference.degree
        own = self.unknowns[sides[:, None] // 3, triangles.reference.side_unknowns[sides % 3]]
        own[:, :2] = self._ends[sides]
        points, tangents = triangles.on_sides(sides, s)
        given, by_x, by_y = formula_of(*_with_gradient(value))(
            s.shape, {"x": np.array([points.real, points.imag])}
        )
        with np.errstate(invalid="ignore"):
            slope = by_x * tangents.real + by_y * tangents.imag
        if not np.isfinite(slope).all():  # the data may have no derivative across the side
            step = 1e-5 * np.clip(np.minimum(s, 1 - s), 1e-6, None)
            ahead, behind = (
                values_at(value, self._on_sides(sides, np.clip(s + d, 0, 1))) for d in (step, -step)
            )
            slope = np.where(np.isfinite(slope), slope, (ahead - behind) / (2 * step))
        polynomial = np.einsum(
            "pqi,pi->pq", trace_shapes(degree, s + 1e-30j), own
        )  # a complex step
        return given - polynomial.real, slope - polynomial.imag * 1e30

    def add_to(self, cloud: Cloud, values: Reals, gradient: Reals) -> None:
        """Add the function and its gradient at a cloud's points."""
        data = self._datum.reshape(-1, 3)[cloud.index]
        if data.max() < 0:
            return
        by_corner, power = np.zeros((3, *cloud.shape)), self._triangles.reference.degree + 2
        for number in np.unique(data[data >= 0]):
            rows, side = np.nonzero(data == number)
            hats = barycentric(np.broadcast_to(cloud.local, cloud.shape)[rows])
            a, b = (hats[k % 3, np.arange(len(rows))].clip(0) for k in (side, side + 1))
            d, slope = self._rest(
                self._data[number], 3 * cloud.index[rows] + side, b / (a + b + 1e-300)
            )
            decay = (a + b) ** (power - 2)
            np.add.at(cloud.rows(values), rows, decay * (a + b) ** 2 * d)
            np.add.at(by_corner, (side, rows), decay * (power * (a + b) * d - b * slope))
            np.add.at(by_corner, ((side + 1) % 3, rows), decay * (power * (a + b) * d + a * slope))
        gradient += cloud.physical(by_corner[1] - by_corner[0], by_corner[2] - by_corner[0])
