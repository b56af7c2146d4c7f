"""VTK's XML files: unstructured grids (.vtu) and polygonal data (.vtp)."""

import base64
import binascii
import lzma
import re
import zlib
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any
from xml.etree import ElementTree

import lz4.block
import numpy as np
from numpy.typing import NDArray

from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._base.files import decode
from dune_quasilinear_vem._mesh.formats import vtk_cells
from dune_quasilinear_vem._mesh.formats.vtk_cells import Arrays, Grid
from dune_quasilinear_vem._mesh.mending.lists import CONVERTING

_TYPES = {"Float32": "f4", "Float64": "f8"} | {
    f"{name}{8 * size}": f"{code}{size}"
    for name, code in (("Int", "i"), ("UInt", "u"))
    for size in (1, 2, 4, 8)
}
_EXPANDERS: dict[str, Callable[[bytes, int], bytes]] = {
    "vtkZLibDataCompressor": lambda block, size: zlib.decompressobj().decompress(block, size),
    "vtkLZMADataCompressor": lambda block, size: lzma.LZMADecompressor().decompress(block, size),
    # LZ4 shrinks nothing to less than a 255th.
    "vtkLZ4DataCompressor": lambda block, size: lz4.block.decompress(
        block, min(size, 256 * len(block))
    ),
}
# In the order of their cell data.
_POLYDATA = {
    "Verts": vtk_cells.POLY_VERTEX,
    "Lines": vtk_cells.POLY_LINE,
    "Polys": vtk_cells.POLYGON,
    "Strips": vtk_cells.STRIP,
}
_MOST_BYTES_EACH, _SPARE_BYTES = 10**4, 10**8  # of an array: for each point or cell, and beside
_DAMAGE = (ValueError, KeyError, OverflowError, zlib.error, lzma.LZMAError, lz4.block.LZ4BlockError)


def read(data: bytes) -> Grid:
    """Read all pieces, with their cell arrays and the field arrays."""
    try:
        file = _File(data)
        kind = file.root.get("type", "")
        if kind not in ("UnstructuredGrid", "PolyData"):
            raise InputError(f"VTK's {kind or 'empty'} data sets are not supported; {CONVERTING}")
        pieces = [_piece(file, piece) for piece in file.root.iterfind(f"{kind}/Piece")]
        grid = vtk_cells.joined(pieces)
        if sum(len(piece.types) > 0 for piece in pieces) == 1:  # else their indices mean nothing
            grid.fields = file.arrays(file.root.find(f"{kind}/FieldData"))
    except InputError:
        raise
    except (ElementTree.ParseError, LookupError, binascii.Error, *_DAMAGE) as error:
        raise InputError(f"the file is cut short or damaged ({error!s:.80})") from None
    return grid


def _piece(file: "_File", piece: ElementTree.Element) -> Grid:
    size = int(piece.attrib["NumberOfPoints"])
    points = np.zeros((0, 3))
    if size:
        element = piece.findall("Points/*")[0]
        points = file.array(element).reshape(size, int(element.get("NumberOfComponents", 3)))
    types, counts, nodes = ([np.zeros(0, dtype=np.int64)] for _ in range(3))
    for tag in ("Cells", *_POLYDATA):
        if not (announced := int(piece.get(f"NumberOf{tag}", 0))):
            continue
        lists = file.arrays(piece.find(tag))
        ends = vtk_cells.whole("offsets", lists["offsets"])
        if len(ends) != announced:
            raise InputError(f"the header claims {announced} cells, but there are {len(ends)}")
        counts.append(np.diff(ends, prepend=0))
        nodes.append(vtk_cells.whole("connectivity", lists["connectivity"]))
        kinds = lists["types"] if tag == "Cells" else np.full(announced, _POLYDATA[tag])
        types.append(vtk_cells.whole("types", kinds))
    by_cell = file.arrays(piece.find("CellData"))
    return Grid(
        points, np.concatenate(types), np.concatenate(counts), np.concatenate(nodes), by_cell
    )


class _File:
    """The XML tree, and the appended data, which may be raw bytes and so no XML."""

    def __init__(self, data: bytes) -> None:
        self._appended, self._is_raw = b"", False
        if tail := re.search(rb"<AppendedData([^>]*)>\s*_", data):
            self._appended, self._is_raw = data[tail.end() :], b"raw" in tail[1]
            data = data[: tail.start()] + b"</VTKFile>"
        # The text is no longer UTF-16, whatever it declares.
        self.root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", decode(data)))
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._header = np.dtype(self._order + _TYPES[self.root.get("header_type", "UInt32")])
        self._compressor = self.root.get("compressor")
        if self._compressor and self._compressor not in _EXPANDERS:
            raise InputError(f"the compressor {self._compressor:.40} is not supported")
        counts = (
            n
            for piece in self.root.iter("Piece")
            for k, n in piece.items()
            if k.startswith("NumberOf")
        )
        self._most_bytes = _SPARE_BYTES + _MOST_BYTES_EACH * sum(map(int, counts))
        offsets = {
            int(e.attrib["offset"]) for e in self.root.iter() if e.get("format") == "appended"
        }
        self._ends = dict(pairwise([*sorted(offsets), len(self._appended)]))

    def arrays(self, group: ElementTree.Element | None) -> Arrays:
        """Return the numbers and texts of a group. Bits and variants name no material."""
        usable = [
            e for e in ([] if group is None else group) if e.get("type") in (*_TYPES, "String")
        ]
        return {element.get("Name", ""): self.array(element) for element in usable}

    def array(self, element: ElementTree.Element) -> NDArray[Any]:
        """Return one array, flat."""
        is_text = element.get("type") == "String"
        kind = np.dtype("u1" if is_text else self._order + _TYPES[element.attrib["type"]])
        text = "".join([element.text or "", *(child.tail or "" for child in element)])
        if element.get("format", "ascii") == "ascii":
            values = np.array(text.split(), dtype=float)
            values = (
                values.astype(kind)
                if kind.kind == "f"
                else vtk_cells.whole("integers", np.clip(values, -(2.0**52), 2.0**52))
            )
        else:
            values = np.frombuffer(self._content(self._stored(element, text)), kind)
        if not is_text:
            return values
        return np.array(
            [decode(s) for s in values.astype("u1").tobytes().split(b"\0")[:-1]], dtype=str
        )

    def _stored(self, element: ElementTree.Element, text: str) -> bytes:
        encoded = text.encode()
        if element.get("format") == "appended":
            offset = int(element.attrib["offset"])
            encoded = self._appended[offset : self._ends[offset]]
            if self._is_raw:
                return encoded
        # The header and the data may be encoded apart, each with its own padding.
        parts = re.findall(rb"[^=]+=*", b"".join(encoded.partition(b"<")[0].split()))
        return b"".join(map(base64.b64decode, parts))

    def _content(self, stored: bytes) -> bytes:
        """Take off the header: a length, or the count and the sizes of the compressed blocks."""
        width = self._header.itemsize
        (first,) = np.frombuffer(stored, self._header, 1).tolist()
        if not self._compressor:
            content, length = stored[width : width + first], first
        else:
            _, usual, last, *sizes = np.frombuffer(stored, self._header, 3 + first).tolist()
            plain = [*[usual] * (first - 1), last or usual][:first]
            if sum(plain) > self._most_bytes:
                raise InputError(
                    f"an array claims {sum(plain)} bytes, far more than the points and cells "
                    "can have"
                )
            places = pairwise(accumulate(sizes, initial=(3 + first) * width))
            expand = _EXPANDERS[self._compressor]
            blocks = [expand(stored[a:b], n) for (a, b), n in zip(places, plain, strict=True)]
            content, length = b"".join(blocks), sum(plain)
        if len(content) != length:
            raise InputError("the file is cut short: an array has fewer bytes than it claims")
        return content
