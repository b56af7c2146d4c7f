"""Keeps track, from level to level, of the features of the data that a mesh misses."""

from collections.abc import Callable
from functools import cached_property
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dune_quasilinear_vem._base.arrays import Indices, Reals
from dune_quasilinear_vem._formulas.formula import formula_of
from dune_quasilinear_vem._formulas.pieces import NARROWEST
from dune_quasilinear_vem._formulas.regions import ByRegion
from dune_quasilinear_vem._solver.discrete.boundary import Claims
from dune_quasilinear_vem._solver.survey import features
from dune_quasilinear_vem._solver.survey.features import Missed, fitted, missed_in, missed_on_edges
from dune_quasilinear_vem._space.block import Block
from dune_quasilinear_vem._space.space import Space
from ufl_models._model import Dirichlet

# Formulas that are rough wherever a datum is, and its values.
Datum: TypeAlias = tuple[ByRegion, Callable[[Block], Reals]]


class Survey:
    """Made from a coarser one, it looks only at the changed polygons that were rough."""

    def __init__(
        self,
        space: Space,
        degree: int,
        edge_points: int,
        claims: Claims,
        data: dict[str, Datum],
        coarse: "tuple[Survey, Indices] | None",
    ) -> None:
        self._space, self._degree, self._edge_points, self._claims = (
            space,
            degree,
            edge_points,
            claims,
        )
        self._data = {name: datum for name, datum in data.items() if datum[0].depends_on_x}
        known = vars(coarse[0]).get("measures", {}) if coarse else {}
        self._inherited = {name: measures[coarse[1]] for name, measures in known.items() if coarse}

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
        found += [
            missed_on_edges(self._space, self._edge_points, label, expression, edges)
            for condition, edges in self._claims
            for label, expression in condition.labelled().items()
            if not isinstance(condition, Dirichlet) and "x" in formula_of(expression).needs
        ]
        return list(chain.from_iterable(found))
