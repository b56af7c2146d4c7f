"""Straight lines and circular arcs, many at a time."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from dune_quasilinear_vem._base.arrays import Points, Reals, as_xy, dot


class Strokes(NamedTuple):
    """Each turns through `angle` on its way, anticlockwise if that is positive."""

    start: Points
    end: Points
    angle: Reals

    @classmethod
    def joined(cls, parts: Iterable["Strokes"]) -> "Strokes":
        """Return several sets as one."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def only(self, kept: Any) -> "Strokes":
        """Return some of them."""
        return Strokes(self.start[kept], self.end[kept], self.angle[kept])

    @property
    def lengths(self) -> Reals:
        return np.abs(self.end - self.start) / np.sinc(self.angle / (2 * np.pi))

    @property
    def centres(self) -> Points:
        """The centres of the arcs. A line gets some finite point."""
        angle = np.where(self.angle == 0, np.pi, self.angle)
        return self.start - (self.end - self.start) / np.expm1(1j * angle)

    @property
    def bulges(self) -> Reals:
        """How far each one's middle is from its chord."""
        return np.abs(self.end - self.start) / 2 * np.tan(np.abs(self.angle) / 4)

    def at(self, s: Any) -> Points:
        """Return the points at these shares of the lengths. A far centre costs no digits."""
        half = self.angle / (2 * np.pi)
        share = s * np.sinc(s * half) / np.sinc(half) * np.exp(0.5j * self.angle * (s - 1))
        return self.start + (self.end - self.start) * share

    def directions(self, s: Any) -> Points:
        """Return the unit tangents."""
        chords = self.end - self.start
        return chords / np.abs(chords) * np.exp(1j * self.angle * (s - 0.5))

    def nearest(self, points: Points) -> tuple[Reals, Reals]:
        """Return the s of each stroke's point nearest to the given one, and the distance."""
        middles, tangents, lengths = self.at(0.5), self.directions(0.5), self.lengths
        seen = (points - middles) / (tangents * lengths)
        around = np.arctan2(seen.real * self.angle, 1 - seen.imag * self.angle)
        along = np.divide(around, self.angle, out=seen.real.copy(), where=self.angle != 0)
        s = np.clip(0.5 + along, 0, 1)
        return s, np.abs(self.at(s) - points)

    def winding(self, points: Points) -> Reals:
        """Return how often the strokes together go round each point."""
        points = points[:, None]
        with np.errstate(all="ignore"):  # a point on the strokes has no such number
            seen = np.angle((self.end - points) / (self.start - points))
        # From inside its circle, an arc is seen to turn its own way throughout.
        spokes, sign = self.start - self.centres, np.sign(self.angle)
        inside = (sign != 0) & (dot(points - self.start, points - self.start + 2 * spokes) < 0)
        return np.where(inside, sign * (sign * seen % (2 * np.pi)), seen).sum(axis=1) / (2 * np.pi)

    def chords(self) -> NDArray[Any]:
        """Return the chords as Shapely's lines."""
        return np.asarray(shapely.linestrings(as_xy(np.column_stack([self.start, self.end]))))

    def boxes(self, margin: Any) -> NDArray[Any]:
        """Return Shapely's boxes around the strokes."""
        pieces = 8
        xy = as_xy(self.at(np.linspace(0, 1, pieces + 1)[:, None]))
        margin = (margin + self.lengths * np.abs(self.angle) / (8 * pieces**2))[:, None]
        return np.asarray(shapely.box(*(xy.min(axis=0) - margin).T, *(xy.max(axis=0) + margin).T))
