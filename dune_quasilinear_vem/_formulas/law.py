"""What sampling tells about a law: its scale, its bounds, and where it leaves the theory."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Reals, as_xy, place
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._formulas.limiting import STIFF
from dune_quasilinear_vem._formulas.regions import ByRegion, itself
from dune_quasilinear_vem._mesh.polygons.cells import Cells
from ufl_models import _weak_form

_ALL_GRADIENTS = np.logspace(-20, 20, 2001)
# Below this, laws such as log(1 + t)/t cancel to noise.
_LEAST_RELIABLE = 1e-8
_PLACES = 64  # polygons of each region at which a law that depends on x is sampled
_FLAT = 1e-6  # a slope below this share of μ counts as none, unless the flux still doubles


class Curves(NamedTuple):
    """One region's law, as arrays (places, t)."""

    region: int
    x: Reals
    t: Reals
    mu: Reals
    slope: Reals

    @property
    def flux(self) -> Reals:
        """The flux, up to the first t at which the law gives none."""
        valid = np.logical_and.accumulate(self.mu >= 0, axis=1)
        return np.where(valid, np.minimum(self.mu, 1e250), 0) * self.t


def _mu_and_slope(mu: Any) -> list[Any]:
    return [mu, _weak_form.slope(mu)]


def sampled_curves(
    law: ByRegion,
    cells: Cells,
    gradients: Callable[[Indices], Reals] | Reals,
    *,
    if_nonlinear: bool = False,
) -> Iterator[Curves]:
    """Sample each region's law at these gradients, or at those that suit its polygons."""
    for region, formula in enumerate(law.formulas(_mu_and_slope)):
        polygons = np.flatnonzero(law.index == region)
        if not polygons.size or (if_nonlinear and "t" not in law.formulas(itself)[region].needs):
            continue
        t = gradients(polygons) if callable(gradients) else gradients
        chosen = cells.subset(polygons[:: -(-len(polygons) // _PLACES)])
        # Just inside the corners, since a law's extremes are often on the boundary.
        points = chosen.points[chosen.vertex]
        points = np.append(
            chosen.centroids, points + 1e-6 * (chosen.centroids[chosen.polygon] - points)
        )
        x = as_xy(points[: None if "x" in formula.needs else 1]).T[:, :, None]
        mu, slope = formula((x.shape[1], len(t)), {"x": x, "t": t})
        yield Curves(region, x[:, :, 0], t, mu, slope)


def degenerate_regions(law: ByRegion, cells: Cells) -> list[int]:
    """Return the regions in which μ tends to zero or infinity with t. Refuse a negative μ there."""
    regions = []
    for curves in sampled_curves(law, cells, np.logspace(-30, -5, 26)):
        near = curves.mu[:, 10]
        if not (near >= 0).all():
            worst = int(np.argmin(near >= 0))
            raise InputError(describe(near[worst], complex(*curves.x[:, worst]), 0))
        # A law with a limit is level over three decades somewhere, above those in which it cancels.
        with np.errstate(all="ignore"):
            level = np.abs(curves.mu[:, 3:] / curves.mu[:, :-3] - 1) < 1e-2
        if not level.any(axis=1).all():
            regions.append(curves.region)
    return regions


def describe(mu: float, point: complex, t: float) -> str:
    """Say what is wrong with a value of μ."""
    fault = f"negative ({mu:.3g})" if mu < 0 else "NaN or infinite"
    return f"mu is {fault} at x = {place(point)}, t = {t:.3g}; it must be positive"


def gradient_for(law: ByRegion, cells: Cells, flux: float) -> float:
    """Return about the largest gradient that any region needs to carry this flux."""
    gradients = []
    for curves in sampled_curves(law, cells, _ALL_GRADIENTS[::5]):
        typical = np.median(curves.flux, axis=0)
        if not typical.any():
            raise InputError("mu is zero for every gradient; it must be positive")
        gradients.append(curves.t[np.argmax(typical >= min(flux, 0.9 * float(typical.max())))])
    return float(max(gradients))


def ever_stiffens(law: ByRegion, cells: Cells) -> bool:
    """Tell whether a law stiffens at some gradient, while all still have a value."""
    reliable = _ALL_GRADIENTS[_ALL_GRADIENTS >= _LEAST_RELIABLE][::2]
    with np.errstate(all="ignore"):
        return any(
            ((curves.slope > STIFF * curves.mu) & (curves.flux > 0)).any()
            for curves in sampled_curves(law, cells, reliable, if_nonlinear=True)
        )


def largest_flux(law: ByRegion, cells: Cells) -> float:
    """Return the largest flux of a law that does not depend on x."""
    return float(max(curves.flux.max() for curves in sampled_curves(law, cells, _ALL_GRADIENTS)))


def bounds(law: ByRegion, cells: Cells) -> tuple[float, float]:
    """Return m and M, the least and greatest slope of μ·t."""
    sampled = list(sampled_curves(law, cells, _ALL_GRADIENTS[_ALL_GRADIENTS >= _LEAST_RELIABLE]))
    lower, upper = (
        min(np.nanmin(c.slope) for c in sampled),
        max(np.nanmax(c.slope) for c in sampled),
    )
    if not lower > 1e-12 * upper or degenerate_regions(law, cells):
        raise InputError(
            f'stabilisation="linear" needs bounds 0 < m ≤ M on the slope of mu·t, which ranges '
            f"from {lower:.3g} to {upper:.3g}; give Problem(bounds=(m, M)) or use another one"
        )
    return float(lower), float(upper)


def stall(law: ByRegion, cells: Cells, largest_gradients: Reals | None = None) -> str | None:
    """Say where the flux stops growing, if it does below each polygon's largest gradient."""

    def gradients(polygons: Indices) -> Reals:
        top = _ALL_GRADIENTS[-1] if largest_gradients is None else largest_gradients[polygons].max()
        return np.geomspace(_LEAST_RELIABLE * min(top, 1), top, 2000) if top > 0 else np.zeros(1)

    ceilings = {
        c.region: c.flux.max(axis=1)
        for c in sampled_curves(law, cells, _ALL_GRADIENTS[::20], if_nonlinear=True)
    }
    for curves in sampled_curves(law, cells, gradients, if_nonlinear=True):
        flux = curves.flux
        ceiling = ceilings[curves.region][:, None]
        flat = curves.slope < np.where(2 * flux > ceiling, _FLAT, 1e-13) * curves.mu
        stalled = flat | (flux < (1 - 1e-7) * np.maximum.accumulate(flux, axis=1))
        if stalled.any():
            first = int(stalled.any(axis=0).argmax())
            peak = flux[stalled[:, first].argmax(), : first + 1].max()
            return (
                f"the flux μ·t stops growing at t ≈ {curves.t[first]:.2g}, where it is {peak:.3g}"
            )
    return None


def yield_stress(law: ByRegion, cells: Cells) -> str | None:
    """Say how to mend a flux that does not vanish with t, if there is one."""
    for curves in sampled_curves(law, cells, np.array([1e-60, 1e-40])):
        least, small = curves.flux.T
        if (held := (least > 0.99 * small) & (small > 0)).any():
            stress = small[held].max()
            return (
                f"the flux μ·t tends to {stress:.3g} as t → 0, a yield stress, so it is undefined "
                f"where the gradient vanishes. Regularise its 1/t as 1/sqrt(t² + ε²) or "
                "(1 − exp(−t/ε))/t, with ε far below the typical gradient"
            )
    return None


@np.errstate(all="ignore")
def jump(law: ByRegion, cells: Cells, largest_gradients: Reals) -> str | None:
    """Say where the flux jumps up, if it does below each polygon's largest gradient."""
    shares = np.linspace(0.001, 1, 2000)
    for curves in sampled_curves(
        law, cells, lambda own: shares * (largest_gradients[own].max() or 1), if_nonlinear=True
    ):
        secants = np.diff(curves.flux) / np.diff(curves.t)
        jumps = (secants > 10 * np.maximum(curves.slope[:, 1:], curves.slope[:, :-1])).any(axis=0)
        if jumps.any():
            return f"the flux μ·t jumps at t ≈ {curves.t[jumps.argmax()]:.3g}"
    return None
