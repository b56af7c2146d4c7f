"""The cutoff γ of a body, by its values at the vertices.

A stress whose divergence vanishes has the same integral −∫ T∇γ for every γ that is 1 on the body
and 0 on all else that bears a force. So each mesh may have its own. The distances only keep its
gradient small, which makes the bar narrow.
"""

from textwrap import shorten
from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dune_quasilinear_vem._base.arrays import Indices, Mask, Points, Reals, as_xy, cross, place
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._error.quantities import Cutoff
from dune_quasilinear_vem._mesh.curves.periodic import identified
from dune_quasilinear_vem._solver.discrete.placed import Placed
from ufl_models._model import Dirichlet, Periodic
from ufl_models._structure import depends_on
from ufl_models._symbols import x

_ALONG = np.array([0.1, 0.5, 0.9])
_SAME = 1e-9  # relative: two velocities that only rounding sets apart


class _Ties(NamedTuple):
    """The seams that repeat the velocity: their edges, each vertex's master, and their motions."""

    edges: Indices
    masters: Indices
    motions: list[tuple[complex, complex]]  # z → turn·z + shift


def _parts(pairs: Indices, size: int) -> Indices:
    """Return the connected part of each vertex."""
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(size, size))
    return connected_components(links, directed=False)[1]


class Surroundings:
    """`is_free` marks the polygons between the body and the obstacles."""

    def __init__(self, data: Placed, cutoff: Cutoff) -> None:
        self._data, self._cutoff, mesh = data, cutoff, data.mesh
        cells, is_body = mesh.cells, np.zeros(len(mesh.cells), dtype=bool)
        is_body[mesh.region(cutoff.body)] = True
        self._is_obstacle = np.zeros(len(cells), dtype=bool)
        for name in cutoff.obstacles:
            self._is_obstacle[mesh.region(name)] = True
        self._is_obstacle &= ~is_body
        self.is_free: Mask = ~(is_body | self._is_obstacle)
        self._ties = self._tied_seams()
        self._walls = np.setdiff1d(self._fixed_edges(), self._carried_edges(is_body))
        self._is_one = self._at_masters(cells.vertex[is_body[cells.polygon]])
        held = cells.vertex[self._is_obstacle[cells.polygon]]
        self._is_zero = self._at_masters(np.append(held, cells.edges[self._walls]))
        if (touching := self._is_one & self._is_zero).any():
            raise self._refusal(int(touching.argmax()))

    def _at_masters(self, vertices: Indices) -> Mask:
        marked = np.zeros(len(self._ties.masters), dtype=bool)
        marked[self._ties.masters[vertices]] = True
        return marked[self._ties.masters]

    def _velocity(self, points: Points) -> Points:
        return self._cutoff.shift + 1j * self._cutoff.spin * points

    def _tied_seams(self) -> _Ties:
        mesh, seams, size = self._data.mesh, self._data.seams, len(self._data.mesh.cells.points)
        if seams is None:
            return _Ties(np.zeros(0, dtype=np.int64), np.arange(size), [])
        here, ahead = mesh.on_edges(seams.first, _ALONG)
        there, back = mesh.on_edges(seams.second, _ALONG[::-1])
        turns = -back / ahead / np.abs(back / ahead)
        ours, theirs = turns * self._velocity(here), self._velocity(there)
        is_tied = (np.abs(ours - theirs) <= _SAME * np.abs(theirs).max()).all(axis=1)
        is_tied &= ~seams.is_parallel
        first, second, _ = (part[np.repeat(is_tied, 2)] for part in seams.on_vertices(mesh.cells))
        turns = turns[is_tied, 0]
        shifts = there[is_tied, 0] - turns * here[is_tied, 0]
        rounded = np.round(np.column_stack([turns, shifts / mesh.cells.extent]), 5)
        distinct = np.unique(rounded, axis=0, return_index=True)[1]
        return _Ties(
            mesh.cells.edge[np.append(seams.first[is_tied], seams.second[is_tied])],
            identified(size, first, second, np.ones(len(first)))[0],
            list(zip(turns[distinct], shifts[distinct], strict=True)),
        )

    def _fixed_edges(self) -> Indices:
        """Return the edges on which the stress may do work."""
        mesh, cells = self._data.mesh, self._data.mesh.cells
        is_fixed, has_shear = np.zeros((2, len(cells.edges)), dtype=bool)
        is_fixed[cells.boundary_edges] = True
        for condition, edges in self._data.claims:
            is_fixed[edges] = True
            has_shear[edges] = isinstance(condition, Periodic) or (
                depends_on(condition.value, x)
                if isinstance(condition, Dirichlet)
                else any(datum != 0 for datum in condition.labelled().values())
            )
        smooth = np.flatnonzero(is_fixed & ~has_shear)
        points, tangents = mesh.on_edges(cells.edge_corner[smooth], _ALONG)
        velocity = self._velocity(points)
        slides = np.abs(cross(velocity, tangents)) <= _SAME * np.abs(velocity * tangents)
        is_fixed[smooth[slides.all(axis=1)]] = is_fixed[self._ties.edges] = False
        return np.flatnonzero(is_fixed)

    def _carried_edges(self, is_body: Mask) -> Indices:
        """Return the boundaries that lie wholly along the body, such as a bore. They are its."""
        cells, seams = self._data.mesh.cells, self._data.seams
        claimed = (edges for _, edges in self._data.claims)
        edges = np.unique(np.concatenate([cells.boundary_edges, *claimed]))
        is_other = ~np.isin(edges, cells.edge[is_body[cells.polygon]]) | ~self.is_free.any()
        if seams is not None:
            is_other |= np.isin(edges, cells.edge[np.append(seams.first, seams.second)])
        loop = _parts(cells.edges[edges], len(cells.points))[cells.edges[edges, 0]]
        return edges[~np.isin(loop, loop[is_other])]

    def _refusal(self, vertex: int) -> InputError:
        mesh, cells = self._data.mesh, self._data.mesh.cells
        is_there = self._ties.masters == self._ties.masters[vertex]
        polygons = np.flatnonzero(cells.any(is_there[cells.vertex]) & self._is_obstacle)
        walls = self._walls[is_there[cells.edges[self._walls]].any(axis=1)]
        touched = [
            *(repr(k) for k in self._cutoff.obstacles if np.isin(mesh.region(k), polygons).any()),
            *(
                f"the boundary {k!r}"
                for k in mesh.boundaries
                if np.isin(mesh.boundary(k), walls).any()
            ),
            "the boundary",
        ]
        return InputError(
            f"the body {shorten(repr(self._cutoff.body), 80)} touches {touched[0]} at "
            f"{place(mesh.chords.points[vertex])}, so the force on it alone is not defined"
        )

    def values(self) -> Reals:
        """Return γ at the vertices."""
        cells, masters = self._data.mesh.chords, self._ties.masters
        is_between = ~(self._is_one | self._is_zero)
        ends = masters[cells.edges]
        ends = ends[~self._is_zero[ends].any(axis=1)]
        part = _parts(ends, len(masters))[masters]
        own = np.flatnonzero(is_between & np.isin(part, part[self._is_one]))
        to_body, to_obstacle = (self._distances(end, own) for end in (self._is_one, self._is_zero))
        values = self._is_one.astype(float)
        values[own] = 1 / (1 + to_body / to_obstacle)
        return values[masters]

    def _distances(self, is_end: Mask, vertices: Indices) -> Reals:
        """Return how far vertices are from the edges at which the free polygons meet an end."""
        cells = self._data.mesh.chords
        pairs = cells.pairs[self.is_free[cells.polygon]]
        lines = cells.points[pairs[is_end[pairs].all(axis=1)]]
        if not lines.size or not vertices.size:
            return np.full(len(vertices), cells.extent)
        images = [lines]
        for turn, shift in self._ties.motions:
            images += [turn * lines + shift, (lines - shift) / turn]
        tree = shapely.STRtree(shapely.linestrings(as_xy(np.concatenate(images))))
        sites = shapely.points(as_xy(cells.points[vertices]))
        return tree.query_nearest(sites, return_distance=True, all_matches=False)[1].clip(1e-300)
