"""Cuts triangles and segments into pieces on which a formula is smooth."""

from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import EPS, Indices, Mask, Points, Reals, as_xy
from dune_quasilinear_vem._formulas.formula import Formula
from dune_quasilinear_vem._formulas.intervals import rough_on
from dune_quasilinear_vem._mesh.polygons.shape import Hull

NARROWEST = 1e-3  # of the domain's extent: the narrowest feature that is sure to be found
_MOST_PIECES = 100_000  # to cut at once; they then are dense samples
_FEW_PIECES = 100
_CHILDREN = {2: [[0, 2], [2, 1]], 3: [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]}
# Any gradient shows where a law depends on x. At t = 1 all power laws would agree.
SOME_GRADIENT = 0.37


class Pieces(NamedTuple):
    """The pieces of the simplices that had to be cut, sorted by those."""

    owner: Indices
    corners: Points  # (pieces, 2 or 3)
    rough: Mask  # even so: the formula jumps, kinks or is singular there

    def only(self, kept: Mask) -> "Pieces":
        """Return some of them."""
        return Pieces(self.owner[kept], self.corners[kept], self.rough[kept])

    def joined(self, *others: "Pieces") -> "Pieces":
        """Return these and the others, no longer sorted."""
        parts: Any = zip(self, *others, strict=True)
        return Pieces(*(np.concatenate(pair) for pair in parts))


def is_rough(formula: Formula, corners: Points, around: Points | None = None) -> Mask:
    """Tell on which segments or triangles a formula in x may be rough.

    For curved ones, `around` has points whose box holds them.
    """
    if "x" not in formula.needs:
        return np.zeros(len(corners), dtype=bool)
    xy = as_xy(corners if around is None else around).T
    lower, upper = xy.min(axis=1), xy.max(axis=1)
    if corners.shape[1] == 3:  # a jump along a triangle's side is no jump inside it
        margin = 1e-9 * (upper - lower) + 4 * EPS * np.abs(lower)
        lower, upper = lower + margin, np.maximum(upper - margin, lower + margin)
    return rough_on(formula, lower, upper, SOME_GRADIENT)


def halved(owner: Indices, corners: Points) -> tuple[Indices, Points]:
    """Cut segments in two, or triangles in four."""
    children = _CHILDREN[corners.shape[1]]
    nodes = np.concatenate([corners, (corners + np.roll(corners, -1, axis=1)) / 2], axis=1)
    return np.repeat(owner, len(children)), nodes[:, children].reshape(-1, corners.shape[1])


def smooth_pieces(
    formula: Formula,
    corners: Points,
    smallest: Reals | float,
    tiniest: float = np.inf,
    hull: Hull | None = None,
) -> Pieces:
    """Halve the rough ones among these simplices, until they are smooth or `smallest`.

    While the rough ones are few, as around a point, that goes on down to `tiniest`.
    """
    limits = np.broadcast_to(smallest, len(corners))
    owner = np.flatnonzero(
        is_rough(formula, corners, hull(np.arange(len(corners)), corners) if hull else None)
    )
    corners, rough = corners[owner], np.ones(len(owner), dtype=bool)
    done = []
    while True:
        sides = np.roll(corners, -1, axis=1) - corners
        limit = np.minimum(limits[owner], tiniest if rough.sum() <= _FEW_PIECES else np.inf)
        cut = rough & (np.abs(sides).max(axis=1, initial=0) > limit) & (rough.sum() <= _MOST_PIECES)
        done.append((owner[~cut], corners[~cut], rough[~cut]))
        if not cut.any():
            break
        owner, corners = halved(owner[cut], corners[cut])
        count = len(owner)
        if count < 128:  # a few take as long as some hundred, so their halves are tested as well
            more, halves = halved(owner, corners)
            owner, corners = np.concatenate([owner, more]), np.concatenate([corners, halves])
        rough = is_rough(formula, corners, hull(owner, corners) if hull else None)
        if len(owner) > count:
            kept = np.append(~rough[:count], np.repeat(rough[:count], len(owner) // count - 1))
            owner, corners, rough = owner[kept], corners[kept], rough[kept]
    owner, corners, rough = map(np.concatenate, zip(*done, strict=True))
    order = np.argsort(owner, kind="stable")
    return Pieces(owner[order], corners[order], rough[order])
