"""The law at points: its inverse, the gap between a gradient and a flux, and the energy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dune_quasilinear_vem._base.arrays import EPS, Indices, Reals
from dune_quasilinear_vem._base.gauss import gauss_rule
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud
from dune_quasilinear_vem._formulas.formula import Formula
from dune_quasilinear_vem._formulas.regions import ByRegion, Sites, itself, require_finite
from ufl_models import _energy, _weak_form
from ufl_models._steps import tables_in

_HUGE = 1e140
_GAP = Formula(_energy.gap())


@dataclass(frozen=True)
class _Chosen:
    """Some of a cloud's points, each repeated."""

    cloud: Cloud
    points: Indices

    @property
    def polygons(self) -> Indices:
        return self.cloud.polygons[self.points // self.cloud.shape[1]]

    @property
    def size(self) -> int:
        return len(self.points)

    @property
    def x(self) -> Reals:
        return self.cloud.x[:, self.points]

    def spread(self, by_polygon: NDArray[Any]) -> NDArray[Any]:
        return by_polygon


@dataclass(frozen=True)
class Pointwise:
    """`tiny` stands for a gradient of zero, at which a law may have no value."""

    law: ByRegion
    offset: ByRegion | None
    tiny: float

    def less_offset(self, cloud: Cloud, gradient: Reals) -> Reals:
        """Return what the law sees of a gradient. The other methods take and give whole ones."""
        if self.offset is None:
            return gradient
        if cloud.offset is None:
            cloud.offset = require_finite("offset", self.offset(itself, cloud), cloud.x.copy)
        return gradient - cloud.offset

    def flux(self, cloud: Cloud, gradient: Reals) -> Reals:
        """Return μG. It is NaN where the law has no value."""
        gradient = self.less_offset(cloud, gradient)
        mu = self.law(itself, cloud, t=np.maximum(np.hypot(*gradient), self.tiny))[0]
        return np.where(mu >= 0, np.minimum(mu, _HUGE), np.nan) * gradient

    def tangent(self, cloud: Cloud, gradient: Reals, floor: Reals) -> Reals:
        """Return a positive tensor (3, points): the tangent, with |G| kept above `floor`."""
        tensor = self.law(
            _weak_form.tangent_entries, cloud, G=self.less_offset(cloud, gradient), smoothing=floor
        )
        xx, xy, yy = tensor
        with np.errstate(all="ignore"):
            if (flat := ~((xx * yy - xy**2 > 1e-9 * (xx + yy) ** 2) & (xx > 0))).any():
                size = np.nan_to_num(np.abs(tensor[:, flat]).sum(axis=0), posinf=0)
                lowest = np.nan_to_num(
                    (xx + yy)[flat] / 2 - np.hypot((xx - yy) / 2, xy)[flat], neginf=0
                )
                tensor[:, flat] = np.nan_to_num(tensor[:, flat], posinf=0, neginf=0)
                tensor[::2, flat] += np.where(
                    size > 0,
                    1e-9 * size - lowest.clip(None, 0) * 1.01,
                    np.nanmax(xx, initial=self.tiny),
                )
        return tensor

    def _curve(self, sites: Sites, t: Reals) -> Reals:
        """Return the flux and its slope. Where the law has no value, the flux is huge."""
        values = self.law(_energy.flux_and_slope, sites, t=t)
        if not (valid := (values[0] >= 0) & (values[0] < _HUGE)).all():
            values[:, ~valid] = _HUGE
        return values

    def gap(self, cloud: Cloud, gradient: Reals, flux: Reals) -> tuple[Reals, Reals]:
        """Return the gap's integrand, which is infinite where no gradient gives the flux, and H."""
        whole, gradient = gradient, self.less_offset(cloud, gradient)
        t, wanted = np.maximum(np.hypot(*gradient), self.tiny), np.hypot(*flux)
        at_t = self._curve(cloud, t)
        s, slope = self._inverse(cloud, wanted, t, at_t)
        # Hermite's rule, unless the slope changes much between the two lengths.
        step, excess = t - s, at_t[0] - wanted
        with np.errstate(all="ignore"):
            rise = step * excess / 2 + step**2 * (slope - at_t[1]) / 12
            bent = np.flatnonzero(~(np.abs(slope - at_t[1]) <= 0.05 * slope) & (step != 0))
        if bent.size:
            along, weights = _GRADED
            places = (
                np.where(step[bent] > 0, s[bent], t[bent])[:, None]
                + np.abs(step[bent, None]) * along
            )
            fluxes = self._curve(_Chosen(cloud, np.repeat(bent, len(along))), places.ravel())[0]
            rise[bent] = step[bent] * (
                (fluxes.reshape(places.shape) - wanted[bent, None]) @ weights
            )
        (density,) = _GAP(cloud.size, {"rise": np.abs(rise), "G": gradient, "sigma": flux})
        infinite = (s >= _BEYOND * t.max()) | (at_t[0] >= _HUGE)
        target = np.where(infinite, t, s) * flux / np.maximum(wanted, 1e-300)
        return np.where(infinite, np.inf, density), target if self.offset is None else target + (
            whole - gradient
        )

    def _inverse(
        self, cloud: Cloud, wanted: Reals, start: Reals, at_start: Reals
    ) -> tuple[Reals, Reals]:
        """Return the t at which the flux is as wanted, and the slope there.

        This is Newton's method on the logarithms, which is exact for a power law, within a bracket.
        """
        t, slopes, active = start.copy(), at_start[1].copy(), np.arange(len(start))
        low, high = np.full(len(t), self.tiny), np.full(len(t), 2 * _BEYOND * start.max())
        now, (flux, slope), goal = start, at_start, wanted
        enough = 1e-5 * np.abs(flux - wanted) + 4 * EPS * wanted
        for _ in range(200):
            with np.errstate(all="ignore"):
                low, high = np.where(flux < goal, now, low), np.where(flux < goal, high, now)
                going = (np.abs(flux - goal) > enough) & (high > low * (1 + 8 * EPS))
                new = now * (goal / flux) ** (flux / (slope * now))
            t[active], slopes[active] = now, slope
            if not going.any():
                break
            if not going.all():
                active, low, high, new, goal, enough = (
                    a[going] for a in (active, low, high, new, goal, enough)
                )
            now = np.where((new > low) & (new < high), new, np.sqrt(low) * np.sqrt(high))
            flux, slope = self._curve(
                cloud if len(active) == len(t) else _Chosen(cloud, active), now
            )
        return t, slopes

    def potential(self, cloud: Cloud, gradient: Reals) -> Reals:
        """Return φ(x, |G|)."""
        t = np.maximum(np.hypot(*self.less_offset(cloud, gradient)), self.tiny)
        phi, regions = np.empty(len(t)), cloud.spread(self.law.index[cloud.polygons])
        for number in np.unique(regions):
            own, formula = (
                np.flatnonzero(regions == number),
                self.law.formulas(_energy.flux_and_slope)[number],
            )
            if "x" in formula.needs:
                along, weights = _HALVING
                inputs = {"x": cloud.x[:, own, None], "t": t[own, None] * along}
                phi[own] = t[own] * (formula(inputs["t"].shape, inputs)[0] @ weights)
                continue
            # One law for all points: integrate from each length to the next, in short steps.
            knots = [steps.knots[1:] for steps, _ in tables_in(self.law.expressions[number])]
            nodes = np.unique(
                np.concatenate([[0], t[own], t[own].max() * 0.97 ** np.arange(1200), *knots])
            )
            along, weights = gauss_rule(4)
            places = nodes[:-1, None] + np.diff(nodes)[:, None] * along
            parts = np.diff(nodes) * (formula(places.shape, {"t": places})[0] @ weights)
            phi[own] = np.cumsum(parts, dtype=np.longdouble)[np.searchsorted(nodes, t[own]) - 1]
        return phi


def _composite(ends: Reals, count: int) -> tuple[Reals, Reals]:
    along, weights = gauss_rule(count)
    return (ends[:-1, None] + np.diff(ends)[:, None] * along).ravel(), np.outer(
        np.diff(ends), weights
    ).ravel()


_BEYOND = 1e30  # times the largest gradient: no law is followed further
# Rules on [0, 1] for a flux that may be steep near 0.
_GRADED = _composite(np.array([0, 1 / 64, 1 / 8, 0.5, 1]), 4)
_HALVING = _composite(np.append(0, 0.5 ** np.arange(24, -1, -1)), 7)
