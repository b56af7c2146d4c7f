"""Cuts strokes where they meet, so that they touch only at their ends."""

from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dune_quasilinear_vem._base.arrays import EPS, Indices, Mask, Points, Reals, as_xy
from dune_quasilinear_vem._mesh.drawings.crossings import crossings
from dune_quasilinear_vem._mesh.drawings.strokes import Strokes

_ROUNDING = 64 * EPS  # of the largest coordinate
_SMOOTH = 1e-9  # radians: two curves that differ by less are one
_WIDEST_ARC = 1.5 * np.pi


class Drawing(NamedTuple):
    """Curves between numbered points. Each keeps the `tags` of where it came from."""

    points: Points
    ends: Indices  # (curves, 2)
    angles: Reals
    tags: Indices

    @property
    def strokes(self) -> Strokes:
        return Strokes(self.points[self.ends[:, 0]], self.points[self.ends[:, 1]], self.angles)

    def only(self, kept: Any) -> "Drawing":
        """Return some curves, with only their points."""
        used, ends = np.unique(self.ends[kept], return_inverse=True)
        return Drawing(self.points[used], ends.reshape(-1, 2), self.angles[kept], self.tags[kept])


class Overlay(NamedTuple):
    """Each stroke that runs along a curve of the drawing."""

    curve: Indices
    stroke: Indices
    is_reversed: Mask


def arranged(strokes: Strokes, closeness: float) -> tuple[Drawing, Overlay]:
    """Return the drawing, each curve tagged with its own number.

    Things count as touching within the share `closeness` of the shorter one's length.
    """
    size = max(np.abs(strokes.start).max(), np.abs(strokes.end).max())
    reach = closeness * strokes.lengths + _ROUNDING * size
    tree = shapely.STRtree(strokes.boxes(reach))
    met, met_reach = _meetings(strokes, tree, reach)
    points = np.concatenate([strokes.start, strokes.end, met])
    reaches = np.concatenate([reach, reach, met_reach])
    vertex, count = _merged(points, reaches), len(reach)

    near, stroke = tree.query(shapely.points(as_xy(points)))
    s, distance = strokes.only(stroke).nearest(points[near])
    is_on = distance <= np.minimum(reaches[near], reach[stroke])
    is_on &= (vertex[near] != vertex[stroke]) & (vertex[near] != vertex[stroke + count])
    stroke, s, stop = (
        np.concatenate([np.tile(np.arange(count), 2), stroke[is_on]]),
        np.concatenate([np.repeat([0.0, 1.0], count), s[is_on]]),
        np.concatenate([vertex[: 2 * count], vertex[near[is_on]]]),
    )
    order = np.lexsort((s, stroke))
    stroke, s, stop = stroke[order], s[order], stop[order]
    first = np.flatnonzero((stroke[1:] == stroke[:-1]) & (stop[1:] != stop[:-1]))
    angles = strokes.angle[stroke[first]] * (s[first + 1] - s[first])
    pieces = Drawing(points, np.column_stack([stop[first], stop[first + 1]]), angles, stroke[first])
    return _without_repeats(pieces, reach[pieces.tags])


def _meetings(strokes: Strokes, tree: shapely.STRtree, reach: Reals) -> tuple[Points, Reals]:
    """Return where strokes cross or graze each other, with the reach of each such point."""
    pairs = tree.query(tree.geometries)
    pairs = pairs[:, pairs[0] < pairs[1]]
    near = reach[pairs].min(axis=0)
    points = crossings(strokes.only(pairs[0]), strokes.only(pairs[1]), near).ravel()
    found = np.flatnonzero(np.isfinite(points))
    points, pairs, near = points[found], np.tile(pairs, 2)[:, found], np.tile(near, 2)[found]
    on_both = np.all([strokes.only(own).nearest(points)[1] <= near for own in pairs], axis=0)
    return points[on_both], near[on_both]


def _merged(points: Points, reaches: Reals) -> Indices:
    """Return for each point the first of those that it coincides with."""
    sites = shapely.points(as_xy(points))
    a, b = shapely.STRtree(sites).query(sites, "dwithin", 2 * reaches)
    mutual = np.abs(points[a] - points[b]) <= 2 * reaches[b]
    links = coo_array((np.ones(mutual.sum()), (a[mutual], b[mutual])), shape=(len(points),) * 2)
    labels = connected_components(links, directed=False)[1]
    return np.unique(labels, return_index=True)[1][labels]


def _without_repeats(pieces: Drawing, reach: Reals) -> tuple[Drawing, Overlay]:
    """Make one curve of pieces that lie on each other."""
    is_reversed = pieces.ends[:, 0] > pieces.ends[:, 1]
    ends, angles = np.sort(pieces.ends), np.where(is_reversed, -pieces.angles, pieces.angles)
    order = np.lexsort((angles, *ends.T))
    upward = Drawing(pieces.points, ends[order], angles[order], order)
    is_new = np.append(True, np.diff(upward.ends, axis=0).any(axis=1))
    is_new[1:] |= np.abs(np.diff(upward.strokes.at(0.5))) > 4 * reach[order][1:]
    curves = upward.only(is_new)._replace(tags=np.arange(is_new.sum()))
    return curves, Overlay(np.cumsum(is_new) - 1, pieces.tags[order], is_reversed[order])


def simplified(drawing: Drawing, kinds: Indices) -> Drawing:
    """Join curves of one kind that just continue each other. The first one's tag is kept."""
    ends, angles = drawing.ends.tolist(), drawing.angles.tolist()
    joined_to = list(range(len(ends)))

    def current(curve: int) -> int:
        while joined_to[curve] != curve:
            curve = joined_to[curve]
        return curve

    for vertex, *pair in _smooth_joints(drawing, kinds).tolist():
        kept, gone = sorted(map(current, pair))
        side = ends[kept].index(vertex)
        is_opposed = ends[gone][side] == vertex
        total = angles[kept] + (-1 if is_opposed else 1) * angles[gone]
        if kept != gone and abs(total) <= _WIDEST_ARC:
            ends[kept][side], angles[kept] = sum(ends[gone]) - vertex, total
            joined_to[gone] = kept
    whole = drawing._replace(ends=np.array(ends), angles=np.array(angles))
    return whole.only(np.array(joined_to) == np.arange(len(ends)))


def _smooth_joints(drawing: Drawing, kinds: Indices) -> Indices:
    """Return rows of a vertex and its only two curves, if those lie on one line or circle."""
    strokes, vertex = drawing.strokes, drawing.ends.ravel()
    order = np.argsort(vertex, kind="stable")
    first, second = order[np.bincount(vertex)[vertex[order]] == 2].reshape(-1, 2).T
    leaving = np.column_stack([strokes.directions(0), -strokes.directions(1)]).ravel()
    curvatures = np.outer(strokes.angle / strokes.lengths, [1, -1]).ravel()
    both = strokes.lengths[first // 2] + strokes.lengths[second // 2]
    is_smooth = np.abs(leaving[first] + leaving[second]) < _SMOOTH
    is_smooth &= np.abs(curvatures[first] + curvatures[second]) * both < _SMOOTH
    is_smooth &= kinds[first // 2] == kinds[second // 2]
    return np.column_stack([vertex[first], first // 2, second // 2])[is_smooth]
