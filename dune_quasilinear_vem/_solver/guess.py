"""A first guess from a solution on any mesh."""

from dune_quasilinear_vem._base.arrays import Indices, Points, Reals
from dune_quasilinear_vem._mesh.polygons.locate import Locator
from dune_quasilinear_vem._solver.discrete.discretisation import Discretisation
from dune_quasilinear_vem._solver.newton.nonlinear import Guess
from dune_quasilinear_vem._solver.solution import DiscreteSolution
from dune_quasilinear_vem._space.transfer import interpolated


def guess_from(earlier: DiscreteSolution, discrete: Discretisation) -> Guess:
    """Return its unknowns on this mesh. Beyond its own domain, its nearest values count."""
    mesh = discrete.data.mesh
    if earlier.options.order == discrete.options.order and earlier.mesh.same_as(mesh):
        return Guess(earlier.values, may_be_near=True)
    locator = Locator(earlier.mesh)

    def values_at(polygons: Indices, straight: Points) -> Reals:
        return earlier.at("u", *locator.nearest(mesh.shape(polygons, straight)))[0]

    return Guess(interpolated(discrete.space, values_at))
