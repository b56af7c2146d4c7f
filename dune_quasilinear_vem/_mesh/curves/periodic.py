"""Pairs of boundaries that a shift or a rotation takes onto each other."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dune_quasilinear_vem._base.arrays import Indices, Mask, Points, Reals, as_xy, cross, place
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._base.gauss import gauss_rule
from dune_quasilinear_vem._mesh.curves.arcs import is_bent
from dune_quasilinear_vem._mesh.curves.patches import SAMPLES, bent, samples_of
from dune_quasilinear_vem._mesh.mending.draft import Draft
from dune_quasilinear_vem._mesh.polygons.refine import Lineage
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling

_CONGRUENT = 1e-5  # of the domain's extent; wide enough for six digits
_SAME_VERTEX = 0.02  # of an edge's length, at most
_MOST_ITERATIONS, _SETTLED = 12, 1e-10  # of Newton's method for s along an edge
_ROUNDING, _STRAIGHT = 1e-13, 1e-9  # of the coordinates, and in radians
_BULGING = 100  # times what congruence allows: such an area tells the two motions apart
_PROBES = 50  # edges, by which to choose between two motions


class Seam(NamedTuple):
    """Corners whose edges are one."""

    first: Indices
    second: Indices
    is_parallel: bool  # else they run in opposite directions, like any neighbours
    slips: Reals  # by how much the two edges miss the motion, or 0 if by rounding


class Motion(NamedTuple):
    """A rotation and a shift. It is parallel if it takes the domain's side to the domain's side."""

    start: complex
    end: complex
    turn: complex
    is_parallel: bool

    def __call__(self, points: Points) -> Points:
        return self.end + self.turn / abs(self.turn) * (points - self.start)


class _Curve(NamedTuple):
    length: float
    span: complex  # from its start to its end
    centre: complex
    area: float  # about its centre, positive if the domain is inside


def _corners(mesh: Tiling, name: str) -> Indices:
    corners = mesh.cells.edge_corner[mesh.boundary(name)]
    if not corners.size or (mesh.cells.twin[corners] >= 0).any():
        raise InputError(f"{name!r} must lie on the boundary of the domain to be periodic")
    return corners


def _measured(mesh: Tiling, name: str) -> _Curve:
    s, weights = gauss_rule(12)
    points, tangents = mesh.on_edges(_corners(mesh, name), s)
    length, span = (np.abs(tangents) @ weights).sum(), (tangents @ weights).sum()
    centre = ((points * np.abs(tangents)) @ weights).sum() / length
    return _Curve(length, span, centre, (cross(points - centre, tangents) @ weights).sum() / 2)


def motion_between(mesh: Tiling, first: str, second: str) -> Motion:
    """Return the motion of the first curve onto the second, if possible with the domain beyond."""
    source, target = _measured(mesh, first), _measured(mesh, second)
    tolerance = _CONGRUENT * mesh.cells.extent
    if abs(source.length - target.length) > 4 * tolerance:
        raise InputError(
            f"{first!r} and {second!r} are not congruent: their lengths are {source.length:.7g} "
            "and "
            f"{target.length:.7g}"
        )
    if min(abs(source.span), abs(target.span)) < 1e-6 * source.length:
        # Closed curves do not say how far to turn, so they are only shifted.
        return Motion(source.centre, target.centre, 1, source.area * target.area > 0)
    beyond = Motion(source.centre, target.centre, -target.span / source.span, False)
    if source.length - abs(source.span) < 1e-12 * source.length:
        return beyond
    onto = Motion(source.centre, target.centre, -beyond.turn, True)
    if abs(source.area) > _BULGING * tolerance * source.length:
        return onto if source.area * target.area > 0 else beyond
    corners = _corners(mesh, first)
    points = mesh.on_edges(corners[:: 1 + len(corners) // _PROBES], np.array([0, 0.3, 0.7]))[
        0
    ].ravel()

    def miss(motion: Motion) -> float:
        return float(_nearest(mesh, _corners(mesh, second), motion(points))[2].max())

    return beyond if miss(beyond) <= tolerance else min(beyond, onto, key=miss)


def _nearest(mesh: Tiling, corners: Indices, points: Points) -> tuple[Indices, Reals, Reals]:
    """Return for each point the nearest of these edges, the s along it, and the distance."""
    is_curved = is_bent(mesh, mesh.cells.edge[corners]).any()
    lines = mesh.on_edges(corners, np.linspace(0, 1, 9 if is_curved else 2))[0]
    own = corners[
        shapely.STRtree(shapely.linestrings(as_xy(lines))).nearest(shapely.points(as_xy(points)))
    ]
    s = np.full((len(points), 1), 0.5)
    for _ in range(_MOST_ITERATIONS):
        found, tangents = mesh.on_edges(own, s)
        before, s = s, (s + ((points[:, None] - found) / tangents).real).clip(0, 1)
        if np.abs(s - before).max() < _SETTLED or not is_curved:
            break
    return own, s[:, 0], np.abs((found + (s - before) * tangents)[:, 0] - points)


def matched(mesh: Tiling, pairs: Iterable[tuple[str, str]]) -> tuple[Tiling, Lineage]:
    """Give each side of each pair the vertices of the other. A polygon can take more."""
    cells = mesh.cells
    lineage = Lineage(cells, np.arange(len(cells)), np.ones(len(cells), dtype=bool))
    for pair in pairs:
        for source, target in (pair, pair[::-1]):
            cells, images = mesh.cells, motion_between(mesh, source, target)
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
    motion = motion_between(mesh, first, second)
    middles = motion(mesh.on_edges(own, np.array([0.5]))[0][:, 0])
    others = _nearest(mesh, _corners(mesh, second), middles)[0]
    if not len(own) == len(np.unique(others)) == len(mesh.boundaries[second]):
        raise InputError(
            f"the vertices of {first!r} and {second!r} cannot be paired; are the curves congruent?"
        )
    s = np.linspace(0, 1, 3)
    theirs = mesh.on_edges(others, s if motion.is_parallel else 1 - s)[0]
    slips = np.abs(motion(mesh.on_edges(own, s)[0]) - theirs).max(axis=1)
    return Seam(own, others, bool(motion.is_parallel), slips * (slips > _rounding(mesh)))


def _rounding(mesh: Tiling) -> float:
    return _ROUNDING * float(np.abs(mesh.cells.points).max())


def aligned(mesh: Tiling, pairs: Iterable[tuple[str, str]]) -> tuple[Tiling, Lineage]:
    """Slide vertices along straight seams until they meet their partners exactly.

    `matched` takes near ones for the same. Left so, they would pose a slightly different problem.
    """
    before = mesh.cells.points
    for pair in pairs:
        for source, target in (pair, pair[::-1]):
            cells, (own, others, is_parallel, slips) = mesh.cells, seam(mesh, source, target)
            if not slips.any():
                break
            images = motion_between(mesh, source, target)(
                mesh.chords.points[cells.vertex[own if is_parallel else cells.next[own]]]
            )
            vertices, tangents = cells.vertex[others], cells.tangents[others]
            slides = ((images - cells.points[vertices]) / tangents).real * tangents
            points = cells.points.copy()
            points[vertices] += slides * _can_slide(mesh, others) * (abs(slides) > _rounding(mesh))
            mesh = Tiling(replace(cells, points=points), mesh.regions, mesh.boundaries, mesh.shape)
    cells = mesh.cells
    unchanged = ~cells.any((cells.points != before)[cells.vertex])
    return mesh, Lineage(cells, np.arange(len(cells)), unchanged)


def _can_slide(mesh: Tiling, corners: Indices) -> Mask:
    """Tell which of a curve's edges start inside a straight stretch, and at no patch's corner."""
    cells = mesh.cells
    tangents = np.where(is_bent(mesh, cells.edge[corners]), 0, cells.tangents[corners])
    arriving = np.zeros(len(cells.points), dtype=complex)
    arriving[cells.vertex[cells.next[corners]]] = tangents
    turns = tangents * arriving[cells.vertex[corners]].conj()
    is_pinned = np.isin(cells.points[cells.vertex[corners]], mesh.shape.corners)
    return (np.abs(turns.imag) < _STRAIGHT * turns.real) & ~is_pinned


def with_one_parametrisation(mesh: Tiling, pairs: Iterable[tuple[str, str]]) -> Tiling:
    """Make curved seams agree point by point, which they need not once vertices were added."""
    for first, second in pairs:
        cells, (own, others, is_parallel, _) = mesh.cells, seam(mesh, first, second)
        if not is_bent(mesh, cells.edge[np.append(own, others)]).any():
            continue
        forward = (cells.vertex[others] < cells.vertex[cells.next[others]])[:, None]
        images = motion_between(mesh, first, second)(
            mesh.on_edges(own, np.where(forward != is_parallel, 1 - SAMPLES, SAMPLES))[0]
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
