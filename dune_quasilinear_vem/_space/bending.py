"""The map to the true shape at many points, compiled. `_mesh/polygons/shape.py` defines it."""

from dune_quasilinear_vem._base.arrays import Indices, Reals
from dune_quasilinear_vem._mesh.polygons.shape import Shape
from dune_quasilinear_vem._native.modules import kernels


def bend(
    shape: Shape, polygons: Indices | slice, starts: Indices, x: Reals, frames: Reals
) -> Reals:
    """Move straight points (2, n) to their true places. Return the Jacobians (4, n) times `frames`.

    Row r lies in `polygons[r]`, and has the points from `starts[r]` on. A Jacobian's rows are the
    derivatives of x and y by the first coordinate, and then those by the second.
    """
    return kernels().bend(x, starts, frames, shape.patch[polygons], shape.corners, shape.series)


def determinants(jacobians: Reals) -> Reals:
    """Return det J."""
    x_by_xi, y_by_xi, x_by_eta, y_by_eta = jacobians
    return x_by_xi * y_by_eta - y_by_xi * x_by_eta
