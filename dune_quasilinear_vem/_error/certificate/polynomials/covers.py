"""Triangles or sides, cut into pieces on which interval arithmetic shows some data to be smooth.

A piece that stays *rough* may hold a jump, a kink, a pole, or a feature too narrow for a rule.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import EPS, Indices, Mask, Points, Reals, cross
from dune_quasilinear_vem._base.gauss import gauss_rule
from dune_quasilinear_vem._error.certificate.polynomials.clouds import (
    Cloud,
    Datum,
    SideCloud,
    chunks,
)
from dune_quasilinear_vem._error.certificate.polynomials.reference import (
    CORNERS,
    closed_rule,
    dubiner,
    on_side,
    rule,
)
from dune_quasilinear_vem._error.certificate.polynomials.triangles import Triangles
from dune_quasilinear_vem._formulas.enclosures import enclose
from dune_quasilinear_vem._formulas.formula import Formula
from dune_quasilinear_vem._formulas.intervals import Range
from dune_quasilinear_vem._formulas.pieces import SOME_GRADIENT, Pieces, halved


class Depth(NamedTuple):
    """How far rough data are followed before anything is integrated."""

    of_owner: float  # a share of the triangle or side
    of_domain: float  # a share of the domain's extent, like those below
    at_a_point: float  # while the rough pieces are few
    margin: float  # a jump this near to a piece's border is taken to lie on it


INSIDE = Depth(1 / 8, 2e-3, 1e-6, 1e-11)
ON_SIDES = Depth(1 / 64, 1e-3, 1e-9, 1e-11)
TO_ROUNDING = Depth(1 / 64, 1e-3, 1e-13, 0)
FEW_PIECES, _MOST_PIECES = 100, 100_000
# Very few pieces take as long to test as some hundred, so several halvings go together.
_VERY_FEW, _GENERATIONS = 24, {False: 3, True: 6}  # of triangles, and of sides
_WIDEST_MARGIN = 0.01  # of a piece
_AROUND_A_POLE = 12  # so many of its own sizes from a pole, a piece's ranges say nothing
# A small piece sees little of a polynomial, so lower degrees serve there.
_SMALL_PIECE, _SMALL_DEGREE, _ROUGH_DEGREE, _ANY_DEGREE = 0.2, 6, 4, 100
_PROBE_DEGREE = 6
_KEPT_POINTS = 600_000  # beyond this, clouds are made anew for each pass
_SOME_INPUTS = dict.fromkeys("tu", (SOME_GRADIENT,) * 2) | dict.fromkeys(
    ("G", "grad_cutoff"), ([SOME_GRADIENT] * 2,) * 2
)


class Block(NamedTuple):
    """A cloud, and the piece of each of its rows."""

    pieces: Indices
    cloud: Cloud


@dataclass(frozen=True)
class Cover:
    """A piece's corners are reference points of its triangle, or values of s on its side."""

    triangles: Triangles
    pieces: Pieces
    at_axis: Mask  # (2, triangles): where a pole along x[k] = 0 is the caller's to see to
    depth: Depth
    data: tuple[Datum, ...] = ()
    # From the points of a probe, tells which of its rows may hold a kink of the integrand.
    may_kink: Callable[[Cloud], Mask] | None = None
    _blocks: dict[tuple[int, int], list[Block]] = field(default_factory=dict)

    @classmethod
    def of_triangles(cls, triangles: Triangles, at_axis: Mask) -> "Cover":
        """Return all triangles, uncut."""
        return cls(triangles, whole(np.arange(len(triangles)), CORNERS), at_axis, INSIDE)

    def of_sides(self, sides: Indices, depth: Depth = ON_SIDES) -> "Cover":
        """Return some sides, uncut."""
        return Cover(self.triangles, whole(sides, CORNERS[:2]), self.at_axis, depth)

    def with_pieces(self, pieces: Pieces) -> "Cover":
        """Return other pieces for the same data."""
        return replace(self, pieces=pieces, _blocks={})

    def only(self, owners: Indices) -> "Cover":
        """Return the pieces of some triangles or sides."""
        return self.with_pieces(self.pieces.only(np.isin(self.pieces.owner, owners)))

    @property
    def on_sides(self) -> bool:
        return bool(self.pieces.corners.shape[1] == 2)

    @property
    def owner_count(self) -> int:
        return len(self.triangles) * (3 if self.on_sides else 1)

    @property
    def fractions(self) -> Reals:
        """Each piece's share of its owner."""
        spans = self.pieces.corners[:, 1:] - self.pieces.corners[:, :1]
        return np.abs(spans[:, 0] if self.on_sides else cross(*spans.T))

    @property
    def _index(self) -> Indices:
        return self.pieces.owner // 3 if self.on_sides else self.pieces.owner

    @cached_property
    def _straight(self) -> Points:
        owner, corners, _ = self.pieces
        local = on_side(owner[:, None] % 3, corners.real) if self.on_sides else corners
        return self.triangles.straight(self._index, local)

    @property
    def centres(self) -> Points:
        return self.triangles.shape(
            self.triangles.polygon[self._index], self._straight.mean(axis=1)
        )

    @property
    def sizes(self) -> Reals:
        """As shares of the domain's extent."""
        return _diameters(self._straight) / self.triangles.cells.extent

    def resolving(self, *data: Datum | None) -> "Cover":
        """Cut further, for these data too."""
        cover = self
        for datum in filter(None, data):
            if datum.depends_on_x and len(cover.pieces.owner):
                cover = cover._cut(datum)
            if datum.follows_inputs and (more := cover.is_rough(datum, follows_inputs=True)).any():
                cover = cover.with_pieces(cover.pieces._replace(rough=cover.pieces.rough | more))
            cover = replace(cover, data=(*cover.data, datum))
        return cover

    def _cut(self, datum: Datum) -> "Cover":
        rough, depth, done = self.is_rough(datum), self.depth, []
        if not rough.any():
            return self
        cover = self
        if self.on_sides and rough.sum() <= _VERY_FEW:
            cover = self._graded(datum, rough)
            rough = cover.is_rough(datum)
        while True:
            is_few = rough.sum() <= FEW_PIECES
            cut = (cover.sizes > (depth.at_a_point if is_few else depth.of_domain)) | (
                _diameters(cover.pieces.corners) > 1.5 * depth.of_owner
            )
            cut &= rough & (rough.sum() <= _MOST_PIECES)
            done.append(cover.pieces._replace(rough=cover.pieces.rough | rough).only(~cut))
            if not cut.any():
                return self.with_pieces(done[0].joined(*done[1:]))
            generations = _GENERATIONS[self.on_sides] if rough.sum() <= _VERY_FEW else 1
            cover, rough = self._descendants(datum, cover.pieces.only(cut), generations)

    def _graded(self, datum: Datum, rough: Mask) -> "Cover":
        """Most data are rough at a vertex. Halve towards the ends where they are, all at once."""
        own = self.with_pieces(self.pieces.only(rough))
        count = max(int(np.ceil(np.log2(own.sizes.max() / self.depth.at_a_point))), 1)
        steps = np.append(0, 0.5 ** np.arange(count, 0, -1))
        (owner, corners, inherited), parts = own.pieces, [self.pieces.only(~rough)]
        ends = corners.ravel()
        ways = np.column_stack([np.diff(corners), -np.diff(corners)]).ravel()
        tips = Pieces(
            owner.repeat(2), np.column_stack([ends, ends + steps[1] * ways]), inherited.repeat(2)
        )
        is_rough = self.with_pieces(tips).is_rough(datum)
        for chosen, shares in ((is_rough, steps), (~is_rough, steps[[0, -1]])):
            nodes = (ends[chosen, None] + ways[chosen, None] * shares).real
            pairs = np.sort(np.stack([nodes[:, :-1], nodes[:, 1:]], axis=-1)).reshape(-1, 2)
            each = len(shares) - 1
            parts.append(
                Pieces(tips.owner[chosen].repeat(each), pairs + 0j, tips.rough[chosen].repeat(each))
            )
        return self.with_pieces(parts[0].joined(*parts[1:]))

    def _descendants(self, datum: Datum, pieces: Pieces, generations: int) -> tuple["Cover", Mask]:
        """Halve pieces again and again where they are rough, with one test of all generations."""
        layers = [_children(pieces)]
        while len(layers) < generations:
            layers.append(_children(layers[-1]))
        everyone, counts = layers[0].joined(*layers[1:]), [len(layer.owner) for layer in layers]
        rough = self.with_pieces(everyone).is_rough(datum)
        *earlier, _ = np.split(rough, np.cumsum(counts)[:-1])
        alive, kept = np.ones(counts[0], dtype=bool), []
        for own in earlier:
            kept.append(alive & ~own)
            alive = np.repeat(alive & own, counts[1] // counts[0])
        chosen = np.concatenate([*kept, alive])
        return self.with_pieces(everyone.only(chosen)), rough[chosen]

    def split(self, chosen: Mask) -> "Cover":
        """Return the halves of some pieces. Only those of a rough one can be rough."""
        children = _children(self.pieces.only(chosen))
        doubtful = self.with_pieces(children.only(children.rough))
        if len(doubtful.pieces.owner):
            flags = [doubtful.is_rough(datum, datum.follows_inputs) for datum in self.data]
            children.rough[children.rough] = np.any(flags, axis=0)
        return self.with_pieces(children)

    def _shrinking(self) -> Reals:
        """Return the factor (pieces, 1) that leaves out the margin."""
        corners = self._straight
        margin = self.depth.margin * self.triangles.cells.extent + 16 * EPS * np.abs(corners[:, 0])
        shares = np.minimum(margin / (_diameters(corners) + 1e-300), _WIDEST_MARGIN)
        return 1 - shares[:, None] * (self.depth.margin > 0)

    def hull(self, factor: Any = None) -> Reals:
        """Return points (2, n, pieces) around the true pieces, scaled about their middles."""
        triangles, corners = self.triangles, self._straight
        middles = corners.mean(axis=1, keepdims=True)
        factor = self._shrinking() if factor is None else factor
        corners = corners + (factor - 1) * (corners - middles)
        if curving := triangles.shape.hull(triangles.polygon[self._index]):
            corners = curving(np.arange(len(corners)), corners)
        return np.array([corners.real.T, corners.imag.T])

    def _input_ranges(self, datum: Datum) -> dict[str, tuple[Reals, Reals]]:
        ranges: dict[str, Any] = {}
        for pieces, cloud in self.blocks(_PROBE_DEGREE) if datum.inputs else ():
            for name, values in datum.inputs(cloud).items():  # type: ignore[misc]
                low, high = widened(cloud.rows(values))
                margin = datum.margins[name][cloud.index] if datum.margins else 0
                ends = ranges.setdefault(name, np.empty((2, *low.shape[:-1], len(self._index))))
                ends[..., pieces] = low - margin, high + margin
        return ranges

    def _enclosed(
        self, datum: Datum, formulas: list[Formula], inputs: Any, factor: Any = None
    ) -> Iterator[tuple[Indices, list[Range]]]:
        keys = self.pieces.owner if self.on_sides else self.triangles.polygon[self._index]
        hull, numbers = self.hull(factor), datum.index[keys]
        for number in np.unique(numbers):
            for part in chunks(len(chosen := np.flatnonzero(numbers == number)), 2):
                own = chosen[part]
                given = _SOME_INPUTS | {name: ends[..., own] for name, ends in inputs.items()}
                if datum.enclosures and (enclosure := datum.enclosures[number]):
                    yield own, [enclosure(self._index[own], *given["t"])]
                    continue
                at_axis = self.at_axis[:, self._index[own]]
                yield own, enclose(formulas[number], hull[..., own], given, at_axis).ranges

    def is_rough(self, datum: Datum, follows_inputs: bool = False) -> Mask:
        """Tell on which pieces a datum is rough: in x, or in its other inputs too."""
        rough = np.zeros(len(self.pieces.owner), dtype=bool)
        if follows_inputs or datum.depends_on_x:
            inputs = self._input_ranges(datum) if follows_inputs else {}
            for own, ranges in self._enclosed(datum, datum.shapes, inputs):
                for found in ranges:
                    rough[own] |= np.asarray(found.rough, dtype=bool)
        return rough

    def ranges(self, datum: Datum, factor: Any = None) -> Range:
        """Enclose a datum's values as (components, pieces)."""
        low, high = np.empty((2, len(datum.values[0].outputs), len(self.pieces.owner)))
        for own, ranges in self._enclosed(datum, datum.values, self._input_ranges(datum), factor):
            for k, found in enumerate(ranges):
                low[k, own], high[k, own] = found.low, found.high
        return Range(low, high)

    @property
    def is_at_a_point(self) -> Mask:
        """Whether each piece was followed as far as those around a single point are."""
        return self.sizes <= self.depth.at_a_point

    def doubts(self, datum: Datum) -> tuple[Range, Mask]:
        """Return a datum's ranges, with the pieces on which it is rough, and those with a pole.

        For the smallest pieces, a pole nearby counts too.
        """
        rough = self.is_rough(datum, datum.follows_inputs)
        if not rough.any():
            return Range((), (), rough), rough
        # A pole on a piece's border counts, unless that is an axis.
        factor = np.where(self.at_axis[:, self._index, None].any(axis=0), self._shrinking(), 1)
        factor[self.is_at_a_point] = _AROUND_A_POLE
        low, high, _ = self.ranges(datum, factor)
        is_bounded = np.isfinite(high - low).all(axis=0)
        for own, ranges in self._enclosed(datum, datum.shapes, self._input_ranges(datum), factor):
            for found in ranges:
                is_bounded[own] &= np.isfinite(found.width)
        return Range(low, high, rough), rough & ~is_bounded

    def blocks(self, degree: int, more: int = 0) -> Iterator[Block]:
        """Yield a rule of this degree, raised by `more`. A block's pieces are all of one kind."""
        is_kept = len(self.pieces.owner) * (degree + more + 2) ** 2 <= 4 * _KEPT_POINTS
        for number, (chosen, highest, are_whole) in enumerate(self._kinds):
            own_degree = min(degree, highest) + more
            parts = chunks(len(chosen), len(rule(own_degree)[0]))
            blocks = (
                Block(chosen[part], self._cloud(chosen[part], own_degree, are_whole))
                for part in parts
            )
            if is_kept and (number, own_degree) not in self._blocks:
                self._blocks[number, own_degree] = list(blocks)
            yield from self._blocks.get((number, own_degree), blocks)

    def closed_blocks(self, degree: int) -> Iterator[Block]:
        """Yield a rule with points on the borders of the pieces that may hold a kink.

        A kink can cut off a sliver that no inner point lies in.
        """
        if self.may_kink is None:
            return
        flagged = np.zeros(len(self.pieces.owner), dtype=bool)
        for pieces, cloud in self.blocks(_PROBE_DEGREE):
            flagged[pieces] = self.may_kink(cloud)
        for chosen, highest, are_whole in self._kinds:
            own, closed = chosen[flagged[chosen]], closed_rule(min(degree, highest))
            for part in chunks(len(own), len(closed[0])):
                yield Block(own[part], self._cloud_of(own[part], *closed, are_whole=are_whole))

    def clouds(self, degree: int, more: int = 0) -> Iterator[Cloud]:
        """Yield the clouds of `blocks`."""
        return (block.cloud for block in self.blocks(degree, more))

    @cached_property
    def _kinds(self) -> list[tuple[Indices, int, bool]]:
        """Pieces that share a rule, its highest degree, and whether they are whole triangles."""
        _, corners, rough = self.pieces
        is_whole = is_small = np.zeros(len(rough), dtype=bool)
        if not self.on_sides:
            is_whole, is_small = (
                (corners == CORNERS).all(axis=1),
                _diameters(corners) < _SMALL_PIECE,
            )
        kinds = [
            (~rough & is_whole, _ANY_DEGREE, True),
            (~rough & ~is_whole & ~is_small, _ANY_DEGREE, False),
            (~rough & is_small, _SMALL_DEGREE, False),
            (rough & ~is_small, _ANY_DEGREE, False),
            (rough & is_small, _ROUGH_DEGREE, False),
        ]
        return [(np.flatnonzero(mask), highest, whole) for mask, highest, whole in kinds]

    def _cloud(self, pieces: Indices, degree: int, are_whole: bool) -> Cloud:
        triangles, owner = self.triangles, self.pieces.owner[pieces]
        if self.on_sides:
            (along, weights), ends = gauss_rule(degree // 2 + 1), self.pieces.corners[pieces].real
            length = np.diff(ends)
            return SideCloud(triangles, owner, ends[:, :1] + length * along, length * weights)
        if are_whole:
            return Cloud(triangles, owner, *rule(degree), triangles.widest.values(degree))
        return self._cloud_of(pieces, *rule(degree), are_whole=False)

    def _cloud_of(
        self, pieces: Indices, points: Points, weights: Reals, *, are_whole: bool
    ) -> Cloud:
        owner = self.pieces.owner[pieces]
        if are_whole:
            basis = dubiner(self.triangles.widest.degree + 1, points.real, points.imag)
            return Cloud(self.triangles, owner, points, weights, basis)
        first, second, third = self.pieces.corners[pieces].T[:, :, None]
        a, b = second - first, third - first
        local = first + a * points.real + b * points.imag
        return Cloud(self.triangles, owner, local, np.abs(cross(a, b)) * weights)


def widened(samples: Reals) -> tuple[Reals, Reals]:
    """Take a polynomial to range twice as widely as a probe's samples (..., points) do."""
    low, high = samples.min(axis=-1), samples.max(axis=-1)
    return low - (high - low) / 2, high + (high - low) / 2


def whole(owners: Indices, corners: Points) -> Pieces:
    """Return one smooth piece for each owner."""
    return Pieces(owners, np.tile(corners, (len(owners), 1)), np.zeros(len(owners), dtype=bool))


def _children(pieces: Pieces) -> Pieces:
    parents, corners = halved(np.arange(len(pieces.owner)), pieces.corners)
    return Pieces(pieces.owner[parents], corners, pieces.rough[parents])


def _diameters(corners: Points) -> Reals:
    first, second, last = corners[:, 0], corners[:, 1], corners[:, -1]
    return np.maximum(np.maximum(abs(second - first), abs(last - first)), abs(last - second))
