"""The default assembler: many polygons at once, from dune-vem's local matrices."""

import numpy as np
from scipy.sparse import csc_array

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._solver.discrete.discretisation import Discretisation, Iterate
from dune_quasilinear_vem._space.numbering import Numbering
from ufl_models import _weak_form


class BatchedAssembler:
    """The terms over polygons."""

    def __init__(self, discrete: Discretisation) -> None:
        self._discrete = discrete
        self._load = discrete.space.test(discrete.f_moments)

    def residual(self, iterate: Iterate) -> Reals:
        """Return the residual for every unknown."""
        stabilised = iterate.projections.stabilised
        return (
            self._discrete.space.test(iterate.flux_moments, stabilised, iterate.weights)
            - self._load
        )

    def jacobian(self, iterate: Iterate, numbering: Numbering) -> csc_array:
        """Return the lower triangle of the Jacobian for these rows, with the weights fixed."""
        discrete = self._discrete
        moments = []
        for block in discrete.flux_rule:
            sites = discrete.true(block)
            gradient = sites.for_law(block.evaluate(iterate.projections.gradient[block.polygons]))
            tangent = discrete.law(
                _weak_form.tangent_entries, sites, G=gradient, smoothing=iterate.smoothing
            )
            moments.append(block.moments(sites.tangent(tangent), 2 * discrete.options.order - 2))
        return discrete.space.stiffness(np.concatenate(moments), iterate.weights, numbering)
