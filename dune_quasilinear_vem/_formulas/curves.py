"""At each of some points a function of t, such as the flux that the law gives there."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from dune_quasilinear_vem._base.arrays import EPS, Reals
from dune_quasilinear_vem._base.gauss import gauss_rule
from dune_quasilinear_vem._formulas.intervals import Range
from dune_quasilinear_vem._formulas.slopes import GAUSS_POINTS, HUGE, Slopes

_MOST_ITERATIONS = 200
_HALVINGS = 24
_OVERSHOOT = 1.001
_CLOSE = 1e-5  # of the first misfit, for an inverse


@dataclass(frozen=True)
class Curves:
    """The functions height·Y(scale·t). `x` and `box` matter only if Y depends on x."""

    slopes: Slopes
    height: Any
    scale: Any = 1.0
    x: Reals | None = None
    box: Any = 0

    def only(self, points: Any) -> "Curves":
        """Return those of some points."""
        parts = {name: getattr(self, name) for name in ("height", "scale", "x", "box")}
        return replace(self, **{k: v[..., points] for k, v in parts.items() if np.ndim(v)})

    @property
    def shortest(self) -> Any:
        """A t that stands for zero, at which a law such as tanh(t)/t has no value."""
        return self.slopes.shortest / self.scale

    @property
    def longest(self) -> Any:
        """No law is followed further."""
        return self.slopes.nodes[-1] / self.scale

    def _inputs(self, t: Reals) -> dict[str, Any]:
        return {"x": self.x, "t": self.scale * np.maximum(t, self.shortest)}

    def __call__(self, t: Reals) -> Reals:
        """Return the values, which are NaN where the formula has none."""
        return self.height * self.slopes.value(t.shape, self._inputs(t))[0]

    def with_slope(self, t: Reals) -> tuple[Reals, Reals]:
        """Return the values and the slopes."""
        value, slope = self.slopes.value_and_slope(t.shape, self._inputs(t))
        return self.height * value, self.height * self.scale * slope

    def _places(self, lower: Reals, upper: Reals) -> Any:
        return self.slopes.places(self.box, self.scale * lower, self.scale * upper)

    def _scaled(self, tables: Any, places: Any, factor: Any) -> Range:
        ends = factor * tables[0](places), -factor * tables[1](places)
        return Range(np.fmax(np.minimum(*ends), -np.inf), np.fmin(np.maximum(*ends), np.inf))

    def values_between(self, lower: Reals, upper: Reals) -> Range:
        """Enclose the values."""
        return self._scaled(self.slopes.values, self._places(lower, upper), self.height)

    def curvature_between(self, lower: Reals, upper: Reals) -> Range:
        """Enclose the second derivative. It is unbounded across a kink."""
        factor = self.height * self.scale**2
        return self._scaled(self.slopes.curvature, self._places(lower, upper), factor)


class Fluxes(Curves):
    """Curves that start at zero and never fall. Where a law has no value, the flux is huge."""

    def __call__(self, t: Reals) -> Reals:
        return _as_flux(super().__call__(t), t)

    def with_slope(self, t: Reals) -> tuple[Reals, Reals]:
        value, slope = super().with_slope(t)
        return _as_flux(value, t), slope

    def only(self, points: Any) -> "Fluxes":
        """Return those of some points."""
        chosen = super().only(points)
        assert isinstance(chosen, Fluxes)
        return chosen

    def least_slope(self, lower: Reals, t: Reals, upper: Reals, slope: Reals) -> Reals:
        """Bound the slope from below between two lengths, given its value at a t between them."""
        places, factor = self._places(lower, upper), self.height * self.scale
        least, negated = (table(places) for table in self.slopes.curvature)
        change = np.minimum(least * (upper - t), negated * (t - lower)).clip(None, 0)
        by_curvature = slope + factor * self.scale * change
        return np.fmax(factor * self.slopes.slope_from_below(places), by_curvature)

    def integral(self, t: Reals) -> Reals:
        """Return φ, the integral from 0 to t."""
        along, weights = gauss_rule(GAUSS_POINTS)

        def between(start: Reals, end: Reals) -> Reals:
            return (end - start) * (weights @ self(start + (end - start) * along[:, None]))

        if self.x is not None:  # each point has a law of its own, which may be steep near 0
            ends = np.outer(np.append(0, 0.5 ** np.arange(_HALVINGS, -1, -1)), t)
            return np.sum([between(*pair) for pair in pairwise(ends)], axis=0)
        cell = np.searchsorted(self.slopes.nodes, self.scale * t)
        start = np.append(0, self.slopes.nodes)[cell] / self.scale
        return self.height / self.scale * self.slopes.integrals[cell] + between(start, t)

    def inverse(self, wanted: Reals, start: Reals) -> Reals:
        """Return about the t at which the flux is as wanted, or infinity.

        This is Newton's method on the logarithms, which is exact for a power law, within a bracket.
        """
        low, high = (np.broadcast_to(end, wanted.shape) for end in (self.shortest, self.longest))
        reached = self(high) >= wanted
        t, active, curves = np.empty(len(wanted)), np.arange(len(wanted)), self
        now = np.clip(start, low, high)
        flux, slope = self.with_slope(now)
        enough = np.minimum(_CLOSE * np.abs(flux - wanted), _CLOSE * wanted) + 4 * EPS * wanted
        for _ in range(_MOST_ITERATIONS):
            low, high = np.where(flux < wanted, now, low), np.where(flux < wanted, high, now)
            going = (np.abs(flux - wanted) > enough) & (high > low * (1 + 8 * EPS))
            going &= reached[active]
            new = now * (wanted / flux) ** (flux / (slope * now))
            t[active] = now
            if not going.any():
                break
            if not going.all():
                active, low, high, new, wanted, enough = (
                    a[going] for a in (active, low, high, new, wanted, enough)
                )
                curves = curves.only(going)
            now = np.where((new > low) & (new < high), new, np.sqrt(low) * np.sqrt(high))
            flux, slope = curves.with_slope(now)
        return np.where(reached, t, np.inf)

    def beyond(self, wanted: Reals, start: Reals) -> Reals:
        """Return a t at which the flux, coming from `start`, has just passed the wanted one."""
        direction, way = np.sign(wanted - self(start)), self.inverse(wanted, start) - start
        way = direction * (_OVERSHOOT * np.abs(way) + 4 * EPS * start + self.shortest)
        for _ in range(_MOST_ITERATIONS):
            end = np.maximum(start + way, 0)
            short = np.isfinite(end) & (direction * (wanted - self(end)) > 0)
            if not short.any():
                break
            way[short] *= 2
        return np.where(short, np.inf, end)


def _as_flux(value: Reals, t: Reals) -> Reals:
    return np.where((value >= 0) & (value < HUGE), value, HUGE) * (t > 0)
