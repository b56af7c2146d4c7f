"""The curves and labels of a model, in metres, with its groups moved."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Mask, Points
from dune_quasilinear_vem._base.errors import unknown
from dune_quasilinear_vem._devices.femm.file import FemFile, Line
from dune_quasilinear_vem._devices.femm.motions import Motion
from dune_quasilinear_vem._mesh.drawings.strokes import Strokes

_EXTERNAL, _DEFAULT = 1, 2  # a label's flags


class Curve(NamedTuple):
    """A segment or an anticlockwise arc. `boundary` counts from 0, and is -1 for none."""

    start: complex
    end: complex
    angle: float
    boundary: int
    line: Line
    motion: Motion = Motion()

    def moved(self, motion: Motion) -> "Curve":
        """Return its image."""
        start, end = (self.end, self.start) if motion.mirrors else (self.start, self.end)
        return self._replace(start=motion(start), end=motion(end), motion=self.motion.then(motion))


class Label(NamedTuple):
    """A block label, or a hole. `material` and `circuit` count from 0, and are -1 for none."""

    point: complex
    line: Line
    group: int
    is_hole: bool = False
    material: int = -1
    circuit: int = -1
    degrees: float = 0.0  # of the magnetisation, unless the line has a formula
    turns: float = 1.0
    is_external: bool = False
    is_default: bool = False
    motion: Motion = Motion()

    def moved(self, motion: Motion) -> "Label":
        """Return its image."""
        return self._replace(point=motion(self.point), motion=self.motion.then(motion))


class Pin(NamedTuple):
    """A point with a property."""

    point: complex
    property: int
    line: Line


@dataclass(frozen=True)
class Sketch:
    """The block labels come first, in the file's order."""

    curves: list[Curve]
    labels: list[Label]
    pins: list[Pin]

    @property
    def strokes(self) -> Strokes:
        return strokes_of(self.curves)

    def moved(self, motion: Motion, holds: Callable[[Points], Mask]) -> "Sketch":
        """Move all that lies in some part of the plane."""
        curves = zip(self.curves, holds(self.strokes.at(0.5)), strict=True)
        labels = zip(self.labels, holds(np.array([own.point for own in self.labels])), strict=True)
        pins = zip(self.pins, holds(np.array([pin.point for pin in self.pins])), strict=True)
        return replace(
            self,
            curves=[own.moved(motion) if is_in else own for own, is_in in curves],
            labels=[own.moved(motion) if is_in else own for own, is_in in labels],
            pins=[pin._replace(point=motion(pin.point)) if is_in else pin for pin, is_in in pins],
        )


def strokes_of(curves: list[Curve]) -> Strokes:
    """Return curves as arrays."""
    start, end, angle = np.array([own[:3] for own in curves], dtype=complex).reshape(-1, 3).T
    return Strokes(start, end, angle.real)


class _Drawn(NamedTuple):
    """A curve between two numbered points."""

    ends: tuple[int, int]
    angle: float
    boundary: int
    group: int
    line: Line


def sketch_of(model: FemFile, unit: float, moves: Mapping[int, Motion]) -> Sketch:
    """Read the tables. As in FEMM, a curve takes its ends along, and other curves stretch."""
    rows = model.tables["numpoints"]
    points, groups, properties = [], [], []
    for line in rows:
        x, y, given, group = _padded(line, [0, 0, 0, 0])
        points.append(complex(x, y) * unit)
        groups.append(line.whole("the group", group, least=-math.inf))
        properties.append(_index(line, "the point property", given, model, "pointprops"))
    drawn = [_segment(line, model) for line in model.tables["numsegments"]]
    drawn += [_arc(line, model) for line in model.tables["numarcsegments"]]
    labels = [_label(line, model, unit) for line in model.tables["numblocklabels"]]
    labels += [_hole(line, unit) for line in model.tables.get("numholes", [])]

    known = {*groups, *(own.group for own in drawn), *(own.group for own in labels)}
    for group in moves.keys() - known:
        raise unknown("group", str(group), map(str, known))
    motions = [moves.get(group, Motion()) for group in groups]
    for own in (own for own in drawn if own.group in moves):
        motions[own.ends[0]] = motions[own.ends[1]] = moves[own.group]
    points = [motion(point) for motion, point in zip(motions, points, strict=True)]
    return Sketch(
        [
            Curve(points[a], points[b], angle, boundary, line, moves.get(group, Motion()))
            for (a, b), angle, boundary, group, line in drawn
            if points[a] != points[b]
        ],
        [own.moved(moves.get(own.group, Motion())) for own in labels],
        [Pin(*own) for own in zip(points, properties, rows, strict=True) if own[1] >= 0],
    )


def _padded(line: Line, defaults: Sequence[float]) -> list[float]:
    numbers = line.numbers(1)[: len(defaults)]
    return numbers + [float(value) for value in defaults[len(numbers) :]]


def _index(line: Line, what: str, value: float, model: FemFile, key: str) -> int:
    return line.whole(what, value, len(model.lists[key]) + 1) - 1


def _ends(line: Line, model: FemFile, first: float, second: float) -> tuple[int, int]:
    count = len(model.tables["numpoints"])
    return line.whole("a point's index", first, count), line.whole("a point's index", second, count)


def _segment(line: Line, model: FemFile) -> _Drawn:
    first, second, _size, boundary, _hidden, group = _padded(line, [0] * 6)
    index = _index(line, "the boundary", boundary, model, "bdryprops")
    return _Drawn(_ends(line, model, first, second), 0.0, index, int(group), line)


def _arc(line: Line, model: FemFile) -> _Drawn:
    first, second, degrees, _step, boundary, _hidden, group = _padded(line, [0] * 7)
    if not 0 < degrees < 360:
        raise line.error(f"an arc must turn through 0 to 360 degrees, not {degrees:g}")
    index = _index(line, "the boundary", boundary, model, "bdryprops")
    return _Drawn(_ends(line, model, first, second), math.radians(degrees), index, int(group), line)


def _label(line: Line, model: FemFile, unit: float) -> Label:
    x, y, material, _size, circuit, degrees, group, turns, flags = _padded(line, [0] * 7 + [1, 0])
    bits = line.whole("the flag", flags, 4)
    return Label(
        complex(x, y) * unit,
        line,
        line.whole("the group", group, least=-math.inf),
        material=_index(line, "the material", max(material, 0.0), model, "blockprops"),
        circuit=_index(line, "the circuit", circuit, model, "circuitprops"),
        degrees=degrees,
        turns=turns,
        is_external=bool(bits & _EXTERNAL),
        is_default=bool(bits & _DEFAULT),
    )


def _hole(line: Line, unit: float) -> Label:
    x, y, group = _padded(line, [0, 0, 0])
    return Label(complex(x, y) * unit, line, int(group), is_hole=True)
