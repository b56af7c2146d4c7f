"""Writes true polygons to VTU. meshio wants a block for each run of equally long polygons."""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np
from numpy.typing import NDArray

from dune_quasilinear_vem._base.arrays import Indices, as_xy
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._base.files import replacing
from dune_quasilinear_vem._base.text import printable
from dune_quasilinear_vem._mesh.mending.contacts import has_slits
from dune_quasilinear_vem._mesh.polygons.cells import Cells
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling

REGION_PREFIX = "region:"
BOUNDARY_PREFIX = "boundary:"
MEMBERS_PREFIX = "polygons:"
SLITS = "keep_slits"
PATCH, CURVES = "curve:patch", ("curve:straight_vertices", "curve:corners", "curve:series")
_MOST_MASKS = 100
_POLYGON = 7
_TYPES = {"f": ("Float64", "<f8"), "i": ("Int64", "<i8"), "u": ("UInt8", "u1")}

_Arrays = Mapping[str, NDArray[Any]]


def write(
    path: Path,
    mesh: Tiling,
    by_vertex: _Arrays | None = None,
    by_polygon: _Arrays | None = None,
    figures: _Arrays | None = None,
) -> None:
    """Write a mesh, its names and any fields."""
    fields: dict[str, NDArray[Any]] = {
        BOUNDARY_PREFIX + name: pairs for name, pairs in mesh.boundaries.items()
    }
    fields |= figures or {}
    if has_slits(mesh.cells):
        fields[SLITS] = np.ones(1, dtype=np.uint8)
    # Regions may overlap, so each has a mask. The numbers are for colouring.
    by_cell = {**(by_polygon or {}), "region": region_numbers(mesh)}
    for name, members in mesh.regions.items():
        if len(mesh.regions) <= _MOST_MASKS:
            mask = np.bincount(members, minlength=len(mesh.cells))
            by_cell[REGION_PREFIX + name] = mask.astype(np.uint8)
        else:  # masks would grow with the square of the mesh
            fields[MEMBERS_PREFIX + name] = members
    if mesh.shape.is_curved:
        arrays = mesh.cells.points, mesh.shape.corners, mesh.shape.series
        fields |= {name: as_xy(array).ravel() for name, array in zip(CURVES, arrays, strict=True)}
        by_cell[PATCH] = mesh.shape.patch
    write_cells(path, mesh.chords, _POLYGON, by_vertex or {}, by_cell, fields)


def region_numbers(mesh: Tiling) -> Indices:
    """Return the number of each polygon's last region, or -1."""
    numbers = np.full(len(mesh.cells), -1)
    for number, members in enumerate(mesh.regions.values()):
        numbers[members] = number
    return numbers


def write_cells(
    path: Path,
    cells: Cells,
    kind: int,
    by_vertex: _Arrays,
    by_cell: _Arrays,
    fields: _Arrays | None = None,
) -> None:
    """Write cells of one of VTK's types."""
    if path.suffix.lower() != ".vtu":
        raise InputError(f"{path}: only .vtu files can be written")
    root = Element(
        "VTKFile",
        type="UnstructuredGrid",
        version="1.0",
        byte_order="LittleEndian",
        header_type="UInt64",
    )
    grid = SubElement(root, "UnstructuredGrid")
    _add(grid, "FieldData", fields or {})
    sizes = {"NumberOfPoints": str(len(cells.points)), "NumberOfCells": str(len(cells))}
    piece = SubElement(grid, "Piece", sizes)
    _add(piece, "Points", {"Points": as_xy(cells.points)})
    types = np.full(len(cells), kind, dtype=np.uint8)
    _add(
        piece, "Cells", {"connectivity": cells.vertex, "offsets": cells.starts[1:], "types": types}
    )
    _add(piece, "PointData", by_vertex)
    _add(piece, "CellData", by_cell)
    indent(root)
    with replacing(path) as partial:
        ElementTree(root).write(partial, encoding="utf-8", xml_declaration=True)


def _add(parent: Element, tag: str, arrays: _Arrays) -> None:
    group = SubElement(parent, tag)
    for name, array in arrays.items():
        is_vector = array.ndim == 2 and array.dtype.kind == "f"
        values = np.pad(array, ((0, 0), (0, 1))) if is_vector else array  # VTK's have a z
        vtk_type, numpy_type = _TYPES[values.dtype.kind]
        entry = SubElement(group, "DataArray", type=vtk_type, Name=printable(name), format="binary")
        entry.set("NumberOfTuples", str(len(values)))
        if values.ndim == 2:
            entry.set("NumberOfComponents", str(values.shape[1]))
        content = values.astype(numpy_type).tobytes()
        entry.text = base64.b64encode(len(content).to_bytes(8, "little") + content).decode()
