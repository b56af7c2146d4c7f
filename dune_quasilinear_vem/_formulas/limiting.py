"""Newton's method for a law that stiffens: where to linearise it.

A step from below overshoots the gradient by far, but its linearised flux is nearly right. So each
point is next linearised at the shorter of two lengths, in the direction of the gradient: the
gradient's own, and that at which the law gives this flux.
"""

from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals, length
from dune_quasilinear_vem._formulas.regions import ByRegion, Sites, SomeSites
from ufl_models import _symbols, _weak_form

STIFF = 3  # the slope of the flux over μ, from which a law counts as stiffening
_MOST_ITERATIONS, _CLOSE = 40, 0.05  # for a length, and the share by which its flux may be off
_SHRINKING = 1e-3  # a length is sought down to this share of the gradient at a time
_SETTLED = 1.0  # the law's flux may exceed the linearised one by this share of the largest


def _flux_and_slope(mu: Any) -> list[Any]:
    return [mu * _symbols.t, _weak_form.slope(mu)]


class Linearised(NamedTuple):
    """The law at some gradients: the flux (2, points) and the symmetric tangent (3, points)."""

    gradient: Reals
    flux: Reals
    tangent: Reals

    def flux_at(self, gradient: Reals) -> Reals:
        """Return the linearised flux."""
        x, y = gradient - self.gradient
        return self.flux + self.tangent[:2] * x + self.tangent[1:] * y


def shortened(gradient: Reals, longest: Reals) -> Reals:
    """Return the gradients, cut to at most these lengths."""
    return gradient * np.minimum(longest / np.maximum(length(gradient), 1e-300), 1)


def stiffens(law: ByRegion, sites: Sites, lengths: Reals, ratio: float = STIFF) -> bool:
    """Tell whether the law stiffens, or has no value, at any of these lengths."""
    flux, slope = law(_flux_and_slope, sites, t=lengths)
    with np.errstate(all="ignore"):
        return not ((slope * lengths <= ratio * flux) & (flux >= 0) & (flux < np.inf)).all()


def has_settled(excess: Reals, sizes: Reals) -> bool:
    """Tell whether the law's flux, `excess` times the expected sizes, is now near to those."""
    with np.errstate(all="ignore"):
        return bool((np.nan_to_num((excess - 1) * sizes) <= _SETTLED * sizes.max()).all())


def limits(law: ByRegion, sites: Sites, lengths: Reals, wanted: Reals) -> tuple[Reals, Reals]:
    """Return the shorter of each length and that of the wanted flux, and the law's flux over that.

    Newton's method on the logarithms finds it, within a bracket.
    """
    with np.errstate(all="ignore"):
        flux, slope = law(_flux_and_slope, sites, t=lengths)
        excess = np.where(flux >= 0, flux / wanted, np.inf)
        found, own = lengths.copy(), np.flatnonzero(~(excess <= 1 + _CLOSE))
        ratio, t, power = excess[own], lengths[own], (slope * lengths / flux)[own]
        low, high, points = np.zeros(len(own)), t, SomeSites(sites, own)
        for _ in range(_MOST_ITERATIONS):
            if (is_done := np.abs(ratio - 1) <= _CLOSE).all():
                break
            low, high = np.where(ratio < 1, t, low), np.where(ratio < 1, high, t)
            new = t * ratio ** (-1 / power)
            middle = np.sqrt(np.maximum(low, _SHRINKING * high) * high)
            # From far above an exponential law, Newton's steps are short.
            is_good = (new > low) & (new < high) & (ratio < 1 / _SHRINKING)
            t = np.where(is_done, t, np.where(is_good, new, middle))
            flux, slope = law(_flux_and_slope, points, t=t)
            ratio, power = np.where(flux >= 0, flux / wanted[own], np.inf), slope * t / flux
    found[own] = t
    return found, excess
