"""The global maximum over p of a bracket's integrand, for a law whose flux never falls.

Write p = t·e with a unit vector e, and y for the flux at t. With A = τ + sσ and B = ∇z − sG, the
best e leaves a function of one variable,

    F(t, y) + q(t) + constant,      F(t, y) = |tA − yB| − s·t·y.

Branch and bound covers all t ≥ 0 with intervals, and bounds that function on each from above:

- F is convex in t and in y, so on the box of an interval and its fluxes it peaks at a corner.
- Near a peak that is too coarse, and Taylor's theorem takes over, with the enclosed curvatures.
- Beyond the last interval q ≤ κ·t·y, and F + κty falls in t and in y once (s − κ)t ≥ |B| and
  (s − κ)y ≥ |A|.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import EPS, Indices, Reals, length
from dune_quasilinear_vem._error.certificate.polynomials import effort
from dune_quasilinear_vem._formulas.curves import Curves, Fluxes
from dune_quasilinear_vem._formulas.formula import Formula
from ufl_models import _energy

_BRACKET = Formula(_energy.bracket())


class RadialPart(NamedTuple):
    """The part q(t) of a quantity that depends on |p| alone, and q(t)/(t·y)."""

    q: Curves
    growth: Curves


class Intervals(NamedTuple):
    """Each belongs to a point, and has a t at which Taylor's theorem starts."""

    point: Indices
    lower: Reals
    centre: Reals
    upper: Reals

    def only(self, kept: Any) -> "Intervals":
        """Return some of them."""
        return Intervals(*(part[kept] for part in self))


@dataclass(frozen=True)
class Integrand:
    """At each of some points. `fields` has G, sigma, grad_z, tau and s."""

    fluxes: Fluxes
    radial: RadialPart | None
    fields: dict[str, Reals]
    a: Reals
    b: Reals
    q_at_g: Any

    @classmethod
    def of(cls, fluxes: Fluxes, radial: RadialPart | None, fields: dict[str, Reals]) -> "Integrand":
        """Prepare A and B."""
        a = fields["tau"] + fields["s"] * fields["sigma"]
        b = fields["grad_z"] - fields["s"] * fields["G"]
        return cls(fluxes, radial, fields, a, b, radial.q(length(fields["G"])) if radial else 0)

    def only(self, points: Indices) -> "Integrand":
        """Return it at some of the points."""
        radial = self.radial and RadialPart(*(curves.only(points) for curves in self.radial))
        fields = {name: values.take(points, axis=-1) for name, values in self.fields.items()}
        a, b = self.a.take(points, axis=-1), self.b.take(points, axis=-1)
        return Integrand(
            self.fluxes.only(points), radial, fields, a, b, self.q_at_g[points] if radial else 0
        )

    @property
    def constant(self) -> Reals:
        fields = self.fields
        return _dot(fields["sigma"], fields["grad_z"]) - _dot(self.a, fields["G"]) - self.q_at_g

    def f(self, t: Reals, y: Reals) -> Reals:
        """Return F."""
        return length(t * self.a - y * self.b) - self.fields["s"] * t * y

    def at(self, t: Reals, y: Reals) -> tuple[Reals, Reals]:
        """Return the integrand, in a form that does not cancel, and the best direction."""
        direction = t * self.a - y * self.b
        size = length(direction)
        direction = np.where(size > 0, direction / size, [[1], [0]])
        (value,) = _BRACKET(len(t), self.fields | {"p": t * direction, "flux_at_p": y * direction})
        return (value + (self.radial.q(t) - self.q_at_g) if self.radial else value), direction

    def on_boxes(self, lower: Reals, upper: Reals, least: Reals, most: Reals) -> Reals:
        """Bound it on intervals, from the fluxes at their ends."""
        corners = np.max([self.f(t, y) for t in (lower, upper) for y in (least, most)], axis=0)
        q = self.radial.q.values_between(lower, upper).high if self.radial else 0
        return corners + q + self.constant

    def beyond(self, t: Reals, y: Reals) -> Reals:
        """Bound it from t on, where the flux is y."""
        kappa = self.radial.growth.values_between(t, t + np.inf).high.clip(0) if self.radial else 0
        s = self.fields["s"] - kappa
        falls = (s * t >= length(self.b)) & (s * y >= length(self.a)) & (s > 0)
        return np.where(falls, self.f(t, y) + kappa * t * y + self.constant, np.inf)

    def by_taylor(self, on: Intervals) -> tuple[Reals, Reals, Reals]:
        """Return its value at the centres, a bound on the intervals, and where that bound peaks.

        Let e = t − centre and η = y − flux. Split tA − yB along its direction at the centre and
        across it, and use |w| ≤ along + across²/(2·along). Then the rise is at most
        e·∂F/∂t + η·∂F/∂y − s·e·η + B_across²(μe − η)²/(2·along), and so gradient·e − concavity·e².
        """
        t, s, (flux, slope) = on.centre, self.fields["s"], self.fluxes.with_slope(on.centre)
        value, direction = self.at(t, flux)
        back, ahead = on.lower - t, on.upper - t
        a_along, b_along = _dot(self.a, direction), _dot(self.b, direction)
        b_across = self.b[0] * direction[1] - self.b[1] * direction[0]
        by_t, by_y = a_along - s * flux, -(b_along + s * t)

        # η/e lies between two secants.
        low, high, _ = self.fluxes.curvature_between(on.lower, on.upper)
        flattest = np.maximum(slope + np.minimum(low * ahead, high * back) / 2, 0)
        steepest = slope + np.maximum(high * ahead, low * back) / 2
        rates = a_along - flattest * b_along, a_along - steepest * b_along
        losses = np.minimum(back * np.maximum(*rates), ahead * np.minimum(*rates))
        along = t * a_along - flux * b_along + losses
        turning = np.maximum((flux / t - flattest) ** 2, (flux / t - steepest) ** 2)
        gradient = by_t + by_y * slope
        concavity = (
            s * flattest
            - np.maximum(by_y * low, by_y * high) / 2
            - b_across**2 * turning / (2 * along)
        )
        if self.radial:
            gradient = gradient + self.radial.q.with_slope(t)[1]
            concavity = concavity - self.radial.q.curvature_between(on.lower, on.upper).high / 2

        steps = (
            back,
            ahead,
            np.where(concavity > 0, np.clip(gradient / (2 * concavity), back, ahead), 0),
        )
        rise = np.max([e * (gradient - concavity * e) for e in steps], axis=0)
        is_valid = (along > 0) & np.isfinite(rise)
        return value, np.where(is_valid, value + rise, np.inf), t + np.where(is_valid, steps[2], 0)


def highest(integrand: Integrand) -> Reals:
    """Return an upper bound of the integrand's maximum, at each point."""
    search = _Search(integrand)
    intervals, tails = search.first()
    for rounds_left in range(effort.MOST_ROUNDS, -1, -1):
        is_last = not rounds_left or len(intervals.point) > effort.MOST_INTERVALS * len(search.best)
        tails, more = search.advance_tails(tails, is_last)
        intervals = search.advance(_joined(intervals, more), is_last)
        if not len(intervals.point) and not len(tails.point):
            break
    return np.fmin(np.maximum(search.bound, search.best), np.inf)


class _Search:
    """`best` is the highest value so far, and `bound` covers the intervals that are settled."""

    def __init__(self, integrand: Integrand) -> None:
        self._integrand, fields = integrand, integrand.fields
        self._t = t = np.maximum(length(fields["G"]), integrand.fluxes.shortest)
        self._flux, self._slope = integrand.fluxes.with_slope(t)
        self._misfit = fields["sigma"] - self._flux / t * fields["G"]
        self._at_g = _dot(self._misfit, fields["grad_z"])
        self.best, self.bound = self._at_g.copy(), np.full(len(t), -np.inf)
        terms = length(fields["tau"]) * t + length(fields["grad_z"]) * self._flux
        self._negligible = EPS * (terms + np.abs(integrand.q_at_g))

    def first(self) -> tuple[Intervals, Intervals]:
        """Try one interval about |G|, with one box below it. Return what is left, and the tails."""
        integrand, fields, t = self._integrand, self._integrand.fields, self._t
        pull = length(fields["tau"] + fields["s"] * self._misfit) / self._slope
        share = effort.WINDOW * (length(fields["grad_z"]) + pull) / (fields["s"] * t)
        ratio = (
            1 + np.fmin(np.maximum(share, effort.NARROWEST_WINDOW), 1)
            if not integrand.radial
            else 2
        )
        points, lower, upper = np.arange(len(t)), t / ratio, t * ratio
        least, most = integrand.fluxes(lower), integrand.fluxes(upper)
        near = Intervals(points, lower, t, upper)
        value, bound, peak = integrand.by_taylor(near)
        self.best = np.fmax(
            self.best, np.fmax(value, integrand.at(peak, integrand.fluxes(peak))[0])
        )
        gains = self.best - self._at_g
        self._negligible += effort.LOOSENESS * np.median(np.nan_to_num(gains))

        below = Intervals(points, 0 * t, lower / 2, lower)
        is_open = ~self._settle(points, bound)
        is_low = ~self._settle(points, integrand.on_boxes(0 * t, lower, 0 * t, least))
        is_high = ~self._settle(points, integrand.beyond(upper, most))
        left = _joined(_divided(near.only(is_open), peak[is_open]), below.only(is_low))
        return left, Intervals(points, upper, upper, upper + np.inf).only(is_high)

    def advance(self, intervals: Intervals, is_last: bool) -> Intervals:
        """Bound each interval. Return the parts of those that may still hold a higher value."""
        if not len(intervals.point):
            return intervals
        own = self._integrand.only(intervals.point)
        least, most = own.fluxes(intervals.lower), own.fluxes(intervals.upper)
        boxes = own.on_boxes(intervals.lower, intervals.upper, least, most)
        if not (kept := np.flatnonzero(~self._settle(intervals.point, boxes))).size:
            return intervals.only(kept)
        intervals, own = intervals.only(kept), own.only(kept)
        value, bound, peak = own.by_taylor(intervals)
        np.fmax.at(self.best, intervals.point, value)
        is_open = ~self._settle(intervals.point, np.fmin(bound, boxes[kept]), is_last)
        return _divided(intervals.only(is_open), peak[is_open])

    def advance_tails(self, tails: Intervals, is_last: bool) -> tuple[Intervals, Intervals]:
        """Move the open tails outward. Return those still open, and the intervals passed over."""
        if not len(tails.point):
            return tails, tails
        own = self._integrand.only(tails.point)
        start = tails.lower * np.maximum(tails.lower / self._t[tails.point], 2)
        start = np.minimum(np.maximum(start, length(own.b) / own.fields["s"]), own.fluxes.longest)
        is_final = is_last | (start >= own.fluxes.longest)
        bound = own.beyond(start, own.fluxes(start))
        is_open = ~self._settle(tails.point, bound, is_final)
        passed = Intervals(tails.point, tails.lower, np.sqrt(tails.lower * start), start)
        return tails._replace(lower=start).only(is_open), passed

    def _settle(self, points: Indices, bounds: Reals, forced: Any = False) -> Any:
        """Take over the bounds that are near the best value, and tell which those are."""
        best = self.best[points]
        enough = best + effort.LOOSENESS * (best - self._at_g[points]) + self._negligible[points]
        is_settled = (
            (bounds <= np.maximum(enough, self.bound[points])) | forced | ~(enough < np.inf)
        )
        np.maximum.at(self.bound, points[is_settled], np.fmin(bounds[is_settled], np.inf))
        return is_settled


def _divided(intervals: Intervals, peak: Reals) -> Intervals:
    """Cut each interval in three, with the middle part about the peak.

    Wide ones are cut by ratio.
    """
    point, lower, _, upper = intervals
    first, second = (
        np.maximum((lower + 2 * peak) / 3, peak / 2),
        np.minimum((2 * peak + upper) / 3, 2 * peak),
    )
    ends = [(lower, first), (second, upper)]
    outer = (
        Intervals(point, a, np.where(a > 0, np.sqrt(a * b), b / 4), b).only(a < b) for a, b in ends
    )
    return _joined(Intervals(point, first, peak, second), *outer)


def _joined(*parts: Intervals) -> Intervals:
    return Intervals(*map(np.concatenate, zip(*parts, strict=True)))


def _dot(a: Reals, b: Reals) -> Reals:
    return a[0] * b[0] + a[1] * b[1]
