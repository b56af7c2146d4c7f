"""Fits a quantity to a mesh, before anything is solved."""

import numpy as np
import shapely

from dune_quasilinear_vem._base.arrays import place
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._error.quantities import Outflow, Quantity
from dune_quasilinear_vem._solver.discrete.placed import Placed

_LEAST_RADIUS = 1e-5  # of the domain's extent


def check_on(data: Placed, quantity: Quantity) -> None:
    """Refuse a quantity whose region or boundary is not there."""
    if isinstance(quantity, Outflow):
        _require_outflow(data, quantity)
        return
    polygons = data.mesh.region(quantity.where)
    if quantity.is_mean and not polygons.size:
        raise InputError(f"the region {quantity.where!r} of a Mean is empty")
    if quantity.disc is not None:
        centre, radius = quantity.disc
        if radius < _LEAST_RADIUS * data.mesh.cells.extent:
            raise InputError("the radius of a Mean must be at least 1e-5 of the domain's extent")
        point = shapely.Point(centre.real, centre.imag)
        if shapely.distance(point, data.mesh.chords.subset(polygons).shapes()).min() > radius / 4:
            raise InputError(f"the point {place(centre)} of a Mean is outside its domain")


def _require_outflow(data: Placed, quantity: Outflow) -> None:
    with_flux = np.concatenate([data.mesh.cells.boundary_edges, *(own for _, own in data.claims)])
    if not np.isin(data.mesh.boundary(quantity.where), with_flux).all():
        raise InputError(
            f"{quantity.where!r} runs inside the domain without a condition, so it has no outward "
            "flux"
        )
