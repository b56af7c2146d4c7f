"""The law on the triangles, and its premise: the flux never falls, and m bounds its slope below.

In each region μ = weight(x)·ν(scale(x)·t). Interval arithmetic encloses both factors.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Mask, Reals, length, place
from dune_quasilinear_vem._error.certificate.polynomials.axis import Axis
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud, Datum
from dune_quasilinear_vem._error.certificate.polynomials.covers import Cover, widened
from dune_quasilinear_vem._error.certificate.polynomials.radial import Radial
from dune_quasilinear_vem._error.certificate.polynomials.triangles import Triangles
from dune_quasilinear_vem._formulas.curves import Fluxes
from dune_quasilinear_vem._formulas.formula import formula_of
from dune_quasilinear_vem._formulas.pieces import SOME_GRADIENT
from dune_quasilinear_vem._formulas.regions import ByRegion
from ufl_models._structure import (
    ONE,
    coefficients_in,
    depends_on,
    replaced,
    separated,
    without_powers,
)
from ufl_models._symbols import t, x


class Factors(NamedTuple):
    """Of one region's law. At an axis, weight = x[coordinate]^power·regular."""

    weight: Any
    scale: Any
    flux: Any  # ν·t
    is_linear: bool
    is_separated: bool  # so that the range of the weight is that of the law
    coordinate: int
    power: int
    regular: Any
    unseparated: Any  # ν at some gradient, if x is left in it, and else 1
    shapes: tuple[Any, ...]  # rough wherever μ or 1/μ is


@lru_cache(maxsize=256)
def factors_of(mu: Any) -> Factors:
    """Take one law apart."""
    is_linear = not depends_on(mu, t)
    weight, scale, rest = (mu, ONE, ONE) if is_linear else separated(mu)
    axes = ((k, *without_powers(weight, k)) for k in (0, 1))
    axis = next((found for found in axes if abs(found[1]) == 1), (-1, 0, weight))
    unseparated = replaced(rest, {t: SOME_GRADIENT}) if depends_on(rest, x) else ONE
    coordinate, power, regular = axis
    pole = 1 / x[coordinate] if power else ONE
    shapes = regular, 1 / regular, pole, scale, 1 / unseparated, *coefficients_in(rest)
    is_separated = not depends_on(rest * scale, x)
    return Factors(weight, scale, rest * t, is_linear, is_separated, *axis, unseparated, shapes)


class Law:
    """Arrays are by triangle."""

    def __init__(self, law: ByRegion, triangles: Triangles, typical_gradient: float) -> None:
        self.factors = [factors_of(mu) for mu in law.expressions]
        self.region, self.typical_gradient = law.index[triangles.polygon], typical_gradient
        self.is_linear = self._by_triangle("is_linear")
        self.axis = Axis(triangles, self._by_triangle("coordinate"))
        self.vanishes_on_axis = self.axis.touches & (self._by_triangle("power") > 0)
        self.is_infinite_on_axis = self.axis.touches & ~self.vanishes_on_axis
        self.axis_weight = np.where(self.vanishes_on_axis[:, None], self.axis.weight, 1)
        at_axis = self.axis.touches & (self._by_triangle("coordinate") == [[0], [1]])
        self.uncut = Cover.of_triangles(triangles, at_axis)
        shapes = [formula_of(*own.shapes) for own in self.factors]
        self.datum, self._regular_weights = (
            Datum(None, [formula_of(*parts) for parts in expressions], shapes, law.index)
            for expressions in (
                [(own.weight, own.unseparated) for own in self.factors],
                [(own.weight, own.regular) for own in self.factors],
            )
        )
        self.cover = self.uncut.resolving(self.datum)
        self.radial = {
            number: Radial(own.flux, own.scale, self.uncut, members, typical_gradient)
            for number, own in enumerate(self.factors)
            if (members := np.flatnonzero(self.region == number)).size
        }

    def _by_triangle(self, name: str) -> Any:
        return np.array([getattr(own, name) for own in self.factors])[self.region]

    @cached_property
    def falls(self) -> str | None:
        """Where the flux falls, if it does."""
        for radial in self.radial.values():
            if (where := radial.slopes.falls_at) is not None:
                return f"the flux μ·t falls at t ≈ {where:.2g}, so the energy is not convex"
        return None

    @property
    def caveats(self) -> tuple[str, ...]:
        """On a rough piece, the range of the weight stands for that of the law."""
        pieces = self.cover.pieces
        doubtful = pieces.rough & ~self._by_triangle("is_separated")[pieces.owner]
        if not doubtful.any():
            return ()
        where = place(self.cover.centres[doubtful.argmax()])
        return (
            f"a nonlinear law jumps inside a polygon near {where}, so its integrals are estimated",
        )

    @cached_property
    def least_slope(self) -> Reals:
        """m, or 0. The slope is at least m times the axis weight."""
        weight, regular = np.full((2, len(self.region)), np.inf)
        lows = self.cover.ranges(self._regular_weights).low
        for least, by_piece in zip((weight, regular), lows, strict=True):
            np.minimum.at(least, self.cover.pieces.owner, by_piece)
        if (own := np.flatnonzero(self.axis.touches)).size:
            least_radius, largest_radius = self.axis.radii(own)
            power = np.where(self.vanishes_on_axis[own], least_radius, 1 / largest_radius)
            weight[own] = regular[own] * power
        weight = weight.clip(0)
        for number, radial in self.radial.items():
            if not self.factors[number].is_linear:
                own = np.flatnonzero(self.region == number)
                weight[own] *= radial.slopes.least_slope[
                    0 if radial.box is None else radial.box[own]
                ]
        return weight

    def weight(self, cloud: Cloud) -> Reals:
        """Return the weight, which is μ where the law is linear."""
        weight, unseparated = cloud.data(self.datum)
        if not cloud.extremes:
            return weight
        return weight * np.nan_to_num(unseparated / cloud.sampled(self.datum)[1], nan=1)

    def fluxes(self, cloud: Cloud, number: int, points: Any) -> Fluxes:
        """Return one region's flux as a function of t, at some of a cloud's points."""
        radial = self.radial[number]
        height = self.weight(cloud)[points] / radial.scale(cloud, points)
        return radial.curves(Fluxes, cloud, points, height)

    def groups(self, cloud: Cloud) -> Iterator[tuple[Any, Fluxes | None]]:
        """Yield the points of each nonlinear region with their fluxes, and all others with None."""
        for number, points in cloud.groups(np.where(self.is_linear, -1, self.region)):
            yield points, None if number < 0 else self.fluxes(cloud, number, points)

    def may_kink(self, cloud: Cloud, gradient: Reals) -> Mask:
        """Tell on which rows the flux may not be smooth, for a gradient that varies as sampled."""
        found, regions = np.zeros(len(cloud.index), dtype=bool), self.region[cloud.index]
        lengths = length(gradient)
        for number in np.unique(regions[~self.is_linear[cloud.index]]):
            rows, radial = regions == number, self.radial[number]
            lower, upper = widened(cloud.rows(lengths * radial.scale(cloud, slice(None)))[rows])
            found[rows] = radial.may_kink(cloud.index[rows], lower.clip(0), upper)
        return found

    def flux(self, cloud: Cloud, gradient: Reals) -> Reals:
        """Return μG."""
        flux = self.weight(cloud) * gradient
        for points, fluxes in self.groups(cloud):
            if fluxes is not None:
                size = np.maximum(length(gradient[:, points]), fluxes.shortest)
                flux[:, points] = fluxes(size) / size * gradient[:, points]
        return flux

    def energy(self, cloud: Cloud, t: Reals) -> Reals:
        """Return φ."""
        phi = self.weight(cloud) * t**2 / 2
        for points, fluxes in self.groups(cloud):
            if fluxes is not None:
                phi[points] = fluxes.integral(t[points])
        return phi

    def gradient_for(self, cloud: Cloud, flux: Reals, near: Reals) -> Reals:
        """Return H, the gradient that gives a flux. It is not finite where none does."""
        with np.errstate(all="ignore"):
            gradient = flux / self.weight(cloud)
            for points, fluxes in self.groups(cloud):
                if fluxes is not None:
                    size = length(flux[:, points])
                    reached = fluxes.inverse(size, length(near[:, points]))
                    gradient[:, points] = reached * flux[:, points] / np.maximum(size, 1e-300)
        return gradient
