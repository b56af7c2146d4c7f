"""The formats that meshio reads for us. Each has a test that its area and names survive."""

import importlib
import io
import re
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._base.files import decode
from dune_quasilinear_vem._mesh.formats import abaqus, medit, nastran, vtk_cells
from dune_quasilinear_vem._mesh.formats.vtk_cells import Grid
from dune_quasilinear_vem._mesh.mending.draft import Draft
from dune_quasilinear_vem._mesh.mending.lists import CONVERTING

MODULES = {
    ".xdmf": "xdmf", ".xmf": "xdmf", ".mesh": "medit", ".meshb": "medit", ".inp": "abaqus",
    ".med": "med", ".bdf": "nastran", ".nas": "nastran", ".ply": "ply",
    ".stl": "stl", ".avs": "avsucd",
}  # fmt: skip
_QUADRATIC = {"triangle6": 22, "quad8": 23, "quad9": 28}
_SHAPES = {"vertex": vtk_cells.VERTEX, "polygon": vtk_cells.POLYGON}
# VTK's straight type, and its Lagrange type for cells with further nodes.
_FAMILIES = {
    "line": (vtk_cells.LINE, 68),
    "triangle": (vtk_cells.TRIANGLE, 69),
    "quad": (vtk_cells.QUAD, 70),
}


def read(path: Path, data: bytes, region_array: str | None) -> Draft:
    """Read a file, with its labels and its named sets of cells."""
    kind = MODULES[path.suffix.lower()]
    if kind == "ply" and not re.search(rb"\nend_header\s", data):  # meshio would wait for it
        raise InputError("the file is cut short: it has no end_header")
    sets = None
    if kind == "abaqus":
        text, sets = abaqus.flattened(path, data)
        mesh = _load(kind, path, text)
    elif kind == "nastran":
        mesh = _load(kind, path, nastran.plain_cards(data))
    elif path.suffix.lower() == ".mesh":
        mesh = _load_medit(path, data)
    else:
        mesh = _load(kind, path, decode(data) if kind == "avsucd" else None)
    if any(block.dim == 3 for block in mesh.cells):
        raise InputError("the file has volume cells; 3D is not supported")
    if not mesh.cells:
        raise InputError("the file has no polygons")
    sizes = np.array([len(block) for block in mesh.cells])
    grid = Grid(
        mesh.points,
        np.repeat([_vtk_type(block.type) for block in mesh.cells], sizes),
        np.repeat([np.shape(block.data)[-1] for block in mesh.cells], sizes),
        vtk_cells.whole(
            "the cells", np.concatenate([np.ravel(block.data) for block in mesh.cells])
        ),
        {
            name: np.concatenate([np.ravel(v) for v in parts])
            for name, parts in mesh.cell_data.items()
        },
    )
    grid.sets = _groups(mesh, grid) if sets is None else sets
    return vtk_cells.draft_of(grid, region_array)


def _load(kind: str, path: Path, text: str | None) -> Any:
    """Read the file, or this text in its place."""
    # The format's own reader raises where `meshio.read` would end the process.
    reader = importlib.import_module(f"meshio.{kind}").read
    with (
        tempfile.TemporaryDirectory() as folder,
        redirect_stderr(io.StringIO()),
        redirect_stdout(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        if text is not None:
            path = Path(folder, f"mesh{path.suffix.lower()}")
            path.write_text(text, errors="replace")
        try:
            return reader(str(path))
        except Exception as error:  # meshio has no one type for what it cannot read
            detail = f"{type(error).__name__}: {error!s:.100}"
            raise InputError(f"meshio cannot read it ({detail}); {CONVERTING}") from None


def _load_medit(path: Path, data: bytes) -> Any:
    text, quadratic = medit.without_quadratic_cells(data)
    mesh = _load("medit", path, text)
    for kind, rows in quadratic:
        mesh.cells.append(importlib.import_module("meshio").CellBlock(kind, rows[:, :-1] - 1))
        mesh.cell_data["medit:ref"].append(rows[:, -1])
    return mesh


def _vtk_type(name: str) -> int:
    if name in _SHAPES:
        return _SHAPES[name]
    family = name.rstrip("0123456789")
    if family not in _FAMILIES:
        raise InputError(f"cells of type {name} are not supported")
    return _QUADRATIC.get(name, _FAMILIES[family][name != family])


def _groups(mesh: Any, grid: Grid) -> dict[str, Indices]:
    """Collect MED's groups, as indices of cells."""
    sets: dict[str, Indices] = {}
    for family, groups in getattr(mesh, "cell_tags", {}).items():
        for name in groups:
            members = np.flatnonzero(grid.by_cell["cell_tags"] == family)
            sets[name] = np.append(sets.get(name, members[:0]), members)
    return sets
