"""Parses the text of a .fem file. Each value remembers its line."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._base.files import decode, read_bytes

_OTHER_FORMATS = {
    ".fee": "electrostatics", ".res": "electrostatics", ".feh": "heat flow", ".anh": "heat flow",
    ".fec": "current flow", ".anc": "current flow",
}  # fmt: skip
_SECTION = re.compile(r"\[(\w+)\]\s*=?\s*(.*)")
_PROPERTY = re.compile(r"<(\w+)>\s*=?\s*(.*)")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_LISTS = ("pointprops", "bdryprops", "blockprops", "circuitprops")
# The columns that each table's rows must have. Later ones may be left out.
_TABLES = {
    "numpoints": 2,
    "numsegments": 4,
    "numarcsegments": 5,
    "numholes": 2,
    "numblocklabels": 6,
}
_LARGEST = 1e60
_UNITS = {
    "inches": 0.0254, "millimeters": 1e-3, "centimeters": 1e-2, "meters": 1.0, "mils": 2.54e-5,
    "microns": 1e-6, "micrometers": 1e-6,
}  # fmt: skip


class Line(NamedTuple):
    """Some text, and where it stands."""

    text: str
    number: int

    def error(self, fault: str) -> InputError:
        """Return an error that names the line."""
        return InputError(f"line {self.number}: {fault}")

    def numbers(self, least: int) -> list[float]:
        """Return the numbers in front of any text in quotes."""
        words = self.text.partition('"')[0].split()
        if len(words) < least or not all(_NUMBER.fullmatch(word) for word in words):
            wanted = "a number is" if least == 1 else f"{least} numbers or more are"
            raise self.error(f"{wanted} needed, not {self.text!r:.60}")
        if not all(abs(float(word)) < _LARGEST for word in words):
            raise self.error(f"a number is too large in {self.text!r:.60}")
        return [float(word) for word in words]

    def whole(self, what: str, value: float, end: float = math.inf, least: float = 0) -> int:
        """Return one of the line's numbers, which must be a count, or an index below `end`."""
        if not (value.is_integer() and least <= value < end):
            known = f"from {least:g} to {end - 1:g}" if end < math.inf else "a whole number"
            raise self.error(f"{what} is {value:g}, but must be {known}")
        return int(value)

    @property
    def quoted(self) -> str:
        return self.text.partition('"')[2].rpartition('"')[0]


@dataclass
class Properties:
    """The head of the file, or one point property, boundary, material or circuit."""

    start: Line
    lines: dict[str, Line] = field(default_factory=dict)  # by key, in lower case
    curve: list[Line] = field(default_factory=list)

    def number(self, key: str, default: float = 0.0) -> float:
        """Return a value that is one number."""
        if key not in self.lines:
            return default
        first, *more = self.lines[key].numbers(1)
        if more:
            raise self.lines[key].error(f"one number is needed, not {self.lines[key].text!r:.60}")
        return first

    def choice(self, key: str, count: int) -> int:
        """Return a value that is one of some codes from 0 on."""
        return self.at(key).whole(key, self.number(key), count)

    def word(self, key: str, known: list[str]) -> str:
        """Return a value that is one of some words. The first is the default."""
        found = self.lines[key].text.lower() if key in self.lines else known[0]
        if found not in known:
            raise self.at(key).error(f"{found!r:.40} is none of {', '.join(known)}")
        return found

    def at(self, key: str) -> Line:
        """Return the line of a value, or else the first."""
        return self.lines.get(key, self.start)

    @property
    def name(self) -> str:
        line = next((v for key, v in self.lines.items() if key.endswith("name")), self.start)
        return line.quoted if '"' in line.text else line.text


class Frame:
    """The coordinates in which a model's formulas are written."""

    def __init__(self, head: Properties) -> None:
        self.unit = _UNITS[head.word("lengthunits", list(_UNITS))]
        self.is_polar = head.word("coordinates", ["cartesian", "polar"]) == "polar"


class FemFile(NamedTuple):
    """The lists and tables are by their keys, in lower case."""

    head: Properties
    lists: dict[str, list[Properties]]
    tables: dict[str, list[Line]]


def is_model(path: Path) -> bool:
    """Tell whether a file is named like one of FEMM's."""
    return path.suffix.lower() in (".fem", ".ans", *_OTHER_FORMATS)


def parse(path: Path) -> FemFile:
    """Read a model, up to any solution behind it."""
    if kind := _OTHER_FORMATS.get(path.suffix.lower()):
        raise InputError(f"this is FEMM's format for {kind}; only .fem and .ans can be read")
    rows = enumerate(decode(read_bytes(path)).split("\n"), 1)
    lines = (Line(text.strip(), number) for number, text in rows if text.strip())
    found = FemFile(Properties(Line("", 1)), {key: [] for key in _LISTS}, {})
    for line in lines:
        if not (match := _SECTION.fullmatch(line.text)):
            if not found.head.lines:
                raise InputError("this is no FEMM model: those begin with [Format]")
            raise line.error(f"{line.text!r:.60} stands where a key in brackets is due")
        key, value = match[1].lower(), Line(match[2], line.number)
        if key == "solution":
            break
        if key in found.head.lines:
            raise line.error(f"[{match[1]}] comes a second time")
        found.head.lines[key] = value
        if key in _LISTS:
            found.lists[key] = [_properties(lines, value) for _ in _counted(value)]
        elif key in _TABLES:
            found.tables[key] = [_row(lines, value, _TABLES[key]) for _ in _counted(value)]
        elif key == "conductorprops":
            raise line.error("conductors belong to FEMM's other formats; only magnetics is read")
        elif key == "format" and not 4 <= found.head.number(key) < 5:
            raise line.error(f"format {value.text:.20} is not that of FEMM 4's magnetics, 4.0")
    for key in ("Format", "NumPoints", "NumSegments", "NumArcSegments", "NumBlockLabels"):
        if key.lower() not in found.head.lines:
            raise InputError(f"[{key}] is missing; is the file cut short?")
    return found


def _counted(line: Line) -> range:
    return range(line.whole("the count", line.numbers(1)[0]))


def _next(lines: Iterator[Line], heading: Line) -> Line:
    line = next(lines, None)
    if line is None or line.text.startswith("["):
        raise heading.error(f"{heading.text:.20} entries are announced, but fewer follow")
    return line


def _row(lines: Iterator[Line], heading: Line, columns: int) -> Line:
    line = _next(lines, heading)
    line.numbers(columns)
    return line


def _properties(lines: Iterator[Line], heading: Line) -> Properties:
    found = Properties(_next(lines, heading))
    if not found.start.text.lower().startswith("<begin"):
        raise found.start.error(f"{found.start.text!r:.60} stands where <Begin...> is due")
    while not (line := _next(lines, heading)).text.lower().startswith("<end"):
        match = _PROPERTY.fullmatch(line.text)
        if not match or match[1].lower() in found.lines or match[1].lower().startswith("begin"):
            raise line.error(f"{line.text!r:.60} stands where a new property or <End...> is due")
        value = found.lines[match[1].lower()] = Line(match[2], line.number)
        if match[1].lower() == "bhpoints":
            found.curve = [_row(lines, value, 2) for _ in _counted(value)]
    return found
