"""At each of some points a function of t, such as the flux that the law gives there."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from dune_quasilinear_vem._base.arrays import EPS, Reals
from dune_quasilinear_vem._base.gauss import gauss_rule
from dune_quasilinear_vem._formulas.intervals import Range
from dune_quasilinear_vem._formulas.slopes import GAUSS_POINTS, Slopes
from dune_quasilinear_vem._native.modules import kernels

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
    def native(self) -> tuple[Any, ...]:
        """What `_native/curves.hh` takes."""
        slopes, (x, y) = self.slopes, (0.0, 0.0) if self.x is None else self.x
        of_all = isinstance(self, Fluxes), *slopes.programs, slopes.shortest, slopes.nodes[-1]
        return *of_all, self.height, self.scale, x, y, self.box, slopes.enclosures

    @np.errstate(all="ignore")
    def __call__(self, t: Reals) -> Reals:
        """Return the values, which are NaN where the formula has none."""
        return kernels().sample_curves(self.native, t, False).reshape(t.shape)

    @np.errstate(all="ignore")
    def with_slope(self, t: Reals) -> tuple[Reals, Reals]:
        """Return the values and the slopes."""
        value, slope = kernels().sample_curves(self.native, t, True).reshape(2, *t.shape)
        return value, slope

    def values_between(self, lower: Reals, upper: Reals) -> Range:
        """Enclose the values."""
        return Range(*kernels().enclose_curves(self.native, lower, upper, False))

    def curvature_between(self, lower: Reals, upper: Reals) -> Range:
        """Enclose the second derivative. It is unbounded across a kink."""
        return Range(*kernels().enclose_curves(self.native, lower, upper, True))


class Fluxes(Curves):
    """Curves that start at zero and never fall. Where a law has no value, the flux is huge."""

    def only(self, points: Any) -> "Fluxes":
        """Return those of some points."""
        chosen = super().only(points)
        assert isinstance(chosen, Fluxes)
        return chosen

    def least_slope(self, lower: Reals, t: Reals, upper: Reals, slope: Reals) -> Reals:
        """Bound the slope from below between two lengths, given its value at a t between them."""
        return kernels().least_slopes(self.native, lower, t, upper, slope).reshape(t.shape)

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

    @np.errstate(all="ignore")
    def inverse(self, wanted: Reals, start: Reals) -> Reals:
        """Return about the t at which the flux is as wanted, or infinity."""
        return kernels().invert_fluxes(self.native, wanted, start, _CLOSE)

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
