"""The bound of a solution's error, and what follows from it."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import EPS, Reals, frozen, place
from dune_quasilinear_vem._error.certificate.field import ContinuousField
from dune_quasilinear_vem._error.certificate.search.balance import Balanced
from dune_quasilinear_vem._error.certificate.search.convexity import Convexity
from dune_quasilinear_vem._error.certificate.search.pair import Pair
from dune_quasilinear_vem._error.certificate.search.potential import projected_gradient
from dune_quasilinear_vem._error.certificate.search.setting import Projected
from dune_quasilinear_vem._error.estimator import Estimate
from dune_quasilinear_vem._formulas.formula import Formula
from ufl_models import _energy

_ENERGY, _ENERGY_ON_EDGE = Formula(_energy.energy()), Formula(_energy.energy_on_edge())
_NEGLIGIBLE = 1e-2  # of the bound: an error of quadrature below this needs no caveat
_KEPT_TRIANGLES = 200_000  # beyond this, a factor is freed at once


class Verdict(NamedTuple):
    """All that outlasts the fields. `shares` are the squared indicators, by polygon."""

    bound: float
    relative_bound: float
    rounding: float  # the least relative bound that rounding allows
    caveats: tuple[str, ...]
    gaps: Reals
    shares: Reals


class Certificate:
    """The fields are rebuilt when needed, like those of the solution itself."""

    def __init__(self, estimate: Estimate, stored: Verdict | None = None) -> None:
        self.estimate, self.solution = estimate, estimate.solution
        self.verdict = stored or self._judge()

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("estimate", "solution", "verdict")}

    def release(self) -> None:
        """Free all that can be rebuilt."""
        self.__dict__ = self.__getstate__()
        self.solution.release()

    @cached_property
    def pair(self) -> Pair:
        pair = Pair(self.solution)
        if len(pair.setting.triangles) > _KEPT_TRIANGLES:
            pair.flux_system = None
        return pair

    @cached_property
    def field(self) -> ContinuousField:
        return ContinuousField(self.pair)

    @cached_property
    def convexity(self) -> Convexity:
        # ε is 1e-10 of the typical gradient, unless u is constant.
        typical = 1e10 * self.solution.smoothing
        return Convexity(self.pair.setting, typical if typical > 1e-25 else 1)

    @property
    def obstacle(self) -> str | None:
        """Why no mesh has a bound, if none has."""
        if (jumps := self.solution.survey.jumps).size:
            return f"the Dirichlet data jump at {place(jumps[0])}, so the energy is infinite"
        return self.convexity.falls

    def oscillation(self, source: Projected, flux: Balanced) -> tuple[Reals, Reals]:
        """Return ω² by triangle, for what a flux leaves of its data, and its estimated part."""
        pair, least = self.pair, self.convexity.least
        sizes = pair.setting.oscillation(
            source, pair.reference.degree
        ) + pair.setting.natural.oscillation(flux.defect)
        squares = (
            sizes**2
            * pair.setting.triangles.distortion
            / np.where(least > 0, least, pair.gap.stiffness + 1e-300)
        )
        return squares, squares * (least == 0)

    def doubt(self, source: Projected, flux: Balanced) -> Reals:
        """Return about the squared error from pieces that stay rough, by triangle."""
        natural = self.pair.setting.natural
        on_edges = natural.integrate(np.abs(flux.defect) * natural.rough)
        return (source.doubt + on_edges) ** 2 / (self.pair.gap.stiffness + 1e-300)

    def _judge(self) -> Verdict:
        pair, triangles = self.pair, self.pair.setting.triangles
        gap, (squares, estimated) = pair.gap, self.oscillation(pair.source, pair.flux)
        # Errors of quadrature may all have one sign, so their roots add up.
        doubts = np.sqrt(self.doubt(pair.source, pair.flux))
        omega, doubt = np.sqrt(squares.sum()), doubts.sum()
        noise = (
            8
            * EPS
            * pair.setting.reference.degree**2
            * np.sqrt(
                np.abs(pair.function).max(axis=1) ** 2
                @ (gap.stiffness * triangles.diameters**2 / triangles.areas)
            )
        )
        bound = float(omega + np.sqrt(omega**2 + 2 * gap.true.sum()) + doubt + noise)
        natural = pair.setting.natural
        norm = np.sqrt(abs(gap.work.sum()))
        if norm <= 1e3 * noise:  # u is constant
            norm = max(
                norm, np.sqrt(natural.integrate(natural.alpha * pair.trace**2).sum()), noise / 1e-13
            )

        caveats = []
        if self.obstacle:
            bound, caveats = np.inf, [f"there is no bound: {self.obstacle}"]
        elif np.isinf(bound):
            where = place(triangles.corners[gap.true.argmax()].mean())
            caveats.append(
                f"there is no bound yet: near {where} the flux or the gradient is beyond the "
                "law's range; a finer mesh may help"
            )
        else:
            caveats = self._caveats(
                max(_NEGLIGIBLE * bound, noise), estimated.sum() > noise**2, doubts
            )
        # An infinite gap marks first, by its quadratic stand-in.
        finite = np.where(np.isfinite(gap.true), gap.true, gap.quadratic + gap.quadratic.mean())
        with np.errstate(all="ignore"):
            weight = np.nan_to_num(np.sqrt(2 * finite.sum()) / omega, posinf=0).clip(0, 30)
        shares = (
            2 * finite
            + 2 * (2 + weight) * squares
            + doubts * (doubt + 2 * np.sqrt(2 * finite.sum()))
        )
        gaps, shares = (frozen(triangles.by_polygon(values)) for values in (gap.true, shares))
        return Verdict(
            bound,
            float(bound / norm) if bound else 0.0,
            float(noise / norm) if noise else 0.0,
            tuple(caveats),
            gaps,
            shares,
        )

    def _caveats(self, negligible: float, is_estimated: bool, doubts: Reals) -> list[str]:
        pair, caveats = self.pair, []
        centres = pair.setting.triangles.corners.mean(axis=1)
        if is_estimated:
            caveats.append(
                "the law has no least slope m > 0, so the effect of data that are no polynomials "
                "is estimated"
            )
        if doubts.sum() > negligible:
            caveats.append(
                "f or the boundary data jump or are singular inside a polygon near "
                f"{place(centres[doubts.argmax()])}, so their integrals are estimated"
            )
        if (point := self.convexity.degenerate) is not None:
            caveats.append(
                f"μ is zero or infinite at {place(point)}, where the gap's integral is estimated "
                "by quadrature"
            )
        elif 2 * pair.gap.rough.sum() > negligible**2 / _NEGLIGIBLE:
            caveats.append(
                "μ or the boundary data jump or are singular inside a polygon near "
                f"{place(centres[pair.gap.rough.argmax()])}, so the gap's integral is estimated"
            )
        if pair.lifting.mismatch * np.sqrt(pair.gap.stiffness.max()) > negligible:
            caveats.append(
                f"Dirichlet data that meet differ by {pair.lifting.mismatch:.1e}, which is left out"
            )
        if pair.flux.jump > 1e-10 and pair.gap.true.sum() > negligible**2:
            caveats.append(
                f"rounding leaves the flux with jumps of {pair.flux.jump:.0e} of its size"
            )
        return caveats

    @cached_property
    def energy(self) -> tuple[float, float]:
        """The least and the greatest that J(u) can be."""
        pair, natural, discrete = self.pair, self.pair.setting.natural, self.solution.discrete
        if self.obstacle:
            return (np.inf if self.solution.survey.jumps.size else -np.inf), np.inf
        cover = pair.covering(discrete.data.source_shapes)
        totals, size = [], 0.0
        for more in (2, 6):  # their difference stands for the error of quadrature
            parts = []
            for cloud in cover.clouds(more):
                values, gradient = pair.at(cloud)
                inputs = {
                    "phi": pair.setting.law.potential(cloud, gradient),
                    "f": discrete.true_source_at(cloud),
                    "u": values,
                }
                parts.append(_ENERGY(cloud.size, inputs)[0] @ cloud.weights)
                size += (inputs["phi"] + np.abs(inputs["f"] * values)) @ cloud.weights
            totals.append(math.fsum(parts))
        on_edges = _ENERGY_ON_EDGE(
            len(natural.g), {"alpha": natural.alpha, "g": natural.g, "u": pair.trace}
        )[0]
        value = totals[1] + on_edges @ natural.weights
        margin = abs(totals[1] - totals[0]) + 8 * EPS * (size + np.abs(on_edges) @ natural.weights)
        margin += self.verdict.rounding * abs(pair.gap.work.sum())
        if not np.isfinite(value + margin):
            return -np.inf, np.inf
        return float(value - margin - self.verdict.bound**2 / 2), float(value + margin)

    @cached_property
    def gradient_bounds(self) -> tuple[float, tuple[float, float]] | None:
        """A bound of ‖∇u − ∇v‖ and a bracket of ‖∇u − G‖, from a ball about (∇v + H)/2."""
        pair, bound, m = self.pair, self.verdict.bound, self.convexity.least.min()
        if not m > 0 or self.convexity.falls:
            return None
        if np.isinf(bound):
            return np.inf, (0.0, np.inf)
        squares = np.zeros(3)
        for cloud in pair.cover.clouds():
            gradient, coarse = pair.at(cloud)[1], projected_gradient(self.solution, cloud)
            target = pair.setting.law.gap(cloud, gradient, cloud.flux(pair.flux.field))[1]
            differences = np.array(
                [(gradient - target) / 2, coarse - (gradient + target) / 2, coarse - gradient]
            )
            squares += (differences**2).sum(axis=1) @ cloud.weights
        # The bound's square is 2·gap + 2ω·bound, and the radius needs gap + ω·bound.
        radius = np.sqrt(max(bound**2 / (2 * m) - squares[0], 0))
        half, to_centre, to_v = np.sqrt(squares)
        of_v = min(bound / np.sqrt(m), half + radius)
        return float(of_v), (
            float(max(to_centre - radius, to_v - of_v, 0)),
            float(min(to_centre + radius, to_v + of_v)),
        )
