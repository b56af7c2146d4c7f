"""The assembler that is dune-vem's `vemScheme`. It compiles each new form."""

from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from scipy.sparse import csc_array, tril

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._formulas.regions import ByRegion
from dune_quasilinear_vem._native.modules import compiling
from dune_quasilinear_vem._solver.discrete.discretisation import Discretisation, Iterate
from dune_quasilinear_vem._space.numbering import Numbering
from dune_quasilinear_vem._space.whole_space import WholeSpace
from ufl_models import _symbols, _weak_form
from ufl_models._steps import spelled_out


class SchemeAssembler:
    """The terms over polygons, from the compiled weak form."""

    def __init__(self, discrete: Discretisation) -> None:
        cells = discrete.space.cells
        if discrete.degree != discrete.options.quadrature_degree:
            raise InputError(
                'assembly="scheme" cannot integrate a law that is infinite on an edge beyond '
                "degree 10, since dune-fem's rule then has points on the edges"
            )
        if discrete.data.fixed_flux:
            raise InputError('assembly="scheme" cannot take a fixed term in the flux')
        # ALUGrid resolves small triangles only near its origin.
        origin = complex(cells.origins[cells.areas.argmin()])
        self._whole = whole = WholeSpace(discrete.space, origin)
        with compiling():
            from dune.fem.space import finiteVolume
            from dune.ufl import Constant
            from dune.vem import vemScheme

            by_triangle = finiteVolume(whole.view, dimRange=1)  # vemScheme fails on a scalar one

            def joined(pieces: ByRegion, name: str) -> Any:
                # Regions enter as numbers: no name of a user's may reach the C++.
                region = by_triangle.function(name=name)
                region.as_numpy[:] = pieces.index[whole.polygon_of]
                expression = pieces.expressions[0]
                for number, piece in enumerate(pieces.expressions[1:], 1):
                    expression = ufl.conditional(region[0] > number - 0.5, piece, expression)
                return expression

            self._weights = by_triangle.function(name="weight")
            self._smoothing = Constant(1.0, name="smoothing")
            shift = Constant((origin.real, origin.imag), name="shift")
            x = ufl.SpatialCoordinate(whole.space) + shift
            mu, f = joined(discrete.law, "lawRegion"), joined(discrete.data.source, "sourceRegion")
            offset = ufl.zero(2)
            if given := discrete.data.offset:
                vectors = replace(given, expressions=list(map(ufl.as_vector, given.expressions)))
                offset = joined(vectors, "offsetRegion")
            trial, test = ufl.TrialFunction(whole.space), ufl.TestFunction(whole.space)
            integrand = _weak_form.volume_form(spelled_out(mu), spelled_out(f), offset, trial, test)
            integrand = ufl.replace(integrand, {_symbols.x: x, _symbols.smoothing: self._smoothing})
            _check_functions(integrand)
            self._scheme = vemScheme(integrand * ufl.dx == 0, gradStabilization=self._weights[0])
            # This does not reach the Jacobian, which costs iterations but no accuracy.
            self._scheme.setQuadratureOrders(*[discrete.options.rule_degree] * 2)
            self._matrix = self._scheme.linear()
            self._argument = whole.space.function(name="argument")
            self._result = whole.space.function(name="result")

    def _load(self, iterate: Iterate) -> None:
        self._argument.as_numpy[:] = self._whole.from_ours @ iterate.values
        # vemScheme shows its stabilisation no gradient, so the weights come as data.
        self._weights.as_numpy[:] = iterate.weights[self._whole.polygon_of]
        self._smoothing.value = iterate.smoothing

    def residual(self, iterate: Iterate) -> Reals:
        """Return the residual for every unknown."""
        self._load(iterate)
        self._scheme(self._argument, self._result)
        return np.asarray(self._whole.from_ours.T @ self._result.as_numpy)

    def jacobian(self, iterate: Iterate, numbering: Numbering) -> csc_array:
        """Return the lower triangle of the Jacobian for these rows, with the weights fixed."""
        self._load(iterate)
        self._scheme.jacobian(self._argument, self._matrix)
        basis = self._whole.from_ours @ numbering.spread
        return csc_array(tril(basis.T @ self._matrix.as_numpy @ basis))


def _check_functions(integrand: Any) -> None:
    special = ufl.classes.Erf, ufl.classes.BesselFunction
    if any(isinstance(n, special) for n in ufl.corealg.traversal.unique_pre_traversal(integrand)):
        raise InputError('assembly="scheme" cannot compile erf or Bessel functions')
