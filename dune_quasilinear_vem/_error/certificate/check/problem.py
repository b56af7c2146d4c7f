"""The user's problem, on the helper triangles and their sides."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from dune_quasilinear_vem._base.arrays import EPS, Indices, Reals
from dune_quasilinear_vem._error.certificate.check.law import Law
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud, Datum
from dune_quasilinear_vem._error.certificate.polynomials.triangles import Triangles
from dune_quasilinear_vem._formulas.formula import formula_of
from dune_quasilinear_vem._formulas.regions import itself
from dune_quasilinear_vem._solver.discrete.placed import Placed
from ufl_models._model import Dirichlet, Neumann, Robin

# The theorems are for exact arithmetic. This share of each sum's terms is allowed for rounding.
ROUNDING = 256 * EPS


def datum_of(name: str, expressions: Iterable[tuple[Any, ...]], index: Indices) -> Datum:
    """Return data that are rough just where their own formulas are."""
    formulas = [formula_of(*parts) for parts in expressions]
    return Datum(name, formulas, formulas, index)


class ProblemOnTriangles:
    """Arrays are by side. A side's `partner` lies across an inner edge or a seam, or is -1."""

    def __init__(self, data: Placed, triangles: Triangles, typical_gradient: float) -> None:
        self.triangles, self.law = triangles, Law(data.law, triangles, typical_gradient)
        offset = data.offset
        self.offset = datum_of("offset", offset.expressions, offset.index) if offset else None
        fixed = data.fixed_flux
        self.fixed_flux = (
            datum_of("the fixed flux", fixed.expressions, fixed.index) if fixed else None
        )
        self.source = Datum(
            "f, derived from exact and mu," if data.model.sources is None else "f",
            data.source.formulas(itself),
            data.source_shapes.formulas(itself),
            data.source.index,
        )
        self.data_degree = 2 * triangles.widest.degree  # of the rules that project the data
        self._pair_sides(data)
        self._place_conditions(data)
        self.source_cover = self.law.uncut.resolving(self.source)
        # At an axis, the flux's jumps are weighed, so those sides need a rule as well.
        sides = np.flatnonzero(self.is_natural | np.repeat(self.law.vanishes_on_axis, 3))
        self.side_cover = self.law.uncut.of_sides(sides).resolving(self.robin)

    def _pair_sides(self, data: Placed) -> None:
        triangles = self.triangles
        self.partner, self.sign = np.full(3 * len(triangles), -1), np.ones(3 * len(triangles))
        first, second = triangles.sides[(triangles.sides >= 0).all(axis=1)].T
        self.partner[first], self.partner[second] = second, first
        self.is_seam = np.zeros(len(self.partner), dtype=bool)
        self.is_opposed = ~self.is_seam  # the partner runs the other way
        self.slips = np.zeros(len(self.partner))
        if seams := data.seams:
            first, second = (triangles.side_of(triangles.cells.edge[c]) for c in seams[:2])
            self.partner[first], self.partner[second] = second, first
            self.sign[first] = self.sign[second] = seams.signs
            self.slips[first] = self.slips[second] = seams.slips
            self.is_seam[first] = self.is_seam[second] = True
            self.is_opposed[first] = self.is_opposed[second] = ~seams.is_parallel

    def _place_conditions(self, data: Placed) -> None:
        """Find each condition's sides.

        An inner Neumann or Robin edge has its data on one of two.
        """
        self.dirichlet: list[tuple[Any, Indices]] = []
        self.is_dirichlet = np.zeros(len(self.partner), dtype=bool)
        pairs, index = [(0.0, 0.0)], np.zeros(len(self.partner), dtype=np.int64)
        for condition, edges in data.claims:
            if isinstance(condition, Dirichlet) and edges.size:
                sides = self.triangles.sides_of(edges)
                self.dirichlet.append((condition.value, sides))
                self.is_dirichlet[sides] = True
            elif isinstance(condition, Neumann | Robin):
                index[self.triangles.side_of(edges)] = len(pairs)
                pairs.append((getattr(condition, "alpha", 0.0), condition.g))
        self.robin = datum_of("the Neumann or Robin data", pairs, index)  # α and g
        self.is_natural = index > 0

    def plus_fixed(self, cloud: Cloud, flux: Reals) -> Reals:
        """Return what the law must give of a flux."""
        return flux if self.fixed_flux is None else flux + cloud.data(self.fixed_flux)

    def less_fixed(self, cloud: Cloud, flux: Reals) -> Reals:
        """Return the whole flux, from the law's."""
        return flux if self.fixed_flux is None else flux - cloud.data(self.fixed_flux)

    def less_offset(self, cloud: Cloud, gradient: Reals) -> Reals:
        """Return what the law sees of a gradient."""
        return gradient if self.offset is None else gradient - cloud.data(self.offset)
