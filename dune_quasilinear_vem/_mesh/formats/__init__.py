"""Mesh files, chosen by their suffix."""

from pathlib import Path

from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._base.files import read_bytes
from dune_quasilinear_vem._mesh.curves.curving import with_nodes
from dune_quasilinear_vem._mesh.formats import (
    dgf,
    gmsh,
    matlab,
    plain,
    through_meshio,
    vtk_cells,
    vtk_legacy,
    vtk_xml,
)
from dune_quasilinear_vem._mesh.formats.vtu_writer import write
from dune_quasilinear_vem._mesh.mending.checks import mend
from dune_quasilinear_vem._mesh.mending.draft import Draft
from dune_quasilinear_vem._mesh.mending.lists import CONVERTING

__all__ = ["read", "write"]

_VTK = {".vtu": vtk_xml.read, ".vtp": vtk_xml.read, ".vtk": vtk_legacy.read}
_OTHERS = {
    ".msh": lambda data: (plain.read_freefem if data.lstrip()[:1].isdigit() else gmsh.read)(data),
    ".dgf": dgf.read,
    ".obj": plain.read_obj,
    ".off": plain.read_off,
    ".typ2": plain.read_typ2,
    ".mat": matlab.read,
}


def read(
    path: Path, *, curved: bool = False, keep_slits: bool = False, region_array: str | None = None
) -> Draft:
    """Read, check and mend a mesh."""
    suffix, known = path.suffix.lower(), [*_OTHERS, *_VTK, *through_meshio.MODULES]
    if suffix not in known:
        raise InputError(f"a mesh file must end in one of {', '.join(known)}; {CONVERTING}")
    data = read_bytes(path)
    if not data.strip():
        raise InputError("the file is empty")
    if suffix in _VTK:
        draft = vtk_cells.draft_of(_VTK[suffix](data), region_array)
    elif suffix not in _OTHERS:
        draft = through_meshio.read(path, data, region_array)
    elif region_array is None:
        draft = _OTHERS[suffix](data)
    else:
        raise InputError(f"a {suffix} file has no cell arrays, so region_array does not apply")
    draft.keep_slits |= keep_slits
    mend(draft)
    for name, pairs in draft.boundaries.items():
        is_edge = draft.cells.find_edges(pairs) >= 0
        draft.note((~is_edge).sum(), f"dropped lines of {name!r} that are no edges of the mesh")
        draft.boundaries[name] = pairs[is_edge]
    if draft.bends and not curved:
        draft.notes.append(
            "kept only the corners of second-order or higher cells; curved=True keeps their shape"
        )
    elif draft.bends:
        if not all(nodes.size for nodes in draft.bends):
            raise InputError(
                "the shape of Bezier cells, or of cells of two orders, is not supported"
            )
        mesh = with_nodes(draft.tiling(), draft.bends)
        # The further nodes were no unused points.
        notes = [note for note in draft.notes if not note.startswith("dropped unused points")]
        draft = Draft(mesh.cells, mesh.regions, mesh.boundaries, shape=mesh.shape, notes=notes)
    return draft
