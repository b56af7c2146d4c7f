"""VTK's legacy files (.vtk), text and binary, in all versions up to 5.1."""

import re
from typing import Any
from urllib.parse import unquote_to_bytes

import numpy as np
from numpy.typing import NDArray

from dune_quasilinear_vem._base.arrays import Indices
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._base.files import decode
from dune_quasilinear_vem._mesh.formats import vtk_cells
from dune_quasilinear_vem._mesh.formats.vtk_cells import Arrays, Grid
from dune_quasilinear_vem._mesh.mending.lists import CONVERTING

_TYPES = {
    "char": "i1", "signed_char": "i1", "unsigned_char": "u1", "short": "i2", "unsigned_short": "u2",
    "int": "i4", "unsigned_int": "u4", "long": "i8", "unsigned_long": "u8", "vtkidtype": "i4",
    "float": "f4", "double": "f8", "vtktypefloat32": "f4", "vtktypefloat64": "f8", "bit": "u1",
    **{f"vtktype{u}int{8 * n}": f"{u or 'i'}{n}" for u in ("", "u") for n in (1, 2, 4, 8)},
}  # fmt: skip
# In the order of their cell data. An unstructured grid lists its types itself.
_LISTS = {
    "CELLS": None,
    "VERTICES": vtk_cells.POLY_VERTEX,
    "LINES": vtk_cells.POLY_LINE,
    "POLYGONS": vtk_cells.POLYGON,
    "TRIANGLE_STRIPS": vtk_cells.STRIP,
}
_COMPONENTS = {
    "VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6,
    "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1, "EDGE_FLAGS": 1, "PROCESS_IDS": 1,
}  # fmt: skip
_LINE = re.compile(rb"\s*([^\n]*)\n?")


class _Stream:
    """Lines of keywords, each followed by its values."""

    def __init__(self, data: bytes) -> None:
        head = re.match(rb"(?i)\s*# vtk[^\r\n]*(\r\n|\r|\n)[^\r\n]*\s+(ASCII|BINARY)", data)
        if head is None:
            raise InputError("expected `# vtk DataFile`, a title, and then ASCII or BINARY")
        self.binary, self._at, self._components = head[2].upper() == b"BINARY", 0, 1
        self._data = data[head.end() :]
        if not self.binary:
            self._data = self._data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a")

    def line(self) -> list[str]:
        """Return the next words, or none at the end. Metadata end with an empty line."""
        while True:
            found: Any = _LINE.match(self._data, self._at)
            self._at, words = found.end(), decode(found[1]).split()
            if words != ["METADATA"]:
                return words
            self._skip_metadata()

    def _skip_metadata(self) -> None:
        while words := self._raw_line().split():
            if words[0] == b"COMPONENT_NAMES":  # an unnamed component has an empty line
                for _ in range(min(self._components, len(self._data) - self._at)):
                    self._raw_line()

    def _raw_line(self) -> bytes:
        end = self._data.find(b"\n", self._at)
        end = len(self._data) if end < 0 else end
        line, self._at = self._data[self._at : end], min(end + 1, len(self._data))
        return line

    def follows(self, keyword: bytes) -> bool:
        """Tell whether the next line begins with this keyword."""
        return self._data[self._at : self._at + 99].lstrip().upper().startswith(keyword)

    def values(self, kind: str, tuples: int, components: int = 1) -> NDArray[Any]:
        """Return the next values, flat."""
        kind, count, self._components = kind.lower(), tuples * components, components
        if not 0 <= count <= 8 * (len(self._data) - self._at):
            raise InputError("a header claims more than the file holds")
        if kind in ("string", "utf8_string", "variant"):
            return np.array([self._text(kind) for _ in range(count)], dtype=str)
        if kind not in _TYPES:
            raise InputError(f"arrays of the type {kind:.40} are not supported")
        dtype = np.dtype(">" + _TYPES[kind])
        if kind == "bit" and self.binary:
            return np.unpackbits(np.frombuffer(self._bytes(-(-count // 8)), dtype))[:count]
        if self.binary:
            return np.frombuffer(self._bytes(count * dtype.itemsize), dtype)
        words = self._data[self._at :].split(maxsplit=count)
        self._at = len(self._data) - (len(words.pop()) if len(words) > count else 0)
        if len(words) < count:
            raise InputError("the file is cut short, or a header claims more than it holds")
        numbers = np.array(words, dtype=float)
        return numbers.astype(dtype) if dtype.kind == "f" else numbers

    def _bytes(self, count: int) -> bytes:
        self._at += count
        if self._at > len(self._data):
            raise InputError("the file is cut short, or a header claims more than it holds")
        return self._data[self._at - count : self._at]

    def _text(self, kind: str) -> str:
        if not self.binary or kind == "variant":
            return _unquoted(decode(self._raw_line()))
        # The top two bits say how many bytes the length takes.
        width = 8 >> (self._data[self._at] >> 6)
        return decode(self._bytes(int.from_bytes(self._bytes(width)) % (1 << (8 * width - 2))))


def _unquoted(word: str) -> str:
    return decode(unquote_to_bytes(word))


def read(data: bytes) -> Grid:
    """Read an unstructured grid or polygonal data."""
    stream = _Stream(data)
    dataset = [word.upper() for word in stream.line()]
    if dataset[:1] != ["DATASET"] or len(dataset) < 2:
        raise InputError("the file is cut short or has no DATASET")
    if dataset[1] not in ("UNSTRUCTURED_GRID", "POLYDATA"):
        raise InputError(f"VTK's {dataset[1]:.40} data sets are not supported; {CONVERTING}")
    try:
        return _sections(stream)
    except InputError:
        raise
    except (ValueError, LookupError) as error:
        raise InputError(f"the file is cut short or damaged ({error!s:.80})") from None


def _sections(stream: _Stream) -> Grid:
    groups: dict[str, Arrays] = {"FIELD": {}, "CELL_DATA": {}, "POINT_DATA": {}, "GEOMETRY": {}}
    lists, group, size = {}, groups["FIELD"], 0
    while words := stream.line():
        key = words[0].upper()
        if key == "POINTS":
            groups["GEOMETRY"][key] = stream.values(words[2], int(words[1]), 3).reshape(-1, 3)
        elif key == "CELL_TYPES":
            groups["GEOMETRY"][key] = stream.values("int", int(words[1]))
        elif key in _LISTS:
            lists[key] = _cell_list(stream, int(words[1]), int(words[2]))
        elif key in ("CELL_DATA", "POINT_DATA"):
            group, size = groups[key], int(words[1])
        else:
            group.update(_attribute(stream, key, words, size))
    present = [key for key in _LISTS if key in lists]
    if not present:
        raise InputError("the file is cut short or has no cells")
    geometry = groups["GEOMETRY"]
    types = [
        np.full(len(lists[k][0]), _LISTS[k]) if _LISTS[k] else geometry["CELL_TYPES"]
        for k in present
    ]
    counts, nodes = (np.concatenate([lists[key][part] for key in present]) for part in (0, 1))
    kinds = vtk_cells.whole("CELL_TYPES", np.concatenate(types))
    return Grid(geometry["POINTS"], kinds, counts, nodes, groups["CELL_DATA"], groups["FIELD"])


def _cell_list(stream: _Stream, rows: int, length: int) -> tuple[Indices, Indices]:
    """Return each cell's number of points, and all their indices."""
    if stream.follows(b"OFFSETS"):
        offsets = vtk_cells.whole("OFFSETS", stream.values(stream.line()[1], rows))
        nodes = stream.values(stream.line()[1], length)
        return np.diff(offsets), vtk_cells.whole("CONNECTIVITY", nodes)
    # Before version 5, each cell begins with its count.
    flat = vtk_cells.whole("the cells", stream.values("int", length))
    listed, heads, at = flat.tolist(), [], 0
    while at < length and listed[at] >= 0:
        heads.append(at)
        at += listed[at] + 1
    if (len(heads), at) != (rows, length):
        raise InputError(f"the header claims {rows} cells, which do not fit their list")
    return flat[heads], np.delete(flat, heads)


def _attribute(stream: _Stream, key: str, words: list[str], size: int) -> Arrays:
    colour = "unsigned_char" if stream.binary else "float"
    if key == "FIELD":
        headers = (stream.line() for _ in range(int(words[2])))
        return {
            _unquoted(h[0]): stream.values(h[3], int(h[2]), int(h[1]))
            for h in headers
            if h != ["NULL_ARRAY"]
        }
    if key == "SCALARS":
        if stream.follows(b"LOOKUP_TABLE"):
            stream.line()
        values = stream.values(words[2], size, int(words[3]) if words[3:] else 1)
    elif key == "COLOR_SCALARS":  # any bytes go here, as shares of 255 in a text file
        values = np.rint(stream.values(colour, size, int(words[2])) * (1 if stream.binary else 255))
    elif key == "LOOKUP_TABLE":
        values = stream.values(colour, int(words[2]), 4)
    elif key == "TEXTURE_COORDINATES":
        values = stream.values(words[3], size, int(words[2]))
    elif key in _COMPONENTS:
        values = stream.values(words[2], size, _COMPONENTS[key])
    else:
        raise InputError(f"the section {words[0]!r:.40} is not supported, or the file is damaged")
    return {_unquoted(words[1]): values}
