r"""The function that makes a continuous polynomial meet given values on some sides exactly.

  c            On a triangle with the Dirichlet side ab, the data exceed the polynomial by
 / \           d(s), which is zero at a and b. The function is (λa + λb)^p d(s), with
a-s-b          s = λb / (λa + λb). It vanishes on the other two sides. With p = ℓ + 3
                     it is smooth enough at c for quadrature.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import shapely
import ufl

from dune_quasilinear_vem._base.arrays import EPS, Indices, Points, Reals, as_points, as_xy
from dune_quasilinear_vem._base.gauss import gauss_rule
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud, Datum
from dune_quasilinear_vem._error.certificate.polynomials.covers import TO_ROUNDING, Cover, whole
from dune_quasilinear_vem._error.certificate.polynomials.reference import (
    CORNERS,
    barycentric,
    on_side,
    trace_shapes,
)
from dune_quasilinear_vem._formulas.formula import formula_of, values_at
from dune_quasilinear_vem._formulas.pieces import Pieces
from dune_quasilinear_vem._formulas.regions import require_finite
from ufl_models._structure import depends_on
from ufl_models._symbols import x

_ROUNDING = 16 * EPS
_LEAST_EXPONENT = 0.58


@lru_cache(maxsize=256)
def _with_gradient(value: Any) -> list[Any]:
    return [value, *(ufl.grad(value) if depends_on(value, x) else (0, 0))]


class Lifting:
    """`mismatch` is by triangle: how far the sum may still jump, or miss the values."""

    def __init__(self, uncut: Cover, unknowns: Reals, given: list[tuple[Any, Indices]]) -> None:
        """`given` has expressions in x, each with its sides."""
        self._triangles, self._unknowns, count = uncut.triangles, unknowns, 3 * len(unknowns)
        self._data = [value for value, _ in given]
        self._datum = np.full(count, -1)  # of each side that needs the function
        self._ends = np.zeros((count, 2))  # the data there
        self._mismatch = np.zeros(count)
        cuts = [
            self._add(number, uncut.of_sides(sides, TO_ROUNDING))
            for number, (_, sides) in enumerate(given)
        ]
        self.mismatch: Reals = self._mismatch.reshape(-1, 3).max(axis=1)
        self._fans = _fans(cuts)

    def resolved(self, cover: Cover) -> Cover:
        """Cut a cover's triangles along the rays on which the function is rough."""
        if not self._fans:
            return cover
        owners = np.array(list(self._fans))
        fans = [
            whole(np.full(len(corners), k), corners[0])._replace(corners=corners)
            for k, corners in self._fans.items()
        ]
        replaced = Cover(cover.triangles, fans[0].joined(*fans[1:]), cover.at_axis, cover.depth)
        kept = cover.pieces.only(~np.isin(cover.pieces.owner, owners))
        return cover.with_pieces(kept.joined(replaced.resolving(*cover.data).pieces))

    def _add(self, number: int, cover: Cover) -> Pieces:
        """Find the sides that need the function. Return their pieces, where they have several."""
        triangles, value, sides = self._triangles, self._data[number], cover.pieces.owner
        ends = triangles.on_sides(sides, np.array([0.0, 1.0]))[0]
        self._ends[sides] = require_finite(
            "dirichlet", values_at(value, ends), lambda: as_xy(ends.ravel()).T
        )
        self._mismatch[sides] = np.abs(self._own(sides)[:, :2] - self._ends[sides]).max(axis=1)
        formulas = [formula_of(value)]
        datum = Datum(None, formulas, formulas, np.zeros(len(self._datum), dtype=np.int64))
        cover = cover.resolving(datum)
        owner, corners, rough = cover.pieces
        along = np.append([0, 1], gauss_rule(triangles.reference.degree + 4)[0])
        s = corners.real[:, :1] + np.diff(corners.real) * along
        rest = self._rest(value, owner, s)[0]
        require_finite("dirichlet", rest, lambda: as_xy(triangles.on_sides(owner, s)[0].ravel()).T)
        # Data that the polynomial meets to rounding need nothing more, and that rounding counts.
        sizes = np.abs(rest).max(axis=1)
        noise = (
            _ROUNDING * (np.abs(self._ends[sides]).max() + sizes.max()) * ("x" in formulas[0].needs)
        )
        self._datum[owner[sizes > noise]] = number
        self._mismatch[sides] += noise
        if rough.any():
            last = cover.with_pieces(cover.pieces.only(rough))
            np.maximum.at(
                self._mismatch,
                owner[rough],
                _possible_jumps(
                    last, datum, value, rest[rough], np.ptp(self._ends[sides]) + sizes.max()
                ),
            )
        return cover.pieces.only((np.bincount(owner)[owner] > 1) & (self._datum[owner] >= 0))

    def _own(self, sides: Indices) -> Reals:
        return self._unknowns[
            sides[:, None] // 3, self._triangles.reference.side_unknowns[sides % 3]
        ]

    def _rest(self, value: Any, sides: Indices, s: Reals) -> tuple[Reals, Reals]:
        """Return d and its derivative at s (sides, n)."""
        triangles, degree = self._triangles, self._triangles.reference.degree
        own, level = self._own(sides), self._ends[sides, :1]
        own[:, :2] = self._ends[sides] - level
        points, tangents = triangles.on_sides(sides, s)
        given, by_x, by_y = formula_of(*_with_gradient(value))(
            s.shape, {"x": np.array([points.real, points.imag])}
        )
        with np.errstate(invalid="ignore"):
            slope = by_x * tangents.real + by_y * tangents.imag
        if not np.isfinite(slope).all():  # the data may have no derivative across the side
            step = 1e-5 * np.clip(np.minimum(s, 1 - s), 1e-6, None)
            ahead, behind = (
                values_at(value, triangles.on_sides(sides, np.clip(s + d, 0, 1))[0])
                for d in (step, -step)
            )
            slope = np.where(np.isfinite(slope), slope, (ahead - behind) / (2 * step))
        polynomial = np.einsum(
            "pqi,pi->pq", trace_shapes(degree, s + 1e-30j), own
        )  # a complex step
        return given - level - polynomial.real, slope - polynomial.imag * 1e30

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
        gradient += cloud.physical(by_corner[1:] - by_corner[0])


def _possible_jumps(last: Cover, datum: Datum, value: Any, samples: Reals, size: float) -> Reals:
    """Return the range of the data on their last rough pieces.

    At a point where their slope has no bound, the samples decide. The function has finite energy
    if the data tend to their limit faster than √r, as r^(2/3) does.
    """
    slopes = [formula_of(*_with_gradient(value))]
    with np.errstate(invalid="ignore"):
        has_pole = last.doubts(replace(datum, values=slopes))[1] & last.is_at_a_point
    jumps = np.ptp(samples, axis=1)
    jumps[jumps <= size * last.sizes**_LEAST_EXPONENT] = 0
    return jumps if has_pole.all() else np.where(has_pole, jumps, last.ranges(datum).width[0])


def _fans(cuts: list[Pieces]) -> dict[int, Points]:
    """Join the pieces of each side to the opposite corner, and overlay those of one triangle."""
    fans: dict[int, Points] = {}
    for owner, ends, _ in cuts:
        for side in np.unique(owner):
            bases = on_side(side % 3, ends[owner == side].real)
            fan = np.column_stack([bases, np.full(len(bases), CORNERS[(side + 2) % 3])])
            fans[side // 3] = _overlay(fans[side // 3], fan) if side // 3 in fans else fan
    return fans


def _overlay(first: Points, second: Points) -> Points:
    """Return triangles that each lie in one triangle of each fan."""
    faces = shapely.intersection(
        shapely.polygons(as_xy(first))[:, None], shapely.polygons(as_xy(second))
    )
    faces = shapely.convex_hull(faces[shapely.area(faces) > 0])
    points, face = shapely.get_coordinates(faces, return_index=True)
    points, start = as_points(points), np.searchsorted(face, face)
    inner = np.flatnonzero((np.arange(len(face)) > start)[:-2] & (face[2:] == face[:-2]))
    return np.column_stack([points[start[inner]], points[inner], points[inner + 1]])
