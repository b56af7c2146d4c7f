"""What sampling tells of the energy's convexity: whether it holds, and with which least slope m."""

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Reals
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cover
from dune_quasilinear_vem._error.certificate.search.setting import Setting
from dune_quasilinear_vem._formulas import law
from dune_quasilinear_vem._formulas.formula import Formula
from ufl_models import _energy

_GRADIENTS = np.logspace(-8, 20, 1401)  # times the typical one; lower down, laws may cancel


class Convexity:
    """`falls` says why there is no bound, if so. `least` is m by triangle, or 0."""

    def __init__(self, setting: Setting, typical: float) -> None:
        discrete, triangles = setting.discrete, setting.triangles
        self.falls: str | None = None
        self.degenerate: complex | None = None  # a vertex at which μ is zero or infinite
        self.least = np.zeros(len(triangles))
        regions = discrete.law.index[triangles.polygon]
        for curves in law.sampled_curves(
            discrete.law, discrete.data.mesh.chords, typical * _GRADIENTS
        ):
            formula = discrete.law.formulas(_energy.flux_and_slope)[curves.region]
            self.falls = self.falls or _falling(curves.flux, curves.t)
            own = np.flatnonzero(regions == curves.region)
            with np.errstate(all="ignore"):
                slopes = np.where(curves.flux > 0, np.nan_to_num(curves.slope, nan=np.inf), np.inf)
                flattest = _zoomed(formula, curves.x, curves.t, slopes)
            if "x" in formula.needs:
                self.least[own] = self._by_triangle(
                    setting, formula, own, np.append(flattest, typical)
                )
            else:
                self.least[own] = formula(1, {"t": flattest})[1].min()
            # A slope that still falls at either end of the range has no positive bound.
            ends = slopes[:, [0, -1]] < 0.99 * slopes[:, [150, -150]]
            if (curves.region in discrete.degenerate and ends[:, 0].any()) or ends[:, 1].any():
                self.least[own] = 0
            self.least[own] *= self.least[own] > 1e-13 * np.median(curves.mu[:, 400])
        self.least = np.nan_to_num(self.least).clip(0)

    def _by_triangle(self, setting: Setting, formula: Formula, own: Indices, t: Reals) -> Reals:
        """Take the least over each triangle's points and corners, at the gradients that matter."""
        triangles, least = setting.triangles, np.full(len(setting.triangles), np.inf)
        for cloud in Cover(
            triangles, 2 * triangles.reference.degree + 4, [setting.discrete.law], own
        ).clouds():
            slopes = formula((len(t), cloud.size), {"x": cloud.x, "t": t[:, None]})[1]
            np.fmin.at(least, cloud.index, np.fmin.reduce(cloud.rows(slopes), axis=(0, 2)))
        corners, centres = (
            triangles.corners[own],
            triangles.corners[own].mean(axis=1, keepdims=True),
        )
        # Just inside, for a law that jumps along an edge. Two depths show a zero or a pole.
        points = np.array(
            [
                triangles.shape(triangles.polygon[own], corners + depth * (centres - corners))
                for depth in (1e-7, 1e-3)
            ]
        )
        flux, slopes = formula(
            (len(t), *points.shape),
            {"x": np.array([points.real, points.imag]), "t": t[:, None, None, None]},
        )
        with np.errstate(all="ignore"):
            singular = np.abs(np.log(flux[-1, 0] / flux[-1, 1])) > 2
        if singular.any():
            self.degenerate = complex(corners[singular][0])
        return np.where(
            singular.any(axis=1), 0, np.fmin(least[own], np.fmin.reduce(slopes, axis=(0, 1, 3)))
        )


def _falling(flux: Reals, t: Reals) -> str | None:
    falls = ((flux > 0) & (flux < (1 - 1e-6) * np.maximum.accumulate(flux, axis=1))).any(axis=0)
    if not falls.any():
        return None
    return f"the flux μ·t falls at t ≈ {t[falls.argmax()]:.2g}, so the energy is not convex"


def _zoomed(formula: Formula, x: Reals, t: Reals, slopes: Reals) -> Reals:
    """Return the gradients at which the slope is least, for some of the sampled places."""
    found = []
    nearest, places = np.unique(slopes.argmin(axis=1), return_index=True)
    chosen = np.linspace(0, len(nearest) - 1, min(len(nearest), 6)).astype(int)
    for k, place in zip(nearest[chosen], places[chosen], strict=True):
        grid = t
        for _ in range(3):
            grid = np.linspace(grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)], 101)
            k = np.nan_to_num(
                formula(len(grid), {"x": x[:, place], "t": grid})[1], nan=np.inf
            ).argmin()
        found.append(grid[k])
    return np.array(found)
