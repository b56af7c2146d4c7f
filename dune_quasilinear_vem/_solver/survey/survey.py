"""Keeps track, from level to level, of the features of the data that a mesh misses."""

from collections.abc import Callable
from functools import cached_property
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dune_quasilinear_vem._base.arrays import Indices, Points, Reals
from dune_quasilinear_vem._formulas.formula import formula_of
from dune_quasilinear_vem._formulas.pieces import NARROWEST, SOME_GRADIENT
from dune_quasilinear_vem._formulas.regions import ByRegion, itself
from dune_quasilinear_vem._mesh.polygons.shape import Shape
from dune_quasilinear_vem._solver.discrete.discretisation import Discretisation, source_at
from dune_quasilinear_vem._solver.discrete.placed import Placed
from dune_quasilinear_vem._solver.discrete.pullback import Pullback
from dune_quasilinear_vem._solver.survey import features
from dune_quasilinear_vem._solver.survey.features import Missed, fitted, missed_in, missed_on_edges
from dune_quasilinear_vem._solver.survey.jumps import dirichlet_jumps
from dune_quasilinear_vem._solver.survey.solvability import require_balance, require_capacity
from dune_quasilinear_vem._space.block import Block
from ufl_models._model import Dirichlet

_AT_AN_AXIS = 1e-12

# Formulas that are rough wherever a datum is, and its values.
Datum: TypeAlias = tuple[ByRegion, Callable[[Block], Reals]]


def _surveyed(data: Placed, shape: Shape, gradient: float) -> dict[str, Datum]:
    def values(of: ByRegion, block: Block) -> Reals:
        return of(itself, Pullback(block, shape, None), t=gradient)

    def log_mu(block: Block) -> Reals:  # a thin insulator matters as much as a thin conductor
        return np.log(np.clip(np.nan_to_num(values(data.law, block)[0], nan=1), 1e-100, 1e100))

    found: dict[str, Datum] = {
        "f": (data.source_shapes, lambda block: source_at(data, Pullback(block, shape, None))),
        "mu": (data.law, log_mu),
    }
    if offset := data.offset:
        found["offset"] = offset, lambda block: np.dot([1, 0.7], values(offset, block))
    return {name: datum for name, datum in found.items() if datum[0].depends_on_x}


class Survey:
    """Made from a coarser one, it looks only at the changed polygons that were rough."""

    def __init__(
        self, discrete: Discretisation, coarse: "tuple[Survey, Indices] | None" = None
    ) -> None:
        self._space, self._degree = discrete.space, discrete.degree
        self._edge_points, self._claims = discrete.options.edge_points, discrete.data.claims
        # At an axis the law sees t/r, and the gradient is small there.
        gradient = SOME_GRADIENT * (_AT_AN_AXIS if discrete.has_axis else 1)
        self._data = _surveyed(discrete.data, discrete.space.shape, gradient)
        known = vars(coarse[0]).get("measures", {}) if coarse else {}
        self._inherited = {name: measures[coarse[1]] for name, measures in known.items() if coarse}
        # The points at which the Dirichlet data jump.
        self.jumps: Points = (
            coarse[0].jumps
            if coarse
            else dirichlet_jumps(discrete.data.mesh, discrete.space, discrete.boundary)
        )
        self.is_solvable: bool = coarse is not None and coarse[0].is_solvable

    def require_solvable(self, discrete: Discretisation) -> None:
        """Refuse data that allow no solution, on the first mesh that resolves them."""
        if self.is_solvable:
            return
        require_capacity(discrete)
        if discrete.floating.max() >= 0:
            if self.missed:  # no rule can tell yet, and they have their own warning
                return
            require_balance(discrete)
        self.is_solvable = True

    @cached_property
    def measures(self) -> dict[str, NDArray[Any]]:
        return {
            name: features.survey(self._space, self._degree, *datum, self._inherited.get(name))
            for name, datum in self._data.items()
        }

    @cached_property
    def missed(self) -> list[Missed]:
        """The features of the data, other than Dirichlet's, that the mesh does not resolve."""
        found, cells = [], self._space.cells
        for name, measures in self.measures.items():
            missed = missed_in(name, measures)
            if (
                missed
                and (small := np.flatnonzero(cells.diameters <= NARROWEST * cells.extent)).size
            ):
                seen = fitted(self._space, self._degree, self._data[name][1], small)[1]
                missed = missed_in(name, measures, elsewhere=float(seen.sum()))
            found.append(missed)
        ends = [cells.edges[e].ravel() for c, e in self._claims if isinstance(c, Dirichlet)]
        held = np.concatenate([np.zeros(0, dtype=np.int64), *ends])
        found += [
            missed_on_edges(
                self._space,
                self._edge_points,
                label,
                expression,
                edges,
                held if label.startswith("alpha") else held[:0],
            )
            for condition, edges in self._claims
            for label, expression in condition.labelled().items()
            if not isinstance(condition, Dirichlet) and "x" in formula_of(expression).needs
        ]
        return list(chain.from_iterable(found))
