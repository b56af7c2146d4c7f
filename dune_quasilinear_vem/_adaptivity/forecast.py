"""Refines several times between two solves, on a forecast of the indicators.

One refinement halves the polygons at a singular vertex only once, whatever is marked, so five
digits would take over twenty levels. A wrong forecast costs time, but never enters a bound.
"""

from dataclasses import dataclass, replace

import numpy as np

from dune_quasilinear_vem._adaptivity.corners import exponents
from dune_quasilinear_vem._base.arrays import Reals, summed
from dune_quasilinear_vem._base.errors import ResolutionError
from dune_quasilinear_vem._error.accuracy import Accuracy
from dune_quasilinear_vem._mesh.polygons.cells import Cells
from dune_quasilinear_vem._mesh.polygons.refine import Lineage
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling
from dune_quasilinear_vem._solver.discrete.placed import refined_with_seams
from dune_quasilinear_vem._solver.solution import DiscreteSolution

# How far a forecast is trusted. A fall is the factor by which the shares' sum shrinks.
_FIRST_FALL, _MOST_FALL = 1e-4, 1e-5
_SMOOTH_DEPTH, _SINGULAR_DEPTH = 2, 14
_MOST_GROWTH = 8  # of the number of polygons
_FEW_UNKNOWNS = 4000  # a level with fewer costs about as much, so any mesh may grow to so many
_MARGIN = 0.6  # a further level costs much more than a few polygons too many
# Near r^α the rate is 4^−α. A slow one that has not yet held for three halvings mostly
# belongs to a feature that is not resolved.
_FASTEST, _SLOWEST_AT_FIRST, _SLOWEST = 0.03, 0.6, 0.95
_LEAST_PEAK = 3e-3  # of the highest


@dataclass(frozen=True)
class _Forecast:
    """Each polygon's share, and the rates at which a refinement shrinks it."""

    shares: Reals
    smooth: float  # for all children together
    at_vertices: Reals  # for the child at each singular vertex, and 0 at the others

    def rates(self, cells: Cells) -> Reals:
        """Return the slowest rate at each polygon's vertices."""
        rates = np.pad(self.at_vertices, (0, len(cells.points) - len(self.at_vertices)))
        return _largest(cells, rates)

    def after(self, step: Lineage) -> "_Forecast":
        """Return the forecast for the refined mesh."""
        children = np.bincount(step.parents)[step.parents]
        factors = np.maximum(self.rates(step.cells), self.smooth / children)
        return replace(self, shares=self.shares[step.parents] * np.where(children > 1, factors, 1))

    def threshold(self, cells: Cells, fall: float, most: float) -> float:
        """Return the share above which to refine, for this fall with at most so many polygons."""
        rates, shares = self.rates(cells), self.shares + 1e-300
        singular = rates > 0
        each = np.where(singular, rates, self.smooth / 4)
        together = np.where(singular, rates, self.smooth)

        def outcome(threshold: float) -> tuple[float, float]:
            depths = np.ceil(np.log(threshold / shares) / np.log(each))
            depths = depths.clip(0, np.where(singular, _SINGULAR_DEPTH, _SMOOTH_DEPTH))
            return shares @ together**depths, np.where(singular, 1 + 3 * depths, 4**depths).sum()

        high = shares.max() * (1 - 1e-6)  # below rounding, so that equal polygons go together
        low = 1e-12 * high
        aim = max(fall * shares.sum(), 2 * outcome(low)[0])
        for _ in range(10):
            middle = np.sqrt(low) * np.sqrt(high)
            total, count = outcome(middle)
            low, high = (middle, high) if total <= aim or count > most else (low, middle)
        return float(high if outcome(low)[1] > most else low)


def _largest(cells: Cells, at_vertices: Reals) -> Reals:
    return np.maximum.reduceat(at_vertices[cells.vertex], cells.starts[:-1])


def _around(cells: Cells, values: Reals) -> Reals:
    return summed(cells.vertex, values[cells.polygon], len(cells.points))


def singular_rates(old: Cells, before: Reals, new: Cells, now: Reals) -> Reals:
    """Return by how much the shares around each old vertex shrank in a halving, or 0 if fast."""
    count = len(old.points)
    halvings = np.log2(_around(old, old.areas) / _around(new, new.areas)[:count]) / 2
    around = _around(new, now)[:count] * (halvings > 0.5)
    rates = (around / (_around(old, before) + 1e-300)) ** (1 / np.maximum(halvings, 0.5))
    # A singularity pollutes its surroundings, whose shares then shrink as slowly as its own.
    highest = np.full(count, _LEAST_PEAK * now.max())
    np.maximum.at(highest, old.vertex, _largest(old, around)[old.polygon])
    rates = np.minimum(rates, np.where(halvings > 2.5, _SLOWEST, _SLOWEST_AT_FIRST))
    return np.where((around >= highest) & (rates > _FASTEST), rates, 0)


@dataclass(frozen=True)
class MarksAhead:
    """Marks each polygon, and then each child, whose forecast share exceeds a threshold."""

    forecast: _Forecast
    threshold: float

    def refine(self, solution: DiscreteSolution) -> tuple[Tiling, Lineage]:
        """Return the next mesh, and how it comes from this solution's."""
        mesh, forecast = solution.mesh, self.forecast
        depths = np.zeros(len(mesh.cells), dtype=np.int64)
        whole = Lineage(mesh.cells, np.arange(len(depths)), depths == 0)
        for _ in range(_SINGULAR_DEPTH):
            allowed = (depths < _SMOOTH_DEPTH) | (forecast.rates(mesh.cells) > 0)
            marked = np.flatnonzero(allowed & (forecast.shares + 1e-300 > self.threshold))
            if not marked.size:
                break
            try:
                mesh, step = refined_with_seams(solution.model, mesh, marked, sparingly=True)
            except ResolutionError:
                if depths.any():
                    break
                raise
            forecast, whole = forecast.after(step), whole.then(step)
            depths = (depths + (np.bincount(step.parents) > 1))[step.parents]
        return mesh, whole


def _rates(last: Accuracy, earlier: Accuracy | None) -> Reals:
    """Return by vertex the slower of two rates: its corner's, and the one that was seen."""
    rates = 4.0 ** -exponents(last.solution.discrete)
    rates[rates < _FASTEST] = 0
    if earlier is not None:
        old, new = earlier.solution.mesh.cells, last.solution.mesh.cells
        seen = singular_rates(old, earlier.shares, new, last.shares)
        rates[: len(seen)] = np.maximum(rates[: len(seen)], seen)
    return rates


def mark_ahead(last: Accuracy, earlier: Accuracy | None, max_dofs: float) -> MarksAhead:
    """Mark until the forecast meets the accuracy, or is as far ahead as it can be trusted."""
    solution, mesh = last.solution, last.solution.mesh
    fall = _MARGIN * max(last.fall, 1e-100)
    count = len(solution.values)
    is_dear_guess = earlier is None and _MOST_GROWTH * count > _FEW_UNKNOWNS
    trusted = _FIRST_FALL if is_dear_guess else _MOST_FALL
    fall **= 1 / np.ceil(np.log(fall) / np.log(trusted))  # in equal steps
    forecast = _Forecast(last.shares, 4.0 ** -(solution.options.order + 1), _rates(last, earlier))
    growth = np.clip(1.1 * max_dofs / count, 1.1, max(_MOST_GROWTH, _FEW_UNKNOWNS / count))
    threshold = forecast.threshold(mesh.cells, fall, growth * len(mesh.cells))
    return MarksAhead(forecast, threshold)
