"""The flux density at a point, as an integral that has a guaranteed bar."""

from dataclasses import replace

import numpy as np

from dune_quasilinear_vem._base.arrays import place
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._devices.device import Device, axis_of
from dune_quasilinear_vem._error import placing
from dune_quasilinear_vem._error.quantities import Integrand, PointValue
from dune_quasilinear_vem._mesh.polygons.locate import Locator
from dune_quasilinear_vem._solver.discrete.placed import Placed
from ufl_models._magnetics import VACUUM, mean_over_ball
from ufl_models._structure import ONE, depends_on
from ufl_models._symbols import t, x


def flux_density_at(device: Device, data: Placed, point: complex, direction: complex) -> Integrand:
    """Return a component of B, where the medium around the point is uniform and linear."""
    home = int(Locator(data.mesh)(np.array([point]))[0][0])
    if device.symmetry.is_axial:
        radius = _clear_radius(device, data, point, home)
        if radius >= placing.LEAST_RADIUS * data.mesh.cells.extent:
            q = mean_over_ball(point, direction, radius, placing.VALUE_DECAY)
            return Integrand(None, q, ONE, is_mean=False, disc=(point, radius))
    elif mean := placing.as_mean(data, PointValue(point, "u_x")):
        return replace(mean, q=device.symmetry.component(direction))
    raise InputError(
        f"B at a point has a bar only inside a uniform, linear material, and {place(point)} is "
        "not in one; give `radius` for the mean over a small disc"
    )


def _clear_radius(device: Device, data: Placed, point: complex, home: int) -> float:
    """Return the distance to the nearest other medium, source or boundary, but for the axis."""
    mesh, reluctivity = data.mesh, VACUUM
    for name, own in device.reluctivities.items():
        reluctivity = own if home in mesh.region(name) else reluctivity
    is_alike = data.law.index == data.law.index[home]
    for name in device.polarised:
        is_alike[mesh.region(name)] = False
    if depends_on(reluctivity, x, t) or not is_alike[home]:
        return 0.0
    edges = np.append(
        placing.outline_of(mesh, np.flatnonzero(is_alike)), placing.edges_with_a_flux(data)
    )
    return placing.distance_to(mesh, np.setdiff1d(edges, axis_of(mesh)), point)
