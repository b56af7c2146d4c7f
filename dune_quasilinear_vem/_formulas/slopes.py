"""Encloses a function of t, such as a flux, with its slope and its curvature, over 28 decades.

The enclosures are made once, on cells of t, and then serve any interval. The numbers in this file
set how tight they are, not whether they hold.
"""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import ufl

from dune_quasilinear_vem._base.arrays import EPS, Indices, Mask, Reals
from dune_quasilinear_vem._base.gauss import gauss_rule
from dune_quasilinear_vem._formulas.enclosures import enclose
from dune_quasilinear_vem._formulas.formula import Formula, formula_of
from dune_quasilinear_vem._formulas.intervals import Range
from dune_quasilinear_vem._native.modules import kernels
from ufl_models import _symbols
from ufl_models._steps import tables_in

# The range, in decades from the typical gradient. Lower down, laws such as log(1 + t)/t cancel.
_LOWEST, _HIGHEST, _CELLS_IN_A_DECADE = -8, 20, 16
_TIGHT = 0.03  # a cell is halved while its slopes differ by more than this share,
_HALVINGS, _HALVINGS_IN_BOXES = 4, 2  # at most so often,
_DOUBTFUL = 1e-3  # or for as long as its slope may be below minus this share of μ,
_MOST_DOUBTFUL = 200  # unless there are more such cells than this.
_SAMPLED_FALL = 1e-9  # a sampled flux may fall by this share, as cancellation makes it
_LEVEL = 0.99  # a slope that keeps this share over the last three decades has reached its limit
GAUSS_POINTS = 7  # integrate over a cell to rounding
HUGE = 1e140  # stands for the flux where a law has no value


class Boxes(NamedTuple):
    """Where a function that depends on x is enclosed."""

    corners: Reals  # (2, lower and upper, boxes)
    points: Reals  # (2, samples, boxes), all in the domain

    @property
    def hull(self) -> Reals:
        (left, right), (bottom, top) = self.corners
        return np.array([[left, left, right, right], [bottom, top, bottom, top]])[..., None]


class Cells(NamedTuple):
    """Ranges as (boxes, cells), and the samples (samples, boxes, cells) at the cells' ends."""

    value: Range
    slope: Range
    curvature: Range
    switches: Mask
    first_value: Reals
    last_value: Reals
    sampled_slope: Reals


@lru_cache(maxsize=256)
def _derivatives(expression: Any) -> list[Any]:
    slope = ufl.diff(ufl.as_ufl(expression), _symbols.t)
    return [expression, slope, ufl.diff(slope, _symbols.t)]


class Slopes:
    """One expression in t, and perhaps in x. Without boxes there is one box, for any x."""

    def __init__(self, expression: Any, decade: int, boxes: Boxes | None = None) -> None:
        derivatives = _derivatives(expression)
        self.value, self.value_and_slope = formula_of(expression), formula_of(*derivatives[:2])
        self._formula: Formula = formula_of(*derivatives)
        self._boxes = boxes
        count = (_HIGHEST - _LOWEST) * _CELLS_IN_A_DECADE
        nodes = np.logspace(decade + _LOWEST, decade + _HIGHEST, count + 1)
        knots = [s.knots[1:] for s, argument in tables_in(expression) if argument is _symbols.t]
        self.nodes = self._refined(np.unique(np.concatenate([nodes, *knots])))
        self.shortest = self.nodes[0] * EPS**2  # stands for zero
        self._cells = self._enclosed(self.nodes[:-1], self.nodes[1:])

    def _enclosed(self, starts: Reals, ends: Reals) -> Cells:
        boxes = self._boxes
        shape = (1 if boxes is None else boxes.corners.shape[2], len(starts))
        found = enclose(self._formula, boxes and boxes.hull, {"t": (starts, ends)})
        value, slope, curvature = (
            Range(np.broadcast_to(r.low, shape), np.broadcast_to(r.high, shape))
            for r in found.ranges
        )
        switches = np.broadcast_to(found.switches, shape)
        curvature = Range(
            np.where(switches, -np.inf, curvature.low), np.where(switches, np.inf, curvature.high)
        )
        x = None if boxes is None else boxes.points[..., None]
        first, last = (
            self.value_and_slope((1 if x is None else x.shape[1], *shape), {"x": x, "t": t})
            for t in (starts, np.nextafter(ends, 0))
        )
        if boxes is None:  # the mean value theorem is tighter where terms cancel
            with np.errstate(all="ignore"):
                changes = curvature.low.clip(None, 0), curvature.high.clip(0)
                low, high = (first[1, 0] + change * (ends - starts) for change in changes)
            slope = Range(np.fmax(slope.low, low), np.fmin(slope.high, high))
        return Cells(
            value, slope, curvature, switches, first[0], last[0], np.fmin(first[1], last[1])
        )

    def _refined(self, nodes: Reals) -> Reals:
        """Halve the cells whose enclosure is loose, and isolate each switch to rounding."""
        starts, ends, found = nodes[:-1], nodes[1:], [nodes]
        halvings = _HALVINGS if self._boxes is None else _HALVINGS_IN_BOXES
        while starts.size:
            cells = self._enclosed(starts, ends)
            with np.errstate(all="ignore"):
                has_value = (np.abs(cells.first_value) < HUGE).any(axis=0)
                mu = np.abs(cells.first_value).max(axis=0) / starts
                loose = has_value & (cells.slope.width > _TIGHT * cells.slope.least)
                may_fall = (cells.slope.low < -_DOUBTFUL * mu) & (cells.slope.high >= 0)
            halved = loose.any(axis=0) & (len(found) <= halvings)
            for doubtful in (cells.switches & has_value, may_fall & has_value):
                if doubtful.any(axis=0).sum() <= _MOST_DOUBTFUL:
                    halved |= doubtful.any(axis=0)
            halved &= ends > starts * (1 + 16 * EPS)
            middles = (starts + ends)[halved] / 2
            found.append(middles)
            starts, ends = np.append(starts[halved], middles), np.append(middles, ends[halved])
        return np.unique(np.concatenate(found))

    @cached_property
    def falls_at(self) -> float | None:
        """A t at which the function falls. Samples decide where the slope's range does not."""
        cells = self._cells
        undecided = cells.switches | ~(cells.slope.low >= 0)
        values = np.stack([cells.first_value, cells.last_value], -1)
        values = values.reshape(*cells.first_value.shape[:2], -1)
        # From the first t without a value on, the flux counts as infinite.
        has_value = np.logical_and.accumulate((values >= 0) & (values < HUGE), axis=-1)
        values = np.where(has_value, values, HUGE)
        drops = values < (1 - _SAMPLED_FALL) * np.maximum.accumulate(values, axis=-1)
        near = undecided | np.roll(undecided, 1, axis=1)
        falls = (drops & np.repeat(near, 2, axis=1)).any(axis=(0, 1))
        return float(self.nodes[(falls.argmax() + 1) // 2]) if falls.any() else None

    @cached_property
    def _least_slopes(self) -> Reals:
        """Of a function that never falls, by box and cell."""
        cells = self._cells
        has_value = (cells.first_value >= 0) & (cells.first_value < HUGE)
        has_value = np.logical_and.accumulate(has_value, axis=-1)
        sampled = np.where(has_value, np.nan_to_num(cells.sampled_slope), np.inf).min(axis=0)
        is_decided = (cells.slope.low > 0) & has_value.any(axis=0)
        return np.where(is_decided, cells.slope.low, sampled).clip(0, HUGE)

    @cached_property
    def least_slope(self) -> Reals:
        """By box, for all t. Beyond the range, an enclosure decides, or else a level slope."""
        ends = np.array([0, self.nodes[-1]]), np.array([self.nodes[0], np.inf])
        beyond = enclose(self._formula, self._boxes and self._boxes.hull, {"t": ends}).ranges[1].low
        sampled = np.nan_to_num(self._cells.sampled_slope, nan=HUGE)
        inner = self._inner_cells
        has_value = np.abs(self._cells.first_value[..., [0, -1]]) < HUGE
        still_falls = has_value & (sampled[..., [0, -1]] < _LEVEL * sampled[..., inner])
        at_ends = np.where(still_falls.any(axis=0), np.maximum(beyond, 0), HUGE)
        return np.minimum(self._least_slopes.min(axis=1), at_ends.min(axis=1))

    @property
    def _inner_cells(self) -> Indices:
        """Three decades from either end."""
        return np.searchsorted(self.nodes, self.nodes[[0, -1]] * [1e3, 1e-3])

    @property
    def levels_off(self) -> bool:
        """Whether the function has stopped growing at the end of the range."""
        last, earlier = (
            np.abs(self._cells.first_value[..., k]) for k in (-1, self._inner_cells[1])
        )
        return bool(
            (_LEVEL * last <= earlier).all() and np.isfinite(self._cells.value.most[:, -1]).all()
        )

    @cached_property
    def integrals(self) -> Reals:
        """From 0 to each node, for a function that does not depend on x."""
        ends, (along, weights) = np.append(0, self.nodes), gauss_rule(GAUSS_POINTS)
        t = ends[:-1, None] + np.diff(ends)[:, None] * along
        parts = np.diff(ends) * (self.value(t.shape, {"t": t})[0] @ weights)
        return np.append(0, np.cumsum(parts, dtype=np.longdouble)).astype(float)

    @cached_property
    def programs(self) -> tuple[Any, Any]:
        """The value alone, and with the slope, as `_native/curves.hh` runs them."""
        return programs_of(self.value, self.value_and_slope)

    @cached_property
    def enclosures(self) -> Any:
        """With a cell more beyond either end. There the values of the last cells hold.

        The least slopes are those of a function that never falls.
        """
        cells, beyond, padding = self._cells, self.least_slope[:, None], ((0, 0), (0, 0), (1, 1))
        values = np.pad(cells.value[:2], padding, mode="edge")
        curvatures = np.pad(cells.curvature[:2], padding)
        curvatures[..., [0, -1]] = np.reshape([-np.inf, np.inf], (2, 1, 1))
        least = np.hstack([beyond, self._least_slopes, beyond])
        return kernels().Enclosures(self.nodes, values, [least, least + np.inf], curvatures)


@lru_cache(maxsize=256)
def programs_of(value: Formula, value_and_slope: Formula) -> tuple[Any, Any]:
    """Compile a function of t and x, as `_native/curves.hh` calls it."""
    order = [("t", ()), ("x", (0,)), ("x", (1,))]
    return value.program_for(order), value_and_slope.program_for(order)


slopes_of = lru_cache(maxsize=64)(Slopes)
