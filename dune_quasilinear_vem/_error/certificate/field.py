"""v and σ as a field that can be evaluated, integrated and drawn like a solution."""

from functools import cached_property
from typing import Any

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Points, Reals
from dune_quasilinear_vem._error.certificate.check.bound import cover_for
from dune_quasilinear_vem._error.certificate.check.problem import datum_of
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud, chunks
from dune_quasilinear_vem._error.certificate.polynomials.covers import Cover
from dune_quasilinear_vem._error.certificate.polynomials.integration import RAISED
from dune_quasilinear_vem._error.certificate.search.pair import Pair
from dune_quasilinear_vem._formulas.formula import formula_of
from dune_quasilinear_vem._formulas.regions import require_finite

# On few triangles the integrands vary most, and a finer rule costs little.
_FEW_TRIANGLES, _FINER = 100, 8


class ContinuousField:
    """See `Field`."""

    def __init__(self, pair: Pair) -> None:
        self._pair, self.discrete = pair, pair.setting.discrete
        self._triangles, self.mesh = pair.setting.triangles, self.discrete.data.mesh
        self.degree = pair.reference.degree + 1

    @cached_property
    def _cover(self) -> Cover:
        return cover_for(self._pair.v)

    @property
    def vertex_values(self) -> Reals:
        values = np.empty(len(self.mesh.cells.points))
        values[self._triangles.vertex] = self._pair.v.at_vertices
        return values

    def _in(self, name: str, cloud: Cloud) -> Reals:
        if name == "flux":
            return self._pair.proof.sigma(cloud)
        values, gradient = self._pair.v(cloud)
        return values[None] if name == "u" else gradient

    def at(self, name: str, polygons: Indices, points: Points) -> Reals:
        parts: list[Reals] = [np.zeros((1 if name == "u" else 2, 0))]
        for own in chunks(len(points), 1):
            index = self._triangles.holding(polygons[own], points[own])
            local = self._triangles.local(index, points[own, None])
            parts.append(self._in(name, Cloud(self._triangles, index, local, np.ones(1))))
        return np.hstack(parts)

    def integral(self, label: str, integrand: Any, polygons: Indices | None = None) -> float:
        cover, total = self._cover, 0.0
        if polygons is not None:
            cover = cover.only(self._triangles.of_polygons(polygons))
        datum = datum_of(label, [(integrand,)], np.zeros(len(self.mesh.cells), dtype=np.int64))
        more = _FINER if len(self._triangles) <= _FEW_TRIANGLES else RAISED
        for cloud in cover.resolving(datum).clouds(2 * self.degree, more):
            values, gradient = self._pair.v(cloud)
            inputs = {"x": cloud.x, "u": values, "G": gradient}
            total += float(
                require_finite(label, formula_of(integrand)(cloud.size, inputs)[0], cloud.x.copy)
                @ cloud.weights
            )
        return float(total)

    def means(self, name: str) -> Reals:
        totals = np.zeros((len(self.mesh.cells), 3))
        for cloud in self._cover.clouds(2 * self.degree, RAISED):
            np.add.at(
                totals,
                cloud.polygons,
                cloud.integrate(np.vstack([self._in(name, cloud), np.ones(cloud.size)])).T,
            )
        return totals[:, :2] / totals[:, 2:]
