"""A problem's boundary conditions on one mesh."""

from functools import lru_cache
from typing import Any

import numpy as np
import ufl
from scipy.sparse import coo_array, csc_array

from dune_quasilinear_vem._api.mesh import Mesh
from dune_quasilinear_vem._base.arrays import Indices, Reals, place, summed
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._formulas.formula import Formula
from dune_quasilinear_vem._formulas.regions import require_finite
from dune_quasilinear_vem._space.edges import gauss_rule, moment_weights, trace_basis
from dune_quasilinear_vem._space.space import Space
from ufl_models import Problem, _symbols, _weak_form

_KINDS = ("dirichlet", "neumann", "robin")
# The term is linear: its value at u = 0 and its derivative describe it.
_TERM = Formula(_weak_form.boundary_term(), ufl.diff(_weak_form.boundary_term(), _symbols.u))


@lru_cache(maxsize=256)
def _formula(expression: Any) -> Formula:
    return Formula(expression)


def claimed_edges(problem: Problem, mesh: Mesh) -> dict[tuple[str, str | None], Indices]:
    """Return the edges of each condition, by its kind and name. No edge has two."""
    data, cells = problem._data, mesh._cells
    keys = [(kind, name) for kind in _KINDS for name in data[kind]]
    owner = np.full(len(cells.edges), -1)
    for number, (kind, name) in sorted(enumerate(keys), key=lambda item: item[1][1] is None):
        edges = cells.boundary_edges if name is None else mesh._boundary(name)
        for rival in np.unique(owner[edges]) if name is not None else ():
            other_kind, other = keys[rival]
            same = other_kind == kind and data[kind][other] == data[kind][name]
            if same and kind == "robin":
                same = data["alpha"][other] == data["alpha"][name]
            if rival >= 0 and not same:
                raise InputError(f"{other_kind}[{other!r}] and {kind}[{name!r}] share an edge")
        owner[edges[owner[edges] < 0]] = number
    return {key: np.flatnonzero(owner == number) for number, key in enumerate(keys)}


class Boundary:
    """Dirichlet values, and α and g of μ∇u·n + αu = g at the Gauss points of the other edges."""

    def __init__(self, problem: Problem, mesh: Mesh, space: Space, point_count: int) -> None:
        self._space = space
        self._along, self._weights = gauss_rule(point_count)
        self._basis = trace_basis(space.order, self._along)
        claims = claimed_edges(problem, mesh)
        self._set_dirichlet(
            problem, {n: e for (kind, n), e in claims.items() if kind == "dirichlet"}
        )
        self._set_natural(problem, {key: e for key, e in claims.items() if key[0] != "dirichlet"})

    def _sample(self, label: str, expression: Any, edges: Indices, along: Reals) -> Reals:
        cells = self._space.cells
        low, high = cells.points[cells.edges[edges]].T[:, :, None]
        points = np.where(along == 1, high, low + along * (high - low))
        x = np.array([points.real, points.imag])
        return require_finite(label, _formula(expression)(points.shape, {"x": x})[0], lambda: x)

    def _set_dirichlet(self, problem: Problem, claims: dict[str | None, Indices]) -> None:
        space = self._space
        along = np.concatenate([[0, 1], self._along])
        samples = np.concatenate(
            [np.zeros((0, len(along)))]
            + [
                self._sample("dirichlet", problem._data["dirichlet"][n], e, along)
                for n, e in claims.items()
            ]
        )
        self.dirichlet_edges = np.concatenate([np.zeros(0, dtype=np.int64), *claims.values()])
        self.dirichlet_samples = samples
        moments = samples[:, 2:] @ moment_weights(space.order, len(self._along))
        values = np.concatenate([samples[:, :2], moments], axis=1).ravel()
        unknowns = space.edge_unknowns(self.dirichlet_edges).ravel()
        self.fixed, which = np.unique(unknowns, return_inverse=True)
        # Where two different values meet, the vertex takes their mean.
        self.fixed_values = np.bincount(which, values) / np.bincount(which)

    def _set_natural(self, problem: Problem, claims: dict[tuple[str, str | None], Indices]) -> None:
        space, cells = self._space, self._space.cells
        self.edges = np.concatenate([np.zeros(0, dtype=np.int64), *claims.values()])
        self.alpha, self.g = np.zeros((2, len(self.edges), len(self._along)))
        end = 0
        for (kind, name), edges in claims.items():
            own, end = slice(end, end + len(edges)), end + len(edges)
            self.g[own] = self._sample(kind, problem._data[kind][name], edges, self._along)
            if kind == "robin":
                alpha = problem._data["alpha"][name]
                self.alpha[own] = self._sample("robin's alpha", alpha, edges, self._along)
        low, high = cells.points[cells.edges[self.edges]].T
        if (negative := (self.alpha < 0).any(axis=1)).any():
            raise InputError(f"robin's alpha is negative near {place(low[negative.argmax()])}")

        self.measures = np.outer(np.abs(high - low), self._weights)
        self._unknowns = space.edge_unknowns(self.edges)
        at_zero, slope = _TERM(self.g.shape, {"alpha": self.alpha, "g": self.g, "u": 0.0})
        tested = (self.measures * at_zero) @ self._basis
        self.load = -summed(self._unknowns, tested, space.size)
        self.matrix: csc_array | None = None
        if slope.any():
            local = np.einsum("eq,qi,qj->eij", self.measures * slope, self._basis, self._basis)
            rows, columns = np.broadcast_arrays(self._unknowns[:, :, None], self._unknowns[:, None])
            entries = local.ravel(), (rows.ravel(), columns.ravel())
            self.matrix = csc_array(coo_array(entries, shape=(space.size, space.size)))

    def trace(self, values: Reals) -> Reals:
        """Return a function's values at the Gauss points of `edges`."""
        return values[self._unknowns] @ self._basis.T
