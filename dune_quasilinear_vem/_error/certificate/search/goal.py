"""A quantity on one mesh, as the data of its adjoint problem."""

import math
from typing import Any

import numpy as np
import shapely
import ufl

from dune_quasilinear_vem._base.arrays import Indices, Reals, place, summed
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud
from dune_quasilinear_vem._error.certificate.search.balance import outflows
from dune_quasilinear_vem._error.certificate.search.pair import Pair
from dune_quasilinear_vem._error.quantities import Integrand, Outflow, Quantity
from dune_quasilinear_vem._formulas.regions import ByRegion, itself, require_finite
from dune_quasilinear_vem._solver.discrete.placed import Placed
from ufl_models import _energy


def _linearity(q: Any) -> list[Any]:
    return _energy.linearised(q)[1:]


class Goal:
    """`held` is z on the Dirichlet edges, and `g` its Robin data."""

    def __init__(self, pair: Pair, quantity: Quantity) -> None:
        setting, self._pair = pair.setting, pair
        mesh, triangles, natural = setting.discrete.data.mesh, setting.triangles, setting.natural
        self.held = np.zeros(pair.unknowns.shape)
        self.g: Reals = np.zeros(len(natural.g))
        self.on_boundary, self.size = 0.0, 0.0
        self.junctions: Any = np.zeros(len(triangles))
        self.integrand = ByRegion.everywhere(mesh.cells, ufl.zero())
        if isinstance(quantity, Outflow):
            self._set_outflow(outflow_edges(setting.discrete.data, quantity))
        else:
            inside = np.zeros(len(mesh.cells), dtype=np.int64)
            inside[mesh.region(quantity.where)] = 1
            self.integrand = ByRegion([ufl.zero(), quantity.weight * quantity.q], inside)
        self.cover = pair.covering(self.integrand) if self.integrand.depends_on_x else pair.cover
        self._factor = 1.0
        if isinstance(quantity, Integrand) and quantity.is_mean:
            weight = ByRegion([ufl.zero(), quantity.weight], inside)
            total = sum(weight(itself, cloud)[0] @ cloud.weights for cloud in self.cover.clouds())
            self._factor = 1 / total
        self.is_linear = not any(f.needs - {"x"} for f in self.integrand.formulas(_linearity))

    def _set_outflow(self, edges: Indices) -> None:
        """On the Dirichlet edges z is −1. Elsewhere the flux is g − αu."""
        pair, triangles, natural = (
            self._pair,
            self._pair.setting.triangles,
            self._pair.setting.natural,
        )
        own = np.zeros(len(triangles.sides), dtype=bool)
        own[edges] = True
        on_natural = own[triangles.edge.ravel()[natural.side]]
        self.g = -natural.alpha * on_natural
        crosses = triangles.is_held.copy()  # there σ itself gives the flux
        if seams := triangles.seams:
            crosses[triangles.cells.edge[np.append(seams.first, seams.second)]] = True
        moments = outflows(pair.flux.field)[:, 0]
        parts = np.append(
            moments[(own & crosses)[triangles.edge.ravel()]],
            (natural.g - natural.alpha * pair.trace) * natural.weights * on_natural,
        )
        self.on_boundary, self.size = math.fsum(parts), float(np.abs(parts).sum())
        # Where other Dirichlet edges adjoin, z would have to jump. It takes the mean there.
        held = np.flatnonzero(triangles.is_held)
        ends, size = triangles.cells.edges[held], len(triangles.cells.points)
        shares = summed(ends, np.repeat(own[held], 2), size) / np.maximum(
            np.bincount(ends.ravel(), minlength=size), 1
        )
        torn = shares % 1 > 0
        if seams:  # across a seam, z steps by as much as the sides differ in being counted
            cells, fixed = triangles.cells, pair.setting.discrete.boundary.fixed
            counted = np.unique(cells.edges[np.flatnonzero(own & crosses & ~triangles.is_held)])
            shares[np.setdiff1d(counted, fixed)] = 1
            a, b, signs = seams.on_vertices(cells)
            step = np.repeat(
                own[cells.edge[seams.first]] - seams.signs * own[cells.edge[seams.second]], 2
            )
            wrong = shares[a] - signs * shares[b] != step
            torn[a[wrong]] = torn[b[wrong]] = True
        first = triangles.reference.inner
        self.held[:, first : first + 3] = -shares[triangles.vertex]
        self.junctions = torn[triangles.vertex].any(axis=1) * 1.0

    def value_at(self, cloud: Cloud, values: Reals, gradient: Reals) -> Reals:
        """Return the integrand, which may be NaN away from the solution."""
        return self._factor * self.integrand(itself, cloud, u=values, G=gradient)[0]

    def at(self, cloud: Cloud, values: Reals, gradient: Reals) -> Reals:
        """Return the integrand, and its derivatives by u and by the gradient."""
        parts = self.integrand(_energy.linearised, cloud, u=values, G=gradient)
        parts[1:] = np.where(
            np.isfinite(parts[1:]) | (np.hypot(*gradient) > 0), parts[1:], 0
        )  # |∇u| at 0
        return self._factor * require_finite("the integrand or its derivative", parts, cloud.x.copy)


def check_on(data: Placed, quantity: Quantity) -> None:
    """Refuse a quantity whose region or boundary is not there, before anything is solved."""
    if isinstance(quantity, Outflow):
        outflow_edges(data, quantity)
        return
    polygons = data.mesh.region(quantity.where)
    if quantity.is_mean and not polygons.size:
        raise InputError(f"the region {quantity.where!r} of a Mean is empty")
    if quantity.disc is not None:
        centre, radius = quantity.disc
        if radius < 1e-5 * data.mesh.cells.extent:
            raise InputError("the radius of a Mean must be at least 1e-5 of the domain's extent")
        point = shapely.Point(centre.real, centre.imag)
        if shapely.distance(point, data.mesh.chords.subset(polygons).shapes()).min() > radius / 4:
            raise InputError(f"the point {place(centre)} of a Mean is outside its domain")


def outflow_edges(data: Placed, quantity: Outflow) -> Indices:
    """Return a named boundary's edges, if each has an outward flux."""
    edges, cells = data.mesh.boundary(quantity.where), data.mesh.cells
    if not np.isin(
        edges, np.concatenate([cells.boundary_edges, *(own for _, own in data.claims)])
    ).all():
        raise InputError(
            f"{quantity.where!r} runs inside the domain without a condition, so it has no outward "
            "flux"
        )
    return edges
