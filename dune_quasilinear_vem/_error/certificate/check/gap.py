"""The gap φ(|G|) − φ(|H|) − σ·(G − H) at points, from above."""

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals, length
from dune_quasilinear_vem._error.certificate.check.law import Law
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud
from dune_quasilinear_vem._error.certificate.polynomials.effort import PANELS, REACH
from dune_quasilinear_vem._formulas.curves import Fluxes
from dune_quasilinear_vem._formulas.formula import Formula
from dune_quasilinear_vem._formulas.slopes import HUGE
from ufl_models import _energy

_GAP, _LINEAR_GAP = Formula(_energy.gap()), Formula(_energy.linear_gap())


def gap_density(law: Law, cloud: Cloud, gradient: Reals, flux: Reals, leeway: Reals) -> Reals:
    """Bound the gap for every flux within `leeway` of this one. `gradient` is what the law sees."""
    density = np.empty(cloud.size)
    for points, fluxes in law.groups(cloud):
        inputs = {"G": gradient[:, points], "sigma": flux[:, points], "leeway": leeway[points]}
        count = len(inputs["leeway"])
        if fluxes is None:
            mu = law.weight(cloud)[points]
            density[points] = np.where(mu > 0, _LINEAR_GAP(count, inputs | {"mu": mu})[0], np.inf)
        else:
            t, size = length(inputs["G"]), length(inputs["sigma"])
            inputs["rise"] = _rise(fluxes, t, size, inputs["leeway"])
            density[points] = _GAP(count, inputs)[0]
    return np.fmin(density, np.inf)


def _rise(fluxes: Fluxes, t: Reals, size: Reals, leeway: Reals) -> Reals:
    """Bound the integral of |flux − wanted| from t to where they meet, for size ± leeway.

    Where the slope is at least k all the way, that is at most misfit²/(2k).
    """
    flux, slope = fluxes.with_slope(t)
    misfit = np.abs(flux - size) + leeway
    reach = REACH * misfit / slope
    least = fluxes.least_slope(np.maximum(t - reach, 0), t, t + reach, slope)
    rise = misfit**2 / (2 * least)
    if (bent := np.flatnonzero(~((least * reach >= misfit) & (least > 0)))).size:
        sizes = [size[bent] + leeway[bent]]
        if leeway.any():  # the rise is convex in the size, so the two ends suffice
            sizes.append((size[bent] - leeway[bent]).clip(0))
        rise[bent] = np.max([_rise_in_panels(fluxes.only(bent), t[bent], s) for s in sizes], axis=0)
    return np.where(flux < HUGE, rise, np.inf)


def _rise_in_panels(fluxes: Fluxes, t: Reals, wanted: Reals) -> Reals:
    """On each panel the misfit shrinks at least as fast as the least slope there."""
    direction = np.sign(wanted - fluxes(t))
    ends = t + (fluxes.beyond(wanted, t) - t) * PANELS[:, None]
    starts, widths = ends[:-1], np.abs(np.diff(ends, axis=0))
    flux, slope = fluxes.with_slope(starts)
    misfit = (direction * (wanted - flux)).clip(0)
    lower, upper = np.minimum(starts, ends[1:]), np.maximum(starts, ends[1:])
    least = fluxes.least_slope(lower, starts, upper, slope)
    used = np.fmin(widths, misfit / least)
    return np.where(np.isfinite(ends[-1]), (used * (misfit - least * used / 2)).sum(axis=0), np.inf)
