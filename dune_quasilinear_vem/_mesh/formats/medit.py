"""Takes from a Medit text file the blocks that meshio does not know, or would hang on."""

import re

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._base.files import decode

# meshio's name for each kind of cell, and its number of nodes.
_QUADRATIC = {
    "EdgesP2": ("line3", 3),
    "TrianglesP2": ("triangle6", 6),
    "QuadrilateralsQ2": ("quad9", 9),
}
_SKIPPED = ("RequiredVertices", "RequiredEdges", "TangentAtVertices", "Tangents", "Ridges")


def without_quadratic_cells(data: bytes) -> tuple[str, list[tuple[str, Indices]]]:
    """Return the text for meshio, and the second-order cells. Each row ends with its label."""
    if data.lstrip().startswith(b"MFEM"):
        raise InputError("MFEM's own format is not supported; write the mesh with its PrintVTK")
    kept, cells = [], []
    for block in re.split(r"(?m)^[ \t]*(?=[A-Za-z])", re.sub(r"#.*", "", decode(data))):
        keyword, *words = block.split() or [""]
        if keyword not in (*_QUADRATIC, *_SKIPPED):
            if re.search(r"[PQ]\d", keyword):
                raise InputError(f"{keyword:.40} is not supported; save the mesh with order 1 or 2")
            kept.append(block)
            continue
        kind, nodes = _QUADRATIC.get(keyword, (None, 0))
        try:
            if int(words[0]) * (nodes + 1) > len(words) - 1:
                raise ValueError
            if kind:
                cells.append(
                    (kind, np.array(words[1:], dtype=np.int64).reshape(int(words[0]), nodes + 1))
                )
        except (ValueError, IndexError, OverflowError):
            raise InputError(f"the block {keyword} is cut short or damaged") from None
    return "".join(kept), cells
