"""DUNE's grid format: blocks that begin with a keyword and end with a #."""

from itertools import pairwise

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, as_xy
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._mesh.formats.lines import Line, draft_from_lines, lines_of, take
from dune_quasilinear_vem._mesh.generators import structured
from dune_quasilinear_vem._mesh.mending.draft import Draft
from dune_quasilinear_vem._mesh.mending.lists import draft_from_lists
from dune_quasilinear_vem._mesh.polygons import names
from dune_quasilinear_vem._mesh.polygons.cells import Cells

_UNSUPPORTED = {
    "simplexgenerator": "asks for a mesh generator; save the grid with DUNE's DGFWriter",
    "polyhedron": "is 3D, which is not supported",
}
_IGNORED = ("projection", "periodicfacetransformation")
_KEYWORDS = {
    *("vertex", "simplex", "cube", "polygon", "interval", "boundarysegments", "boundarydomain"),
    *("gridparameter", *_UNSUPPORTED, *_IGNORED),
}
_OPTIONS = ("firstindex", "parameters", "dimension", "map", "default")


def read(data: bytes) -> Draft:
    """Read vertices and cells, or intervals. A cell's first parameter names its region."""
    blocks = _blocks(data)
    for name, reason in _UNSUPPORTED.items():
        if name in blocks:
            raise InputError(f"the block {name} {reason}")
    if "interval" in blocks:
        if blocks.get("vertex"):
            raise InputError("intervals and vertices in one file are not supported")
        draft, first = _intervals(blocks["interval"], as_triangles="simplex" in blocks), 0
    else:
        draft, first = _listed(blocks)
    draft.notes += [f"ignored the block {name}" for name in _IGNORED if name in blocks]
    draft.boundaries = _boundary_ids(draft.cells, blocks, first)
    return draft


def _blocks(data: bytes) -> dict[str, list[Line]]:
    lines = lines_of(data, comment="%")
    (header,) = take(lines, 1, "header lines")
    if header.words[0].upper() != "DGF":
        raise header.fault("'DGF'")
    blocks: dict[str, list[Line]] = {}
    block = None
    for line in lines:
        if line.words[0].startswith("#"):
            block = None
        elif block is None:  # any other text between blocks is a comment
            if line.words[0].lower() in _KEYWORDS:
                block = blocks.setdefault(line.words[0].lower(), [])
        else:
            # DUNE reads the numbers that it needs from a line, so a remark may follow them.
            block.append(Line(line.number, " ".join(line.words).partition("#")[0].split()))
    if block is not None:
        raise InputError("the file is cut short: its last block has no closing #")
    return blocks


def _options(block: list[Line]) -> tuple[dict[str, Line], list[Line]]:
    """Tell lines such as `firstindex 1` from those of numbers."""
    options = {
        line.words[0].lower(): line.rest() for line in block if line.words[0].lower() in _OPTIONS
    }
    return options, [line for line in block if line.words[0].lower() not in _OPTIONS]


def _number(options: dict[str, Line], key: str) -> int:
    return options[key].integers(1, f"a number after {key}")[0] if key in options else 0


def _listed(blocks: dict[str, list[Line]]) -> tuple[Draft, int]:
    options, vertices = _options(blocks.get("vertex", []))
    first, dimensions = _number(options, "firstindex"), 2
    for line in vertices:
        dimensions = len(line.words) - _number(options, "parameters")
        if dimensions not in (2, 3):
            raise line.fault("two coordinates")
    polygons, lines, labels = [], [], []
    for kind, count in (("simplex", 3), ("cube", 4), ("polygon", None)):
        options, cells = _options(blocks.get(kind, []))
        extra = _number(options, "parameters")
        reference = (
            options["map"].integers(4, "four numbers after map") if "map" in options else range(4)
        )
        for line in cells:
            size = len(line.words) - extra
            if count and size != count:
                raise line.fault(f"the {count} vertices of a {kind} in 2D")
            polygon = [index - first for index in line.integers(size, "vertex indices")]
            if kind == "cube":  # numbered row by row
                by_row = [index for _, index in sorted(zip(reference, polygon, strict=True))]
                polygon = [by_row[k] for k in (0, 1, 3, 2)]
            polygons.append(polygon)
            lines.append(line)
            labels.append(f"{line.numbers(size + 1, 'a parameter')[-1]:.15g}" if extra else "")
    draft = draft_from_lines([line.point(dimensions) for line in vertices], polygons, lines)
    draft.regions = {label: own for label, own in names.grouped(np.array(labels)) if label}
    return draft, first


def _intervals(block: list[Line], *, as_triangles: bool) -> Draft:
    if not block or len(block) % 3:
        raise InputError("each interval needs three lines: two corners and the numbers of cells")
    points, cells = [np.zeros(0, dtype=complex)], []
    for lower, upper, counts in zip(block[::3], block[1::3], block[2::3], strict=True):
        if len(lower.words) != 2:
            raise lower.fault("two coordinates; only 2D is supported")
        box = np.sort([lower.point(2), upper.point(2)], axis=0)
        nx, ny = counts.integers(2, "the numbers of cells")
        boxes = structured.rectangle(nx, ny, *box).cells
        cells.append(boxes.vertex.reshape(-1, 4) + sum(map(len, points)))
        points.append(boxes.points)
    corners = np.concatenate(cells)
    if as_triangles:
        corners = corners[:, [0, 1, 3, 1, 2, 3]].reshape(-1, 3)
    # Intervals that touch share their points.
    shared, first, number = np.unique(
        np.concatenate(points), return_index=True, return_inverse=True
    )
    order = np.argsort(first)
    return draft_from_lists(as_xy(shared[order]), np.argsort(order)[number][corners].tolist())


def _boundary_ids(cells: Cells, blocks: dict[str, list[Line]], first: int) -> dict[str, Indices]:
    """Give each boundary edge the id of its segment, of its first box, or the default."""
    pairs = cells.edges[cells.boundary_edges]
    ids = np.zeros(len(cells.edges), dtype=np.int64)
    options, boxes = _options(blocks.get("boundarydomain", []))
    ids[cells.boundary_edges] = _number(
        {k: _before_colon(v) for k, v in options.items()}, "default"
    )
    ends = as_xy(cells.points[pairs])
    for line in map(_before_colon, reversed(boxes)):
        number, *box = line.numbers(5, "an id and two corners")
        inside = ((ends >= box[:2]) & (ends <= box[2:])).all(axis=(1, 2))
        ids[cells.boundary_edges[inside]] = number
    segments, links = [], []
    for line in map(_before_colon, blocks.get("boundarysegments", [])):
        number, *chain = line.integers(max(3, len(line.words)), "an id and two or more vertices")
        links += [(number, *pair) for pair in pairwise(chain)]
        segments += [line] * (len(chain) - 1)
    listed = np.array(links, dtype=np.int64).reshape(-1, 3)
    edges = cells.find_edges(
        names.indices("a boundary segment", listed[:, 1:] - first, len(cells.points))
    )
    if (edges < 0).any():
        raise segments[int(edges.argmin())].fault("an id and the two vertices of an edge")
    ids[edges] = listed[:, 0]
    return {str(number): cells.edges[own] for number, own in names.grouped(ids) if number}


def _before_colon(line: Line) -> Line:
    return Line(line.number, " ".join(line.words).partition(":")[0].split())
