"""A user's own discrete function, as a solution of ours."""

from itertools import islice
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from dune_quasilinear_vem._base.arrays import as_points
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._native.modules import compiling
from dune_quasilinear_vem._solver.discrete.discretisation import Discretisation
from dune_quasilinear_vem._solver.newton.nonlinear import smoothing_for
from dune_quasilinear_vem._solver.solution import DiscreteSolution
from dune_quasilinear_vem._space.quadrature import points_block
from dune_quasilinear_vem._space.space import Space
from dune_quasilinear_vem._space.whole_space import unknown_maps

_PROBED_ELEMENTS = 24


def checked_space(function: Any) -> Any:
    """Return the space of a scalar function on one of dune-vem's."""
    space = getattr(function, "space", None)
    if space is None or not hasattr(space, "cppTypeName"):
        raise InputError(f"expected a discrete function of dune-fem, not {type(function).__name__}")
    if "AgglomerationVEMSpace" not in space.cppTypeName:
        kind = space.cppTypeName.partition("<")[0].rpartition("::")[2]
        raise InputError(f"the function must be on a dune.vem.vemSpace, not on a {kind}")
    if space.dimRange != 1:
        raise InputError(f"the function must be scalar, but has {space.dimRange} components")
    if not hasattr(function, "as_numpy"):
        raise InputError('the space must have storage="numpy"')
    return space


def solution_of(function: Any, discrete: Discretisation) -> DiscreteSolution:
    """Return the function in our unknowns, if its space is the paper's."""
    space, theirs = discrete.space, function.space
    if theirs.size != space.size:
        raise InputError(
            f"the space is not the paper's conforming one: at order {space.order} that has "
            f"{space.size} unknowns on this mesh, and this has {theirs.size}. Leave `conforming` "
            "and `testSpaces` of vemSpace at their defaults"
        )
    from_ours, to_ours = unknown_maps(space, theirs)
    _require_same_projections(space, theirs, from_ours)
    values = to_ours @ function.as_numpy
    if not np.isfinite(values).all():
        raise InputError("the function has NaN or infinite values; did its solve converge?")
    setting = discrete.data.model, discrete.data.mesh, discrete.options
    return DiscreteSolution(*setting, values, smoothing_for(discrete, values), 0)


def _require_same_projections(space: Space, theirs: Any, from_ours: csr_array) -> None:
    """Compare both spaces on an arbitrary function, since a vemSpace does not keep its options."""
    values = np.random.default_rng(0).normal(size=space.size)
    projections, view = space.project(values), theirs.gridView
    with compiling():
        probe, indices = theirs.function(name="probe"), view.indexSet
        probe.as_numpy[:] = from_ours @ values
        local = probe.localFunction()
    for element in islice(view.elements, _PROBED_ELEMENTS):
        polygon = np.array([view.hierarchicalGrid.agglomerate(indices.index(element))], dtype=int)
        point = as_points(np.array([element.geometry.toGlobal([0.2, 0.3])]))
        block, size = points_block(space, polygon, point), space.cells.diameters[polygon]
        local.bind(element)
        for name, found, ours, scale in (
            ("value", local([0.2, 0.3]), projections.value, 1),
            ("gradient", local.jacobian([0.2, 0.3]), projections.gradient, size),
        ):
            expected = block.evaluate(ours[polygon]).ravel()
            if (np.abs(np.ravel(found) - expected) > 1e-5 * (np.abs(expected) + 1 / scale)).any():
                raise InputError(
                    f"the space is not the paper's conforming one: its {name} projection differs. "
                    "Leave `conforming`, `testSpaces`, `orderTuple` and `basisChoice` of vemSpace "
                    "at their defaults"
                )
        local.unbind()
