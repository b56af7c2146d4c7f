"""Cuts a drawing's curves into the edges of a coarse mesh.

Edges are short near small details. Along a thin gap they stay long, but face each other, so that
the triangles there have right angles and not flat ones.
"""

from typing import NamedTuple

import numpy as np
import shapely

from dune_quasilinear_vem._base.arrays import Indices, Mask, Points, Reals, as_xy, place, ranges
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._mesh.drawings.arrangement import Drawing

_WIDEST_ARC = np.radians(30.01)
_AT_A_VERTEX = 2.0  # an edge there, over the distance to the nearest other curve
GRADING = 1.3  # further off, an edge may be so many times its distance from the vertex
_THIN = 5  # an edge over the gap beside it, from which nodes must face each other
_CLEARANCE = 0.8  # an arc's length times its angle, over the gap: more would fold a triangle
# Between tangent curves no triangle fits. So the last arc there, of this angle, stays a chord.
_CUSP = 1e-4
_MOST_CHORDS, _MOST_ROUNDS = 40_000, 200


class Wishes(NamedTuple):
    """What the caller asks of the edges."""

    size: float  # the longest
    probes: Points  # points that must not lie between an arc and its chord
    twins: Indices  # (pairs, 2): the tags of arcs that are to get the same nodes


def cut(chords: Drawing, which: Indices, shares: Reals) -> Drawing:
    """Cut some curves in two, each at a share of its length."""
    nodes = len(chords.points) + np.arange(len(which))
    ends, angles = chords.ends.copy(), chords.angles.copy()
    ends[which, 1], angles[which] = nodes, angles[which] * shares
    return Drawing(
        np.append(chords.points, chords.strokes.only(which).at(shares)),
        np.vstack([ends, np.column_stack([nodes, chords.ends[which, 1]])]),
        np.append(angles, chords.angles[which] * (1 - shares)),
        np.append(chords.tags, chords.tags[which]),
    )


class Divider:
    """The chords of one drawing. Their tags are the numbers of its curves."""

    def __init__(self, drawing: Drawing, wishes: Wishes) -> None:
        from scipy.spatial import KDTree  # slow to import

        self._drawing, self._wishes = drawing, wishes
        # Lifted by its own size, the nearest vertex in space is the one that asks for the least.
        heights = _AT_A_VERTEX / GRADING * _feature_sizes(drawing)
        self._sizes = KDTree(np.column_stack([as_xy(drawing.points), heights]))

    def first(self) -> Drawing:
        """Divide each curve evenly, by its angle and the largest size."""
        drawing, strokes = self._drawing, self._drawing.strokes
        wanted = np.maximum(
            np.abs(strokes.angle) / _WIDEST_ARC, strokes.lengths / self._wishes.size
        )
        if wanted.sum() > _MOST_CHORDS:
            raise InputError(f"size is so small that the outlines need {wanted.sum():.2g} edges")
        counts = np.ceil(wanted * (1 - 1e-9)).astype(np.int64).clip(1)
        curve, step = np.repeat(np.arange(len(counts)), counts), ranges(0, counts)
        is_inner = step > 0
        nodes = strokes.only(curve[is_inner]).at((step / counts[curve])[is_inner])
        starts = np.where(
            is_inner, len(drawing.points) + np.cumsum(is_inner) - 1, drawing.ends[curve, 0]
        )
        ends = np.where(np.roll(is_inner, -1), np.roll(starts, -1), drawing.ends[curve, 1])
        angles = (strokes.angle / counts)[curve]
        return Drawing(
            np.append(drawing.points, nodes), np.column_stack([starts, ends]), angles, curve
        )

    def settled(self, chords: Drawing) -> tuple[Drawing, Mask]:
        """Cut until every rule is met. Also tell which chords stay straight, at a cusp."""
        for _ in range(_MOST_ROUNDS):
            chords = self._graded(chords)
            which, shares = self._unmatched(chords)
            if not which.size:
                which, shares = _facing(chords)
            if not which.size:
                crowded = _crowded(chords) | _hiding(chords, self._wishes.probes)
                at_vertex = (chords.ends < len(self._drawing.points)).any(axis=1)
                at_cusp = crowded & at_vertex & (np.abs(chords.angles) <= _CUSP)
                which = np.flatnonzero(crowded & ~at_cusp)
                shares = np.full(len(which), 0.5)
                if not which.size:
                    return chords, at_cusp
            where, chords = chords.points[chords.ends[which[0], 0]], cut(chords, which, shares)
            if len(chords.tags) > _MOST_CHORDS:
                break
        raise InputError(f"the gap near {place(where)} is too thin to mesh; close it or widen it")

    def _graded(self, chords: Drawing) -> Drawing:
        """Halve the chords that are long beside a small detail."""
        own = np.arange(len(chords.tags))
        while True:
            strokes = chords.strokes.only(own)
            middles = np.column_stack([as_xy(strokes.at(0.5)), np.zeros(len(own))])
            own = own[strokes.lengths > GRADING * self._sizes.query(middles)[0]]
            if not own.size:
                return chords
            halves = len(chords.tags) + np.arange(len(own))
            chords, own = cut(chords, own, np.full(len(own), 0.5)), np.append(own, halves)

    def _unmatched(self, chords: Drawing) -> tuple[Indices, Reals]:
        """Return the cuts that give twins the same nodes, whichever way round they are joined."""
        which, shares = [np.zeros(0, dtype=np.int64)], [np.zeros(0)]
        for pair in self._wishes.twins:
            own = np.flatnonzero(np.isin(self._drawing.tags[chords.tags], pair))
            curves = self._drawing.strokes.only(chords.tags[own])
            low, high = (curves.nearest(points)[0] for points in chords.points[chords.ends[own].T])
            wanted = (np.append(low, 1 - low)[:, None] - low) / (high - low)
            node, chord = np.nonzero(np.abs(wanted - 0.5) < 0.5 - 1e-7)
            which.append(own[chord])
            shares.append(wanted[node, chord])
        return _most_central(np.concatenate(which), np.concatenate(shares))


def _feature_sizes(drawing: Drawing) -> Reals:
    """Return each vertex's distance from the nearest curve or vertex that it does not touch."""
    strokes, sizes = drawing.strokes, np.full(len(drawing.points), np.inf)
    np.minimum.at(sizes, drawing.ends, np.abs(strokes.end - strokes.start)[:, None])
    (x, y), tree = as_xy(drawing.points).T, shapely.STRtree(strokes.boxes(0))
    vertex, curve = tree.query(shapely.box(x - sizes, y - sizes, x + sizes, y + sizes))
    is_other = (drawing.ends[curve] != vertex[:, None]).all(axis=1)
    vertex, curve = vertex[is_other], curve[is_other]
    np.minimum.at(sizes, vertex, strokes.only(curve).nearest(drawing.points[vertex])[1])
    return sizes


def _most_central(which: Indices, shares: Reals) -> tuple[Indices, Reals]:
    """Keep one cut of each chord."""
    order = np.argsort(np.abs(shares - 0.5), kind="stable")
    chosen, first = np.unique(which[order], return_index=True)
    return chosen, shares[order][first]


def _facing(chords: Drawing) -> tuple[Indices, Reals]:
    """Return the cuts that give a node across a thin gap its opposite."""
    strokes, lengths = chords.strokes, chords.strokes.lengths
    tree = shapely.STRtree(shapely.points(as_xy(chords.points)))
    chord, node = tree.query(strokes.boxes(lengths / _THIN))
    is_other = (chords.ends[chord] != node[:, None]).all(axis=1)
    chord, node = chord[is_other], node[is_other]
    s, gap = strokes.only(chord).nearest(chords.points[node])
    due = (_THIN * gap < lengths[chord]) & (np.minimum(s, 1 - s) * lengths[chord] > gap)
    return _most_central(chord[due], s[due])


def _crowded(chords: Drawing) -> Mask:
    """Tell which arcs bulge too far for the room beside them."""
    strokes, crowded = chords.strokes, np.zeros(len(chords.tags), dtype=bool)
    lines, arcs = strokes.chords(), np.flatnonzero(chords.angles)
    room = (strokes.lengths * np.abs(strokes.angle))[arcs] / _CLEARANCE
    arc, other = shapely.STRtree(lines).query(lines[arcs], "dwithin", room)
    shared = (chords.ends[arcs[arc], :, None] == chords.ends[other, None]).sum(axis=(1, 2))
    crowded[arcs[arc[(shared != 1) & (arcs[arc] != other)]]] = True
    return crowded


def _hiding(chords: Drawing, probes: Points) -> Mask:
    """Tell which arcs may have a probe between themselves and their chords."""
    strokes, hiding = chords.strokes, np.zeros(len(chords.tags), dtype=bool)
    tree = shapely.STRtree(shapely.points(as_xy(probes)))
    chord, probe = tree.query(strokes.chords(), "dwithin", strokes.bulges)
    gap = strokes.only(chord).nearest(probes[probe])[1]
    hiding[chord[(gap <= strokes.bulges[chord]) & (np.abs(strokes.angle[chord]) > _CUSP)]] = True
    return hiding
