"""Fits a quantity to a mesh, before anything is solved."""

from contextlib import suppress
from typing import Any

import numpy as np
import shapely
import ufl

from dune_quasilinear_vem._base.arrays import Indices, Mask, Reals, as_xy, place
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._error.cutoff import Surroundings
from dune_quasilinear_vem._error.quantities import Integrand, Outflow, PointValue, Quantity
from dune_quasilinear_vem._formulas.enclosures import enclose
from dune_quasilinear_vem._formulas.formula import formula_of
from dune_quasilinear_vem._formulas.regions import ByRegion
from dune_quasilinear_vem._mesh.polygons.locate import Locator
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling
from dune_quasilinear_vem._solver.discrete.placed import Placed
from ufl_models import _energy

LEAST_RADIUS = 1e-5  # of the domain's extent
_SEGMENTS = 32  # that stand for a curved edge
_SHRINKING = 0.7  # of a disc on which the data are not yet constant
VALUE_DECAY = 36  # of a Value's weight, which so is below rounding outside its disc


def placed_on(data: Placed, quantity: Quantity | PointValue) -> Quantity:
    """Return a quantity for this problem and mesh. Refuse one whose place is not there."""
    if isinstance(quantity, PointValue):
        if mean := as_mean(data, quantity):
            return mean
        raise InputError(
            "a Value needs μ and f to be constant around its point, with no boundary there, and at "
            f"{place(quantity.point)} they are not; use Mean(near=...) for a mean over a small disc"
        )
    if isinstance(quantity, Outflow):
        _require_outflow(data, quantity)
        return quantity
    polygons = data.mesh.region(quantity.where)
    if quantity.is_mean and not polygons.size:
        raise InputError(f"the region {quantity.where!r} of a Mean is empty")
    if quantity.cutoff:
        Surroundings(data, quantity.cutoff)
    if quantity.disc is not None:
        _require_near(data.mesh, polygons, *quantity.disc)
    return quantity


def _require_outflow(data: Placed, quantity: Outflow) -> None:
    if not np.isin(data.mesh.boundary(quantity.where), edges_with_a_flux(data)).all():
        raise InputError(
            f"{quantity.where!r} runs inside the domain without a condition, so it has no outward "
            "flux"
        )


def edges_with_a_flux(data: Placed) -> Indices:
    """Return the boundary, and the inner edges that have a condition."""
    return np.concatenate([data.mesh.cells.boundary_edges, *(own for _, own in data.claims)])


def _require_near(mesh: Tiling, polygons: Indices, centre: complex, radius: float) -> None:
    if radius < LEAST_RADIUS * mesh.cells.extent:
        raise InputError("the radius of a Mean must be at least 1e-5 of the domain's extent")
    with suppress(InputError):
        if Locator(mesh)(np.array([centre]))[0][0] in polygons:
            return
    if distance_to(mesh, outline_of(mesh, polygons), centre) > radius / 4:
        raise InputError(f"the point {place(centre)} of a Mean is outside its domain")


def outline_of(mesh: Tiling, polygons: Indices) -> Indices:
    """Return the edges around some polygons."""
    edges, uses = np.unique(mesh.cells.edge[mesh.cells.corners_of(polygons)], return_counts=True)
    return edges[uses == 1]


def distance_to(mesh: Tiling, edges: Indices, point: complex) -> float:
    """Return a lower bound of the distance to some true edges."""
    if not edges.size:
        return np.inf
    s = np.linspace(0, 1, 2 * _SEGMENTS + 1 if mesh.shape.is_curved else 3)
    points = mesh.on_edges(mesh.cells.edge_corner[edges], s)[0]
    bulges = np.abs(points[:, 1::2] - (points[:, :-1:2] + points[:, 2::2]) / 2).max(axis=1)
    lines = shapely.linestrings(as_xy(points))
    return float((shapely.distance(shapely.Point(point.real, point.imag), lines) - bulges).min())


def as_mean(data: Placed, value: PointValue) -> Integrand | None:
    """Take the largest disc on which u + f·r²/(4μ) is harmonic, if there is one.

    Any radial mean gives its centre.
    """
    mesh, point = data.mesh, value.point
    home = Locator(mesh)(np.array([point]))[0][0]
    radius = distance_to(mesh, edges_with_a_flux(data), point)
    while radius >= LEAST_RADIUS * mesh.cells.extent:
        mu, f = (_constants(datum, point, radius) for datum in (data.law, data.source))
        vectors = filter(None, (data.offset, data.fixed_flux))
        constants = np.vstack([mu, f, *(_constants(own, point, radius) for own in vectors)])
        differs: Mask = ~(constants == constants[:, home, None]).all(axis=0)
        clear = (
            0
            if differs[home]
            else distance_to(mesh, outline_of(mesh, np.flatnonzero(differs)), point)
        )
        if clear >= _SHRINKING * radius:
            radius = min(radius, clear)
            q = _energy.harmonic_part(
                value.of, (point.real, point.imag), float(f[0, home] / mu[0, home])
            )
            weight = _energy.bell((point.real, point.imag), radius, VALUE_DECAY)
            return Integrand(None, q, weight, is_mean=True, disc=(point, radius))
        radius *= _SHRINKING
    return None


def _constants(datum: ByRegion, point: complex, radius: float) -> Reals:
    """Return by polygon each component of its formula, if that is constant on a disc, or NaN."""
    hull = as_xy(point + radius * np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])).T
    found = []
    for expression in datum.expressions:
        parts: Any = expression if isinstance(expression, tuple) else (expression,)
        ranges = enclose(formula_of(*map(ufl.as_ufl, parts)), hull, {"t": (0.0, np.inf)}).ranges
        found.append([own.low if own.low == own.high else np.nan for own in ranges])
    return np.array(found, dtype=float)[datum.index].T
