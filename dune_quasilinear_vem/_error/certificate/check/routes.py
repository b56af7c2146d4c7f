"""Carries what each triangle's balance lacks to the boundary, along a tree of sides.

Let c_T be the imbalance, and w̄ the means of a test function. Σ c_T w̄_T is then a sum over the
tree's sides of the flow through each, times the difference of w̄ across it. Any tree will do. The
one of least resistance keeps the flows out of insulators.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from dune_quasilinear_vem._base.arrays import Indices, Reals, summed
from dune_quasilinear_vem._error.certificate.check.problem import ProblemOnTriangles


class Routes:
    """`floating` numbers the parts that reach no Dirichlet or Robin side, and is -1 elsewhere.

    With antiperiodic seams each triangle has two nodes, one for w and one for −w.
    """

    def __init__(self, problem: ProblemOnTriangles, conductance: Reals, alpha: Reals) -> None:
        """`conductance` is by triangle, and `alpha` is ∫α by side."""
        self._problem, count = problem, len(conductance)
        self._copies = 1 + int((problem.sign < 0).any())
        ground = self._copies * count
        neighbours, resistances = self._links(np.repeat(1 / conductance, 3), alpha)
        nodes, sides = np.nonzero(np.isfinite(resistances))
        entries = resistances[nodes, sides], (nodes, neighbours[nodes, sides])
        graph = csr_array(entries, shape=(ground + 1,) * 2)

        labels = connected_components(graph, directed=False)[1]
        by_conductance = np.argsort(np.append(np.tile(conductance, self._copies), np.inf))
        roots = np.empty(labels.max() + 1, dtype=np.int64)
        roots[labels[by_conductance]] = by_conductance  # the ground, or the best conductor
        parents = dijkstra(graph, False, roots, return_predecessors=True, min_only=True)[1][:-1]
        self._has_parent, self._parents = parents >= 0, np.where(parents >= 0, parents, ground)
        towards = np.where(neighbours == parents[:, None], resistances, np.inf).argmin(axis=1)
        self._sides = 3 * (np.arange(ground) % count) + towards

        floats = labels[:count] != labels[ground]
        if self._copies == 2:  # no constant is antiperiodic
            floats &= labels[:count] != labels[count:ground]
        self.floating: Indices = np.where(floats, labels[:count], -1)

    def _links(self, resistance: Reals, alpha: Reals) -> tuple[Indices, Reals]:
        """Return the node across each side of each node, and the resistance on the way there."""
        problem, count = self._problem, len(resistance) // 3
        with np.errstate(divide="ignore"):
            beyond = np.where(problem.partner >= 0, resistance[problem.partner], np.inf)
            beyond = np.where(problem.is_dirichlet, 0, np.where(alpha > 0, 1 / alpha, beyond))
        beyond[problem.law.axis.sides & np.repeat(problem.law.vanishes_on_axis, 3)] = np.inf
        self.is_outlet = problem.is_dirichlet | (alpha > 0)
        copy = np.arange(self._copies)[:, None] ^ (problem.sign < 0)
        neighbours = np.where(
            self.is_outlet, self._copies * count, problem.partner // 3 + count * copy
        )
        return neighbours.reshape(-1, 3), np.tile(resistance + beyond, self._copies).reshape(-1, 3)

    def flows(self, imbalance: Reals, error: Reals) -> tuple[Reals, Reals]:
        """Bound the flows by side: those between triangles, and those that leave the domain."""
        signed = np.concatenate([imbalance, -imbalance][: self._copies])
        through = np.abs(self._gathered(signed)) + self._gathered(np.tile(error, self._copies))
        partner = self._problem.partner
        by_side = (
            summed(self._sides, np.where(self._has_parent, through, 0), len(partner)) / self._copies
        )
        leaving = np.where(self.is_outlet, by_side, 0)
        between = np.where(self.is_outlet, 0, by_side)
        return between + np.where(partner >= 0, between[partner], 0), leaving

    def _gathered(self, values: Reals) -> Reals:
        """Add to each node all that lie behind it. Each round doubles the reach."""
        ground, ancestors = len(values), self._parents
        while (ancestors < ground).any():
            values = values + summed(ancestors, values, ground + 1)[:-1]
            ancestors = np.append(ancestors, ground)[ancestors]
        return values
