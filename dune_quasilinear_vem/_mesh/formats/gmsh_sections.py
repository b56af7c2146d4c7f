"""The sections of a Gmsh file, as streams of numbers."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dune_quasilinear_vem._base.errors import InputError


class Section:
    """The numbers between $Name and $EndName. Their kinds are int, size and real."""

    def __init__(self, file: "GmshFile", name: str) -> None:
        self._name, self._types = name, file.binary_types
        self._position = 0
        self._body, first_line = file.body(name)
        if self._types is None:
            self._numbers = _parse(self._body, first_line)

    def take(self, kind: str, count: int) -> NDArray[Any]:
        """Return the next numbers. The file's size limits what a header can ask for."""
        begin = self._position
        if self._types is None:
            self._advance(count, len(self._numbers))
            values = self._numbers[begin : self._position]
        else:
            self._advance(count * self._types[kind].itemsize, len(self._body))
            values = np.frombuffer(self._body, self._types[kind], count, begin)
        if kind == "real":
            return values
        if not ((np.abs(values) < 2.0**62) & (values == np.floor(values))).all():
            raise InputError(f"${self._name} is damaged: a count or tag is no whole number")
        return values.astype(np.int64)

    def integers(self, kind: str, count: int) -> list[int]:
        """Return the next numbers as Python's."""
        return list(self.take(kind, count).tolist())

    def count_line(self) -> int:
        """Return the count that opens a section of format 2, which is text even in binary files."""
        if self._types is None:
            return self.integers("int", 1)[0]
        line = re.match(rb"\s*(\d{1,18})\r?\n", self._body)
        if line is None:
            raise InputError(f"${self._name} does not begin with a count")
        self._position = line.end()
        return int(line[1])

    def tagged_points(self, count: int) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the tags and coordinates of records `tag x y z`."""
        if self._types is None:
            table = self.take("real", 4 * count).reshape(-1, 4)
            return table[:, 0], table[:, 1:]
        record = np.dtype([("tag", self._types["int"]), ("xyz", self._types["real"], 3)])
        begin = self._position
        self._advance(count * record.itemsize, len(self._body))
        records = np.frombuffer(self._body, record, count, begin)
        return records["tag"], records["xyz"]

    def finish(self) -> None:
        """Refuse what the headers did not announce."""
        text = self._types is None
        if len(self._numbers) > self._position if text else self._body[self._position :].strip():
            raise InputError(f"${self._name} holds more than its header says")

    def _advance(self, step: int, end: int) -> None:
        if not 0 <= step <= end - self._position:
            raise InputError(f"the header of ${self._name} claims more than the file holds")
        self._position += step


class GmshFile:
    """The version and the sections of a file."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        pattern = rb"\s*(\d+(?:\.\d+)?)\s+([01])\s+([48])[ \t\r]*\n(.{0,4})"
        header = re.match(pattern, self.body("MeshFormat")[0], re.DOTALL)
        if header is None:
            raise InputError("$MeshFormat is damaged")
        self.version = float(header[1])
        if int(self.version) != 2 and self.version != 4.1:
            raise InputError(f"Gmsh format {self.version} is not supported; save as 4.1 or 2.2")
        self.binary_types: dict[str, np.dtype[Any]] | None = None
        if header[2] == b"1":
            order = ">" if header[4] == b"\0\0\0\1" else "<"
            codes = {"int": "i4", "size": f"u{int(header[3])}", "real": "f8"}
            self.binary_types = {kind: np.dtype(order + code) for kind, code in codes.items()}

    def _opening(self, name: str) -> re.Match[bytes] | None:
        return re.search(rb"\$" + name.encode() + rb"[ \t]*(?:\r?\n|\r)", self._data)

    def has(self, name: str) -> bool:
        """Tell whether the section exists."""
        return self._opening(name) is not None

    def body(self, name: str) -> tuple[bytes, int]:
        """Return a section's content and the number of its first line."""
        opening = self._opening(name)
        if opening is None:
            raise InputError(f"there is no ${name}: the file is cut short or not from Gmsh")
        end = self._data.find(b"$End" + name.encode(), opening.end())
        if end < 0:
            raise InputError(f"the file is cut short inside ${name}")
        body = self._data[opening.end() : end]
        if opening[0].endswith(b"\r"):
            body = body.replace(b"\r", b"\n")
        return body, self._data.count(opening[0][-1:], 0, opening.end()) + 1


def _parse(body: bytes, first_line: int) -> NDArray[Any]:
    numbers: list[float] = []
    for number, line in enumerate(body.split(b"\n"), first_line):
        try:
            numbers += map(float, line.split())
        except ValueError:
            found = line.strip().decode(errors="replace")
            raise InputError(f"line {number}: expected numbers, found {found!r:.60}") from None
    return np.array(numbers)
