"""Pairs of boundaries that a shift or a rotation takes onto each other."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely
from numpy.polynomial.legendre import leggauss
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dune_quasilinear_vem._base.arrays import Indices, Points, Reals, as_xy, place
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._mesh.curves.arcs import is_bent
from dune_quasilinear_vem._mesh.curves.patches import SAMPLES, bent, samples_of
from dune_quasilinear_vem._mesh.mending.draft import Draft
from dune_quasilinear_vem._mesh.polygons.refine import Lineage
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling

_CONGRUENT = 1e-5  # of the domain's extent; wide enough for six digits
_SAME_VERTEX = 0.02  # of an edge's length, at most


class Seam(NamedTuple):
    """Corners whose edges are one. As with any neighbours, they run in opposite directions."""

    first: Indices
    second: Indices


def _corners(mesh: Tiling, name: str) -> Indices:
    corners = mesh.cells.edge_corner[mesh.boundary(name)]
    if not corners.size or (mesh.cells.twin[corners] >= 0).any():
        raise InputError(f"{name!r} must lie on the boundary of the domain to be periodic")
    return corners


def _motion(mesh: Tiling, first: str, second: str) -> Callable[[Points], Points]:
    """Return the motion that takes the first curve onto the second, with the domain beyond it."""
    s, weights = leggauss(12)
    spans, centres, lengths = [], [], []
    for name in (first, second):
        points, tangents = mesh.on_edges(_corners(mesh, name), (s + 1) / 2)
        lengths.append((np.abs(tangents) @ weights).sum() / 2)
        spans.append((tangents @ weights).sum() / 2)
        centres.append(((points * np.abs(tangents)) @ weights).sum() / 2 / lengths[-1])
        if abs(spans[-1]) < 1e-6 * lengths[-1]:
            raise InputError(f"{name!r} is a closed curve, which cannot be periodic")
    if abs(lengths[0] - lengths[1]) > 4 * _CONGRUENT * mesh.cells.extent:
        raise InputError(
            f"{first!r} and {second!r} are not congruent: their lengths are {lengths[0]:.7g} and "
            f"{lengths[1]:.7g}"
        )
    turn = -spans[1] / spans[0]
    return lambda points: centres[1] + turn / abs(turn) * (points - centres[0])


def _nearest(mesh: Tiling, corners: Indices, points: Points) -> tuple[Indices, Reals, Reals]:
    """Return for each point the nearest of these edges, the s along it, and the distance."""
    lines = mesh.on_edges(corners, np.linspace(0, 1, 9 if mesh.shape.is_curved else 2))[0]
    own = corners[
        shapely.STRtree(shapely.linestrings(as_xy(lines))).nearest(shapely.points(as_xy(points)))
    ]
    s = np.full((len(points), 1), 0.5)
    for _ in range(12 if mesh.shape.is_curved else 2):
        found, tangents = mesh.on_edges(own, s)
        s = (s + ((points[:, None] - found) / tangents).real).clip(0, 1)
    return own, s[:, 0], np.abs(mesh.on_edges(own, s)[0][:, 0] - points)


def matched(mesh: Tiling, pairs: Iterable[tuple[str, str]]) -> tuple[Tiling, Lineage]:
    """Give each side of each pair the vertices of the other. A polygon can take more."""
    cells = mesh.cells
    lineage = Lineage(cells, np.arange(len(cells)), np.ones(len(cells), dtype=bool))
    for pair in pairs:
        for source, target in (pair, pair[::-1]):
            cells, images = mesh.cells, _motion(mesh, source, target)
            vertices = np.unique(mesh.boundaries[source])
            points = images(mesh.chords.points[vertices])
            corners, s, gaps = _nearest(mesh, _corners(mesh, target), points)
            if gaps.max() > _CONGRUENT * cells.extent:
                raise InputError(
                    f"{source!r} and {target!r} are not congruent: the best shift or rotation "
                    "misses by "
                    f"{gaps.max():.3g} at {place(points[gaps.argmax()])}"
                )
            shortest = np.full(len(cells.points), np.inf)
            np.minimum.at(
                shortest,
                mesh.boundaries[source],
                np.abs(np.diff(cells.points[mesh.boundaries[source]])),
            )
            lengths = np.abs(cells.tangents[corners])
            same = np.minimum(
                _CONGRUENT * cells.extent, _SAME_VERTEX * np.minimum(lengths, shortest[vertices])
            )
            if (new := np.minimum(s, 1 - s) * lengths > same).any():
                mesh, step = _with_vertices(mesh, corners[new], s[new])
                lineage = lineage.then(step)
    return mesh, lineage


def _with_vertices(mesh: Tiling, corners: Indices, s: Reals) -> tuple[Tiling, Lineage]:
    cells = mesh.cells
    points = np.append(
        cells.points, cells.points[cells.vertex[corners]] + s * cells.tangents[corners]
    )
    draft = Draft(replace(cells, points=points), boundaries=dict(mesh.boundaries))
    draft.insert(corners, np.arange(len(cells.points), len(points)), s)
    step = Lineage(draft.cells, np.arange(len(cells)), draft.cells.counts == cells.counts)
    return Tiling(draft.cells, mesh.regions, draft.boundaries, mesh.shape), step


def seam(mesh: Tiling, first: str, second: str) -> Seam:
    """Pair the edges of two matched boundaries."""
    own = _corners(mesh, first)
    middles = _motion(mesh, first, second)(mesh.on_edges(own, np.array([0.5]))[0][:, 0])
    others = _nearest(mesh, _corners(mesh, second), middles)[0]
    if not len(own) == len(np.unique(others)) == len(mesh.boundaries[second]):
        raise InputError(
            f"the vertices of {first!r} and {second!r} cannot be paired; are the curves congruent?"
        )
    return Seam(own, others)


def with_one_parametrisation(mesh: Tiling, pairs: Iterable[tuple[str, str]]) -> Tiling:
    """Make curved seams agree point by point, which they need not once vertices were added."""
    for first, second in pairs:
        cells, (own, others) = mesh.cells, seam(mesh, first, second)
        if not is_bent(mesh, cells.edge[np.append(own, others)]).any():
            continue
        forward = (cells.vertex[others] < cells.vertex[cells.next[others]])[:, None]
        images = _motion(mesh, first, second)(
            mesh.on_edges(own, np.where(forward, 1 - SAMPLES, SAMPLES))[0]
        )
        if np.abs(images - samples_of(mesh, cells.edge[others])).max() > 1e-11 * cells.extent:
            gaps = _nearest(mesh, others, images.ravel())[2]
            if gaps.max() > _CONGRUENT * cells.extent:
                where = place(images.ravel()[gaps.argmax()])
                raise InputError(
                    f"{first!r} and {second!r} are not congruent: they differ by {gaps.max():.3g} "
                    f"at {where}"
                )
            mesh = bent(mesh, mesh.chords.points, cells.edge[others], images)
    return mesh


def identified(size: int, first: Indices, second: Indices, signs: Reals) -> tuple[Indices, Reals]:
    """Solve u[second] = sign·u[first]. Return each unknown's master, and its sign against that.

    The sign is 0 where an unknown must be its own negative, as at an antiperiodic centre.
    """
    # Node k stands for u[k], and node size + k for −u[k].
    flipped = size * (signs < 0)
    ends = np.append(first, first + size), np.append(second + flipped, second + size - flipped)
    labels = connected_components(
        coo_array((np.ones(len(ends[0])), ends), shape=(2 * size,) * 2), directed=False
    )[1]
    plus, minus = labels[:size], labels[size:]
    _, lowest, which = np.unique(np.minimum(plus, minus), return_index=True, return_inverse=True)
    masters = lowest[which]
    return masters, np.where(plus == minus, 0.0, np.where(plus == plus[masters], 1.0, -1.0))
