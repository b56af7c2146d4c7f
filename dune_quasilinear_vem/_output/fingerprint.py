"""Numbers that tell one problem from another.

They are sums of sampled values, not a hash of the UFL, so they outlast changes in how a law is
written or how UFL orders its terms. They are part of the folder's format: keep them as they are.
"""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from dune_quasilinear_vem._base.arrays import Points, Reals, as_xy
from dune_quasilinear_vem._error.quantities import Integrand, Quantity
from dune_quasilinear_vem._formulas.formula import Formula
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling
from ufl_models._model import Condition, Material, Model, Record

# Many on the first mesh, to find narrow features. Later meshes are fine where the data matter.
_FIRST_POINTS, _LATER_POINTS = 100_000, 4000
_SCALED_POINTS = 8000

Sums: TypeAlias = dict[str, list[float]]


class Fingerprint:
    """Samples each datum of a problem on its own region or boundary."""

    def __init__(self, model: Model, goals: Mapping[str, Quantity] | None = None) -> None:
        self._formulas = [
            (label, record, Formula(expression))
            for record in model.records
            for label, expression in record.labelled().items()
        ] + [
            (f"goal {name}: {label}", goal, Formula(expression))
            for name, goal in (goals or {}).items()
            for label, expression in goal.labelled().items()
        ]

    def on(self, mesh: Tiling, level: int) -> Sums:
        """Return some sums for each datum."""
        sums = {}
        for label, record, formula in self._formulas:
            points = _points(mesh, record, _LATER_POINTS if level else _FIRST_POINTS)
            samples = [(points, np.ones(1))]
            if isinstance(record, Material):
                samples = [
                    (points, np.logspace(-6, 6, 5)),
                    (points[:1], np.logspace(-12, 12, 4801)),
                ]
            sums[label] = [total for x, t in samples for total in _sums(formula, x, t)]
        return sums

    def about(self, mesh: Tiling, unknowns: Reals) -> Sums:
        """Return sums for the laws and the goals, at the sizes of u and ∇u that a solution has."""
        sums = {}
        for label, record, formula in self._formulas:
            if isinstance(record, Material | Integrand):
                points = _points(mesh, record, _SCALED_POINTS)
                inputs = _states(unknowns, mesh.cells.extent, len(points))
                values = formula((len(points),), inputs | {"x": as_xy(points).T})
                sums[label] = _totals(values, with_logarithm=True)
            if isinstance(record, Integrand) and record.disc:  # samples can miss it
                centre, radius = record.disc
                sums[label] += [
                    n for c in (centre.real, centre.imag, radius) for n in (abs(c), c, 0)
                ]
        return sums


def difference(ours: Sums, stored: Sums) -> str | None:
    """Return a datum that differs from the stored one."""
    for key in sorted(ours.keys() | stored.keys()):
        if key not in ours or key not in stored or len(ours[key]) != len(stored[key]):
            return key
        new, old = np.reshape(ours[key], (-1, 3)), np.reshape(stored[key], (-1, 3))
        if (np.abs(new - old) > 1e-11 * old[:, [0, 0, 2]]).any():
            return key
    return None


def _states(unknowns: Reals, extent: float, count: int) -> dict[str, Reals]:
    """Return values near the solution's own, and gradients from 1e-6 to 1e6 times its mean one."""
    k, span = np.arange(count), np.ptp(unknowns) or 1.0
    shift, size = 2 * (np.outer([0.6180339887498949, 0.4142135623730951], k) % 1) - 1
    t = span / extent * 1e6**size
    u = unknowns[k * len(unknowns) // max(count, 1)] + span * shift**9
    gradient = t * np.array([np.cos(k), np.sin(k)])
    return {"u": u, "t": t, "G": gradient, "grad_cutoff": np.cos([5 * k, 7 * k])}


def _points(mesh: Tiling, record: Record, count: int) -> Points:
    """Spread points over a boundary's edges, or over the fans of a region's polygons."""
    cells, inside = mesh.cells, not isinstance(record, Condition)
    if inside:
        corners = cells.corners_of(mesh.region(record.where))
    else:
        corners = np.flatnonzero(np.isin(cells.edge, mesh.boundary(record.where)))
    k = np.arange(count if corners.size else 0)
    corners = corners[k * len(corners) // count]
    along, depth = (0.5 + np.outer([0.7548776662466927, 0.5698402909980532], k)) % 1
    points = cells.points[cells.vertex[corners]] + along * cells.tangents[corners]
    if not inside:
        return points
    return points + (1 - np.sqrt(depth)) * (cells.centroids[cells.polygon[corners]] - points)


def _sums(formula: Formula, points: Points, t: Any) -> list[float]:
    k = np.arange(len(points))[:, None]  # a goal also needs some u and some gradient
    inputs = {
        "x": as_xy(points).T[:, :, None],
        "t": t,
        "u": 1 + np.sin(k),
        "G": np.cos([2 * k, 3 * k]),
        "grad_cutoff": np.cos([5 * k, 7 * k]),
    }
    return _totals(formula((len(points), len(t)), inputs), with_logarithm=len(t) > 1)


def _totals(values: Reals, *, with_logarithm: bool) -> list[float]:
    """Return the sum of the sizes, a signed sum, and a sum in which small values count as much."""
    values = np.clip(np.nan_to_num(values.ravel()), -1e200, 1e200)
    signed = values @ np.cos(np.arange(len(values)))
    logarithmic = (np.log(np.abs(values) + 1e-300) + 700).sum() if with_logarithm else 0
    return [float(np.abs(values).sum()), float(signed), float(logarithmic)]
