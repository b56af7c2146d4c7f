"""Mesh files, chosen by their suffix."""

from pathlib import Path

from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._base.files import read_bytes
from dune_quasilinear_vem._mesh.checks import Draft, mend
from dune_quasilinear_vem._mesh.formats import gmsh, matlab, plain, vtk_reader
from dune_quasilinear_vem._mesh.formats.vtu_writer import write

__all__ = ["read", "write"]

_READERS = {
    ".msh": gmsh.read,
    ".vtu": vtk_reader.read_vtu,
    ".vtk": vtk_reader.read_legacy,
    ".obj": plain.read_obj,
    ".off": plain.read_off,
    ".typ2": plain.read_typ2,
    ".mat": matlab.read,
}


def read(path: Path) -> Draft:
    """Read, check and mend a mesh."""
    if path.suffix.lower() not in _READERS:
        raise InputError(f"a mesh file must end in one of {', '.join(_READERS)}")
    data = read_bytes(path)
    if not data.strip():
        raise InputError("the file is empty")
    draft = _READERS[path.suffix.lower()](data)
    mend(draft)
    for name, pairs in draft.boundaries.items():
        is_edge = draft.cells.find_edges(pairs) >= 0
        draft.note((~is_edge).sum(), f"dropped lines of {name!r} that are no edges of the mesh")
        draft.boundaries[name] = pairs[is_edge]
    return draft
