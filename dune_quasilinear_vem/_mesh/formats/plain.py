"""The text formats that hold points and polygons alone: OBJ, OFF and FVCA's typ2."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._base.files import decode
from dune_quasilinear_vem._mesh.checks import Draft
from dune_quasilinear_vem._mesh.lists import draft_from_lists


@dataclass(frozen=True)
class _Line:
    number: int
    words: list[str]

    def fault(self, expected: str) -> InputError:
        found = " ".join(self.words)
        return InputError(f"line {self.number}: expected {expected}, found {found!r:.60}")

    def rest(self) -> "_Line":
        return _Line(self.number, self.words[1:])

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


def _lines(data: bytes) -> Iterator[_Line]:
    for number, line in enumerate(decode(data).split("\n"), 1):
        if words := line.partition("#")[0].split():
            yield _Line(number, words)


def _take(lines: Iterator[_Line], count: int, what: str) -> list[_Line]:
    taken = [line for _, line in zip(range(count), lines, strict=False)]
    if len(taken) < count:
        raise InputError(f"the file is cut short: it holds {len(taken)} of {count} {what}")
    return taken


def _draft(points: list[list[float]], polygons: list[list[int]], lines: list[_Line]) -> Draft:
    if not points:
        raise InputError("the file has no vertices")
    return draft_from_lists(points, polygons, lambda i: f"cell {i} (line {lines[i].number})")


def read_obj(data: bytes) -> Draft:
    """Read Wavefront OBJ. Its groups become regions."""
    points: list[list[float]] = []
    polygons: list[list[int]] = []
    faces, groups = [], []
    regions: dict[str, list[int]] = {}
    for line in _lines(re.sub(rb"\\\r?\n", b" ", data)):
        if line.words[0] == "v":
            points.append(line.rest().point(3))
        elif line.words[0] == "g":
            groups = line.words[1:]
        elif line.words[0] == "f":
            words = [word.partition("/")[0] for word in line.words[1:]]
            indices = _Line(line.number, words).integers(len(words), "vertex indices")
            for name in groups:
                regions.setdefault(name, []).append(len(polygons))
            polygons.append([i - 1 if i >= 0 else len(points) + i for i in indices])
            faces.append(line)
    draft = _draft(points, polygons, faces)
    draft.regions = {name: np.array(members) for name, members in regions.items()}
    return draft


def read_off(data: bytes) -> Draft:
    """Read Geomview's OFF."""
    lines = _lines(data)
    (header,) = _take(lines, 1, "header lines")
    if header.words[0].upper().endswith("OFF"):
        header = header.rest() if header.words[1:] else _take(lines, 1, "lines of counts")[0]
    vertex_count, face_count = header.integers(2, "the numbers of vertices and faces")
    points = [line.point(3) for line in _take(lines, vertex_count, "vertices")]
    faces = _take(lines, face_count, "faces")
    if (extra := next(lines, None)) is not None:
        raise extra.fault(f"the end of the file after {face_count} faces")
    return _draft(points, [line.counted_polygon(0) for line in faces], faces)


def read_typ2(data: bytes) -> Draft:
    """Read the format of the FVCA benchmarks, with one list of cells or one for each size."""
    sizes = {"triangles": 3, "quadrangles": 4, "pentagons": 5, "hexagons": 6, "cells": None}
    lines = _lines(data)

    def section(title: _Line) -> list[_Line]:
        counted = title.rest() if title.words[1:] else _take(lines, 1, "lines of counts")[0]
        (count,) = counted.integers(1, f"the number of {title.words[0].lower()}")
        return _take(lines, count, title.words[0].lower())

    (title,) = _take(lines, 1, "header lines")
    if title.words[0].lower() != "vertices":
        raise title.fault("'Vertices'")
    points = [line.point(2) for line in section(title)]
    polygons, cells = [], []
    for title in lines:
        if not title.words[0][0].isalpha():
            raise title.fault("the title of a section")
        if title.words[0].lower() not in sizes:
            break  # edges and centres follow from the cells
        size = sizes[title.words[0].lower()]
        for line in section(title):
            counted = _Line(line.number, [str(size), *line.words]) if size else line
            polygons.append(counted.counted_polygon(1))
            cells.append(line)
    return _draft(points, polygons, cells)
