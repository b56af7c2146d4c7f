"""A problem's boundary conditions on one mesh."""

from typing import Any, TypeAlias

import numpy as np
import ufl
from scipy.sparse import coo_array, csc_array

from dune_quasilinear_vem._base.arrays import Indices, Reals, as_xy, place, summed
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._base.gauss import gauss_rule
from dune_quasilinear_vem._formulas.formula import Formula, values_at
from dune_quasilinear_vem._formulas.regions import require_finite
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling
from dune_quasilinear_vem._solver.discrete.seams import Seams
from dune_quasilinear_vem._space.edges import moment_weights, trace_basis
from dune_quasilinear_vem._space.quadrature import along_edges
from dune_quasilinear_vem._space.space import Space
from ufl_models import _symbols, _weak_form
from ufl_models._model import Condition, Dirichlet, Neumann, Periodic, Robin

# The term is linear: its value at u = 0 and its derivative describe it.
_TERM = Formula(_weak_form.boundary_term(), ufl.diff(_weak_form.boundary_term(), _symbols.u))


Claims: TypeAlias = list[tuple[Condition, Indices]]


def claimed_edges(conditions: list[Condition], mesh: Tiling) -> Claims:
    """Return the edges of each condition. No edge has two, and named conditions go first."""
    owner = np.full(len(mesh.cells.edges), -1)
    for number, own in sorted(enumerate(conditions), key=lambda item: item[1].where is None):
        edges = mesh.boundary(own.where)
        if isinstance(own, Periodic):
            edges = np.append(edges, mesh.boundary(own.partner))
            if len(np.unique(edges)) < len(edges):
                raise InputError(f"{own.kind}: {own.where!r} and {own.partner!r} share an edge")
        for other in (conditions[k] for k in np.unique(owner[edges]) if k >= 0):
            if own.where is not None and not own.agrees_with(other):
                raise InputError(
                    f"{other.kind}[{other.where!r}] and {own.kind}[{own.where!r}] share an edge"
                )
        owner[edges[owner[edges] < 0]] = number
    return [(own, np.flatnonzero(owner == number)) for number, own in enumerate(conditions)]


class Boundary:
    """Dirichlet values, and α and g of μ∇u·n + αu = g at the Gauss points of the other edges."""

    def __init__(
        self, claims: Claims, space: Space, point_count: int, seams: Seams | None = None
    ) -> None:
        self.claims, self._space = claims, space
        self._along, self._weights = gauss_rule(point_count)
        self._basis = trace_basis(space.order, self._along)
        with_ends, none = np.concatenate([[0, 1], self._along]), np.zeros(0, dtype=np.int64)
        held: list[tuple[Indices, Reals]] = [(none, np.zeros((0, len(with_ends))))]
        natural: list[tuple[Any, ...]] = [(none, *np.zeros((2, 0, point_count)))]
        for condition, edges in claims:  # the one place that tells the kinds of condition apart
            match condition:
                case Dirichlet(value=value):
                    held.append((edges, self._sample("dirichlet", value, edges, with_ends)))
                case Neumann(g=g):
                    flux = self._sample("neumann", g, edges, self._along)
                    natural.append((edges, np.zeros_like(flux), flux))
                case Robin(alpha=alpha, g=g):
                    factor = self._sample("robin's alpha", alpha, edges, self._along)
                    natural.append((edges, factor, self._sample("robin", g, edges, self._along)))
        self.dirichlet_edges, self.dirichlet_samples = map(np.concatenate, zip(*held, strict=True))
        self.edges, self.alpha, self.g = map(np.concatenate, zip(*natural, strict=True))
        self._set_dirichlet()
        # Each unknown is `signs` times its master, where there are periodic boundaries.
        self.masters: Indices | None = None
        if seams:
            self._set_periodic(seams)
        self._set_natural()

    def _sample(self, label: str, expression: Any, edges: Indices, along: Reals) -> Reals:
        points = along_edges(self._space, edges, along)[0]
        return require_finite(label, values_at(expression, points), lambda: as_xy(points.ravel()).T)

    def _set_dirichlet(self) -> None:
        space, samples = self._space, self.dirichlet_samples
        moments = samples[:, 2:] @ moment_weights(space.order, len(self._along))
        values = np.concatenate([samples[:, :2], moments], axis=1).ravel()
        unknowns = space.edge_unknowns(self.dirichlet_edges).ravel()
        self.fixed, which = np.unique(unknowns, return_inverse=True)
        # Where two different values meet, the vertex takes their mean.
        self.fixed_values = np.bincount(which, values) / np.bincount(which)

    def _set_periodic(self, seams: Seams) -> None:
        """Hold all that is tied to a Dirichlet value, or to its own negative."""
        space, given = self._space, self.fixed_values
        masters, signs = self.masters, self.signs = seams.masters(
            space.cells, space.order - 1, space.size
        )
        counts = np.bincount(masters[self.fixed], minlength=space.size)
        values = (
            signs
            * (summed(masters[self.fixed], signs[self.fixed] * given, space.size) / counts.clip(1))[
                masters
            ]
        )
        clash = np.abs(values[self.fixed] - given) > 1e-5 * np.abs(self.dirichlet_samples).max(
            initial=0
        )
        if clash.any():
            where = place(space.cells.points[self.fixed[clash.argmax()]])
            raise InputError(
                f"the Dirichlet data at {where} contradict a periodic or antiperiodic boundary; "
                "to impose a mean gradient, use `offset`"
            )
        self.fixed = np.flatnonzero((counts[masters] > 0) | (signs == 0))
        self.fixed_values = values[self.fixed]

    def _set_natural(self) -> None:
        space, cells = self._space, self._space.cells
        if (negative := (self.alpha < 0).any(axis=1)).any():
            raise InputError(
                "robin's alpha is negative near "
                f"{place(cells.points[cells.edges[self.edges[negative.argmax()], 0]])}"
            )

        self.measures = np.abs(along_edges(space, self.edges, self._along)[1]) * self._weights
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
