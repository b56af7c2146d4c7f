"""VTK's XML and legacy files, read through meshio."""

import base64
import contextlib
import io
import re
import tempfile
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._mesh import names as _names
from dune_quasilinear_vem._mesh.checks import Draft
from dune_quasilinear_vem._mesh.formats.vtu_writer import BOUNDARY_PREFIX, REGION_PREFIX
from dune_quasilinear_vem._mesh.lists import draft_from_arrays

# The cell arrays in which other programs number materials and boundaries.
_LABELS = ("region", "gmsh:physical", "CellEntityIds", "MaterialID", "MaterialIDs")
_CORNERS = {"triangle": 3, "quad": 4, "pixel": 4, "polygon": None}


def read_vtu(data: bytes) -> Draft:
    """Read an unstructured grid in XML."""
    # The text is UTF-8 by now, whatever it declares.
    data = re.sub(rb"(?i)^\s*<\?xml[^>]*(utf-?(8|16|32))[^>]*>", b"", data.lstrip())
    counts = re.findall(rb"NumberOfCells\s*=\s*[\"']\s*(\d+)", data)
    # Raw appended data is no XML, and meshio reports any other damage.
    with contextlib.suppress(ElementTree.ParseError, ValueError, KeyError):
        data = _with_separate_arrays(data)
    return _draft(_through_meshio(data, "vtu"), sum(map(int, counts)))


def _with_separate_arrays(data: bytes) -> bytes:
    """Give each array its own base64 text.

    meshio expects decoding to stop at the first padding, which it does not in recent Pythons.
    """
    root = ElementTree.fromstring(data)
    arrays = list(root.iter("DataArray"))
    if (appended := root.find("AppendedData")) is not None:
        if appended.get("encoding") != "base64":
            return data
        root.remove(appended)
        text = (appended.text or "").strip().removeprefix("_")
        offsets = {a: int(a.attrib["offset"]) for a in arrays if a.get("format") == "appended"}
        ends = dict(pairwise(sorted({*offsets.values(), len(text)})))
        for array, offset in offsets.items():
            array.set("format", "binary")
            array.text = text[offset : ends[offset]]
    for array in arrays:
        if array.get("format") == "binary" and "compressor" not in root.attrib:
            parts = re.findall(r"[^=]+=*", (array.text or "").strip())
            array.text = base64.b64encode(b"".join(map(base64.b64decode, parts))).decode()
    return bytes(ElementTree.tostring(root))


def read_legacy(data: bytes) -> Draft:
    """Read an unstructured grid or polygonal data."""
    if re.search(rb"\r(?!\n)ASCII", data[:400]):
        data = data.replace(b"\r", b"\n")
    data = re.sub(rb"\n[^\n]*", b"\n-", data, count=1)  # the title may be in any encoding
    if not re.search(rb"DATASET\s+(POLYDATA|UNSTRUCTURED_GRID)", data[:1000]):
        raise InputError("expected a VTK file with an UNSTRUCTURED_GRID or POLYDATA")
    header = re.search(rb"\n\s*(CELLS|POLYGONS)\s+(\d+)\s+\d+\s+(OFFSETS)?", data)
    if header is None:
        raise InputError("the file is cut short or has no cells")
    count = int(header[2]) - bool(header[3])
    if any(int(n) > len(data) for n in re.findall(rb"\n(?:CELLS|POLYGONS|POINTS)\s+(\d+)", data)):
        raise InputError("a header claims more than the file holds")
    if not header[3]:  # VTK writes this type to the old format too, where meshio lacks it
        data = re.sub(rb" vtktypeint64(?=\s)", b" long", data)
    if header[1] == b"POLYGONS":  # unknown to meshio, but the same as cells of type 7
        seven = b"\0\0\0\7" if re.search(rb"\nBINARY", data[:400]) else b"7 "
        types = b"\nCELL_TYPES %d\n" % count + seven * count + b"\n"
        data = data.replace(b"POLYDATA", b"UNSTRUCTURED_GRID", 1).replace(b"POLYGONS", b"CELLS", 1)
        data = re.sub(rb"(?=(CELL|POINT)_DATA)|\Z", types, data, count=1)
    return _draft(_through_meshio(data, "vtk"), count)


def _through_meshio(data: bytes, kind: str) -> Any:
    import meshio  # slow to import

    # The format's own reader raises where `meshio.read` would end the process.
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        path = Path(folder, f"mesh.{kind}")
        path.write_bytes(data)
        try:
            return getattr(meshio, kind).read(path)
        except Exception as error:  # meshio has no one type for a damaged file
            detail = f" ({error!s:.100})" if str(error) else ""
            raise InputError(f"the file is cut short or damaged{detail}") from None


def _draft(mesh: Any, announced: int) -> Draft:
    if any(block.dim == 3 for block in mesh.cells):
        raise InputError("the file has volume cells; 3D is not supported")
    dimensions = np.repeat([b.dim for b in mesh.cells], [len(b) for b in mesh.cells])
    if len(dimensions) != announced:
        raise InputError(f"the header claims {announced} cells, but {len(dimensions)} can be read")
    blocks = [block for block in mesh.cells if block.dim == 2]
    if not blocks:
        raise InputError("the file has no polygons")
    faces = [_corners(block) for block in blocks]
    counts = np.repeat([face.shape[1] for face in faces], [len(face) for face in faces])
    numbers = np.flatnonzero(dimensions == 2)
    vertex = np.concatenate([face.ravel() for face in faces])
    draft = draft_from_arrays(mesh.points, counts, vertex, lambda i: f"cell {numbers[i]}")
    curved = sum(len(f) for f, b in zip(faces, blocks, strict=True) if f.size < b.data.size)
    draft.note(curved, "kept only the corners of second-order or higher cells")

    arrays = {name: np.concatenate(parts).ravel() for name, parts in mesh.cell_data.items()}
    arrays = {name: array for name, array in arrays.items() if len(array) == len(dimensions)}
    masks = _with_prefix(arrays, REGION_PREFIX)
    draft.regions = {name: np.flatnonzero(mask[numbers]) for name, mask in masks.items()}
    curves = {
        k: v.reshape(-1, 2) for k, v in _with_prefix(mesh.field_data, BOUNDARY_PREFIX).items()
    }
    labels = next((arrays[name] for name in _LABELS if name in arrays), None)
    if labels is not None and not masks:
        lines = [block.data[:, :2] for block in mesh.cells if block.dim == 1]
        for label in np.unique(labels[labels >= 0]):
            if (members := labels[numbers] == label).any():
                draft.regions[f"{label:.15g}"] = np.flatnonzero(members)
            if (members := labels[dimensions == 1] == label).any():
                curves[f"{label:.15g}"] = np.concatenate(lines)[members]
    draft.boundaries = _names.boundary_sets(curves, len(mesh.points))
    return draft


def _corners(block: Any) -> Indices:
    shape = next((name for name in _CORNERS if name in block.type.lower()), None)
    if shape is None:
        raise InputError(f"cells of type {block.type} are not supported")
    corners = np.asarray(block.data, dtype=np.int64)[:, : _CORNERS[shape]]
    return corners[:, [0, 1, 3, 2]] if shape == "pixel" else corners


def _with_prefix(arrays: dict[str, Any], prefix: str) -> dict[str, Any]:
    return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
