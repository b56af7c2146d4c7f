"""Integrals with a lower and an upper end.

On a smooth piece, two rules are compared, and their difference counts as the error of the finer.
Where the integrand may kink, a third rule, with points on the piece's border, is compared too.
On a rough piece, the integrand is also tried with each datum at both ends of its range, which
bounds it if it is convex in each datum. Pieces are halved where the ends are far apart, and what
is left stays in them. So the numbers in this file set how narrow a result is, not whether it holds.
"""

from collections.abc import Callable, Iterable
from itertools import product
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from dune_quasilinear_vem._base.arrays import EPS, Indices, Mask, Reals, place, summed
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud
from dune_quasilinear_vem._error.certificate.polynomials.covers import FEW_PIECES, Cover

Parts = TypeVar("Parts", bound=tuple[Any, ...])

RAISED = 2  # the finer rule's degree, over the coarser one's
_SHARE = 0.04  # of its aim, that an integral's ends may lie apart
_DIVERGENT = 0.25  # of the aim: with such an error along a pole, an integral counts as infinite
_MOST_NEW_PIECES = 12_000  # in one integral, and as many again as there were
_PROGRESS, _PATIENCE = 0.8, 3  # give up after so many rounds that keep this much of the error
_SMALLEST_PIECE = 1e-24  # of its owner
_ROUNDING = 16 * EPS  # of a piece's integral; halving cannot lessen that


class Integrals(NamedTuple, Generic[Parts]):
    """Each part by triangle or side.

    `densest` is the most that any piece has, scaled to its owner.
    """

    low: Parts
    value: Parts
    high: Parts
    densest: Parts
    caveats: tuple[str, ...]


class _ByPiece(NamedTuple):
    """Arrays (parts, pieces). At a pole there is no range, and the two rules alone decide."""

    value: Reals
    below: Reals
    above: Reals
    has_pole: Mask

    def joined(self, kept: Mask, other: "_ByPiece") -> "_ByPiece":
        pairs: Any = zip(self, other, strict=True)
        return _ByPiece(*(np.concatenate([a[..., kept], b], axis=-1) for a, b in pairs))


def integrate(
    kind: type[Parts],
    integrand: Callable[[Any], Parts],
    cover: Cover,
    degree: int,
    aim: Callable[[Parts], Parts],
    most_pieces: int = _MOST_NEW_PIECES,
) -> Integrals[Parts]:
    """Integrate the named parts of an integrand, which takes a cloud.

    From the integrals so far, `aim` gives for each part the size beside which its error should be
    small: one number, or one for each owner.
    """
    count = len(kind._fields)  # type: ignore[attr-defined]

    def by_owner(values: Reals) -> Parts:
        return kind(*(summed(cover.pieces.owner, row, cover.owner_count) for row in values))

    with np.errstate(all="ignore"):
        found, errors = _by_piece(count, integrand, cover, degree), [np.inf] * _PATIENCE
        budget = most_pieces + len(cover.pieces.owner)
        while True:
            costs = _costs(found, aim(by_owner(found.value)), cover.pieces.owner)
            errors.append(costs.sum())
            stalls = errors[-1] > _PROGRESS * errors[-1 - _PATIENCE]
            chosen = _chosen(cover, found, costs * (not stalls), budget // 4)
            if not chosen.any() or not np.isfinite(found.value).all():
                break
            children = cover.split(chosen)
            budget -= len(children.pieces.owner)
            found = found.joined(~chosen, _by_piece(count, integrand, children, degree))
            cover = cover.with_pieces(cover.pieces.only(~chosen).joined(children.pieces))
        on_lines = found.has_pole & ~cover.is_at_a_point if found.has_pole.any() else found.has_pole
        if costs[on_lines].sum() > _DIVERGENT:
            found.below[:, on_lines] = found.above[:, on_lines] = np.inf
        low, high = found.value - found.below, found.value + found.above
        low, high = np.fmax(low, -np.inf), np.fmin(high, np.inf)
        densest = np.zeros((count, cover.owner_count))
        for row, densities in zip(densest, high / cover.fractions, strict=True):
            np.maximum.at(row, cover.pieces.owner, densities)
        totals = by_owner(low), by_owner(found.value), by_owner(high)
    return Integrals(*totals, kind(*densest), _caveats(cover, found.has_pole, costs))


def _costs(found: _ByPiece, aims: tuple[Any, ...], owner: Indices) -> Reals:
    """Return each piece's error, over the aim."""
    errors = (found.below + found.above - _ROUNDING * np.abs(found.value)).clip(0)
    costs = [e / (a[owner] if np.ndim(a) else a) for e, a in zip(errors, aims, strict=True)]
    return np.nan_to_num(costs, nan=0, posinf=1 / EPS).sum(axis=0)


def _chosen(cover: Cover, found: _ByPiece, costs: Reals, most: int) -> Mask:
    """Choose the pieces with most of the error, and follow a few poles to their points."""
    chosen = np.zeros(len(costs), dtype=bool)
    if costs.sum() > _SHARE:
        ascending = np.argsort(costs)
        needed = ascending[np.cumsum(costs[ascending]) > max(_SHARE / 2, costs.sum() / 20)]
        chosen[needed[::-1][:most]] = True
    if 0 < found.has_pole.sum() <= min(FEW_PIECES, most):
        poles = cover.with_pieces(cover.pieces.only(found.has_pole))
        chosen[found.has_pole] |= ~poles.is_at_a_point
    return chosen & (cover.fractions > _SMALLEST_PIECE) if chosen.any() else chosen


def distinct(caveats: Iterable[str]) -> tuple[str, ...]:
    """Keep the first of caveats that differ only in their place."""
    kinds: dict[str, str] = {}
    for caveat in caveats:
        kinds.setdefault(caveat.partition(" near (")[0], caveat)
    return tuple(kinds.values())


def _caveats(cover: Cover, has_pole: Mask, costs: Reals) -> tuple[str, ...]:
    """Let samples decide only at a single point whose share of the integral is small."""
    if not has_pole.any():
        return ()
    poles = cover.with_pieces(cover.pieces.only(has_pole))
    if poles.is_at_a_point.all() and costs[has_pole].sum() <= _SHARE:
        return ()
    where = place(poles.centres[np.argmax(costs[has_pole] + ~poles.is_at_a_point)])
    return (
        f"the data have no bound that intervals can find near {where}, so an integral there is "
        "estimated",
    )


def _by_piece(count: int, integrand: Any, cover: Cover, degree: int) -> _ByPiece:
    rough = cover.pieces.rough
    coarse, fine, below, above = np.zeros((4, count, len(rough)))
    has_pole, ranges = np.zeros(len(rough), dtype=bool), {}
    for pieces, cloud in cover.blocks(degree):
        coarse[:, pieces] = cloud.integrate(_rows(integrand, cloud))
    if rough.any():
        doubtful, position = cover.with_pieces(cover.pieces.only(rough)), np.cumsum(rough) - 1
        for datum in cover.data:
            ranges[datum], poles = doubtful.doubts(datum)
            has_pole[rough] |= poles
    for pieces, cloud in cover.blocks(degree, RAISED):
        values = _rows(integrand, cloud)
        fine[:, pieces] = cloud.integrate(values)
        if rough[pieces[0]] and not has_pole[pieces].all():
            least, most = _extremes(
                integrand, cloud, values, ranges, position[pieces], ~has_pole[pieces]
            )
            below[:, pieces] = cloud.integrate(values - least)
            above[:, pieces] = cloud.integrate(most - values)
    difference = np.abs(fine - coarse)
    for pieces, cloud in cover.closed_blocks(degree):
        other = np.abs(fine[:, pieces] - cloud.integrate(_rows(integrand, cloud)))
        difference[:, pieces] = np.maximum(
            difference[:, pieces], np.where(has_pole[pieces], 0, other)
        )
    return _ByPiece(fine, below + difference, above + difference, has_pole)


def _rows(integrand: Any, cloud: Cloud) -> Reals:
    parts = integrand(cloud)
    rows = np.empty((len(parts), cloud.size))
    for row, part in zip(rows, parts, strict=True):
        row[:] = part
    return rows


def _extremes(
    integrand: Any, cloud: Cloud, sampled: Reals, ranges: Any, rows: Indices, bounded: Mask
) -> tuple[Reals, Reals]:
    """Return the least and the greatest integrand at each point, over the ends of the data."""
    varying = [
        (datum, k, cloud.spread(counts), cloud.spread(np.array([low[rows], high[rows]])))
        for datum, found in ranges.items()
        for k, (low, high) in enumerate(zip(found.low, found.high, strict=True))
        if (counts := bounded & found.rough[rows] & (low[rows] < high[rows])).any()
    ]
    least, most = sampled, sampled
    for ends in product((0, 1), repeat=len(varying)) if varying else ():
        cloud.extremes = {datum: cloud.sampled(datum).copy() for datum, *_ in varying}
        for end, (datum, k, counts, both) in zip(ends, varying, strict=True):
            cloud.extremes[datum][k, counts] = both[end, counts]
        values = _rows(integrand, cloud)
        least, most = np.minimum(least, values), np.maximum(most, values)
    cloud.extremes = {}
    return least, most
