"""Text files as numbered lines of words."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._base.files import decode
from dune_quasilinear_vem._mesh.mending.draft import Draft
from dune_quasilinear_vem._mesh.mending.lists import draft_from_lists


@dataclass(frozen=True)
class Line:
    """A line that is not empty, without its comment."""

    number: int
    words: list[str]

    def fault(self, expected: str) -> InputError:
        found = " ".join(self.words)
        return InputError(f"line {self.number}: expected {expected}, found {found!r:.60}")

    def numbers(self, count: int, what: str) -> list[float]:
        """Return the first words as numbers."""
        try:
            numbers = [float(word) for word in self.words[:count]]
        except ValueError:
            numbers = []
        if len(numbers) < count or not np.isfinite(numbers).all():
            raise self.fault(what)
        return numbers

    def rest(self) -> "Line":
        return Line(self.number, self.words[1:])

    def point(self, dimensions: int) -> list[float]:
        try:  # Fortran writes exponents with a D
            point = [float(word.upper().replace("D", "E")) for word in self.words[:dimensions]]
        except ValueError:
            point = []
        if len(point) < 2 or not np.isfinite(point).all():
            raise self.fault("the finite coordinates of a vertex")
        return point + [0.0] * (dimensions - len(point))

    def integers(self, count: int, what: str) -> list[int]:
        words = self.words[:count]
        if not 0 < len(words) == count or not all(re.fullmatch(r"-?\d{1,15}", w) for w in words):
            raise self.fault(what)
        return [int(word) for word in words]

    def counted_polygon(self, first_index: int) -> list[int]:
        (count,) = self.integers(1, "a number of vertices")
        return [i - first_index for i in self.rest().integers(count, f"{count} vertex indices")]


def lines_of(data: bytes, comment: str = "#") -> Iterator[Line]:
    """Yield the lines that have words."""
    for number, line in enumerate(decode(data).split("\n"), 1):
        if words := line.partition(comment)[0].split():
            yield Line(number, words)


def take(lines: Iterator[Line], count: int, what: str) -> list[Line]:
    """Return the next lines."""
    taken = [line for _, line in zip(range(count), lines, strict=False)]
    if len(taken) < count:
        raise InputError(f"the file is cut short: it holds {len(taken)} of {count} {what}")
    return taken


def draft_from_lines(
    points: list[list[float]], polygons: list[list[int]], lines: list[Line]
) -> Draft:
    """Return a draft whose messages name the lines of its polygons."""
    if not points:
        raise InputError("the file has no vertices")
    return draft_from_lists(points, polygons, lambda i: f"cell {i} (line {lines[i].number})")
