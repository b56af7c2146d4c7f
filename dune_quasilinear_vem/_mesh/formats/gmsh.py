"""Gmsh 2.2 and 4.1, text and binary.

meshio does not serve here: it fails on files that are only partly tagged, keeps one group for each
element, and allocates whatever a header claims.
"""

import re
from collections.abc import Iterator
from itertools import chain
from math import comb
from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Reals
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._base.files import decode
from dune_quasilinear_vem._mesh.formats.gmsh_sections import GmshFile, Section
from dune_quasilinear_vem._mesh.mending.draft import Draft
from dune_quasilinear_vem._mesh.mending.lists import draft_from_arrays, edge_nodes

# By number of corners, the element types of orders 1 to 10: with nodes inside, and without.
_COMPLETE = {
    1: (15,),
    2: (1, 8, 26, 27, 28, 62, 63, 64, 65, 66),
    3: (2, 9, 21, 23, 25, 42, 43, 44, 45, 46),
    4: (3, 10, 36, 37, 38, 47, 48, 49, 50, 51),
}
_INCOMPLETE = {
    3: (2, 9, 20, 22, 24, 52, 53, 54, 55, 56),
    4: (3, 16, 39, 40, 41, 57, 58, 59, 60, 61),
}
# By type, the numbers of corners and of nodes.
_SIZES = {
    kind: (corners, corners * order)
    for corners, kinds in _INCOMPLETE.items()
    for order, kind in enumerate(kinds, 1)
} | {
    kind: (corners, (order + 1) ** 2 if corners == 4 else comb(order + corners - 1, order))
    for corners, kinds in _COMPLETE.items()
    for order, kind in enumerate(kinds, 1)
}
_ORDERS = {
    kind: order
    for kinds in (_COMPLETE[3], _COMPLETE[4], *_INCOMPLETE.values())
    for order, kind in enumerate(kinds[1:], 2)
}
_VOLUME_TYPES = {4, 5, 6, 7, 11, 12, 13, 14, 17, 18, 19, 29, 30, 31, 92, 93}


class _Element(NamedTuple):
    tag: int
    kind: int
    corners: tuple[int, ...]
    groups: list[int]
    further: list[int]  # the nodes along the edges, then those inside


def read(data: bytes) -> Draft:
    """Read a mesh, with its physical groups as regions and boundaries."""
    file = GmshFile(data)
    if file.has("PartitionedEntities"):
        raise InputError("the mesh is partitioned; save it in one piece")
    old, parametric = file.version < 3, file.has("ParametricNodes")
    nodes, listing = (
        Section(file, "ParametricNodes" if parametric else "Nodes"),
        Section(file, "Elements"),
    )
    tags, points = _nodes_2(nodes, parametric=parametric) if old else _nodes_4(nodes)
    elements = list(_elements_2(file, listing) if old else _elements_4(file, listing))
    nodes.finish()
    listing.finish()

    names = _group_names(file)
    faces: dict[frozenset[int], tuple[int, _Element]] = {}
    regions: dict[str, list[int]] = {}
    curves: dict[str, list[tuple[int, ...]]] = {}
    for element in elements:
        if len(element.corners) > 2:
            # Format 2 repeats an element for each of its groups, turned round for a negative one.
            index, _ = faces.setdefault(frozenset(element.corners), (len(faces), element))
            for group in element.groups:
                regions.setdefault(names.get((2, group), str(group)), []).append(index)
        elif len(element.corners) == 2:
            for group in element.groups:
                curves.setdefault(names.get((1, group), str(group)), []).append(element.corners)
    if not faces:
        raise InputError(
            "the file has no triangles or quadrilaterals. Once there is a physical group, Gmsh "
            "saves only what is in one: add a `Physical Surface`, and mesh in 2D"
        )

    kept = [element for _, element in faces.values()]
    counts = np.array([len(element.corners) for element in kept])
    vertex = _positions(tags, np.array(list(chain.from_iterable(e.corners for e in kept))))
    draft = draft_from_arrays(points, counts, vertex, lambda i: f"element {kept[i].tag}")
    draft.regions = {name: np.unique(members) for name, members in regions.items()}
    for name, pairs in curves.items():
        draft.boundaries[name] = _positions(tags, np.array(pairs))
        if (draft.boundaries[name] < 0).any():
            raise InputError(f"a line of {name!r} has a node that is not in $Nodes")
    for kind in {element.kind for element in kept} - {2, 3}:
        nodes_of = _positions(
            tags, np.array([[*e.corners, *e.further] for e in kept if e.kind == kind])
        )
        if (nodes_of < 0).any():
            raise InputError("an element has a node that is not in $Nodes")
        draft.bends.append(edge_nodes(draft.cells.points[nodes_of], _SIZES[kind][0], _ORDERS[kind]))
    if names and not regions and not curves:
        draft.notes.append(
            "no element is in a physical group: `Mesh.SaveAll` erases them in format 2.2, "
            "so leave it off or save as 4.1"
        )
    if guessed := [n for n in names.values() if n.encode() not in file.body("PhysicalNames")[0]]:
        draft.notes.append(f"read names that are not UTF-8 as Windows-1252: {', '.join(guessed)}")
    return draft


def _positions(tags: Indices, wanted: Indices) -> Indices:
    """Return where each wanted node tag stands, or -1."""
    known, first = np.unique(tags, return_index=True)
    if len(known) < len(tags) or not len(tags):
        raise InputError("$Nodes is empty or uses a tag twice")
    found = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
    return np.where(known[found] == wanted, first[found], -1)


def _sizes(kind: int) -> tuple[int, int]:
    if kind in _VOLUME_TYPES:
        raise InputError("the file has volume elements; 3D is not supported")
    if kind not in _SIZES:
        raise InputError(f"element type {kind} is not supported")
    return _SIZES[kind]


def _group_names(file: GmshFile) -> dict[tuple[int, int], str]:
    text = decode(file.body("PhysicalNames")[0]) if file.has("PhysicalNames") else ""
    entries = re.findall(r'(\d)[ \t]+(\d+)[ \t]+"(.+)"', text)
    return {(int(dimension), int(tag)): name for dimension, tag, name in entries}


def _nodes_2(section: Section, *, parametric: bool) -> tuple[Indices, Reals]:
    count = section.count_line()
    if not parametric:
        return section.tagged_points(count)
    tags, points = [], []
    for _ in range(count):
        tags += section.integers("int", 1)
        points.append(section.take("real", 3))
        dimension, _ = section.integers("int", 2)
        section.take("real", dimension if dimension in (1, 2) else 0)
    return np.array(tags), np.reshape(points, (-1, 3))


def _elements_2(file: GmshFile, section: Section) -> Iterator[_Element]:
    remaining = section.count_line()
    while remaining > 0:
        if file.binary_types:
            kind, count, tag_count = section.integers("int", 3)
            head = []
        else:
            *head, kind, tag_count = section.integers("int", 3)
            count = 1
        corners, nodes = _sizes(kind)
        if count < 1 or tag_count < 0:
            raise InputError("$Elements is damaged")
        width = 1 - len(head) + tag_count + nodes
        for row in section.take("int", count * width).reshape(count, width).tolist():
            tag, *rest = head + row
            groups = [abs(rest[0])] if tag_count and rest[0] else []
            yield _Element(
                tag,
                kind,
                tuple(rest[tag_count : tag_count + corners]),
                groups,
                rest[tag_count + corners :],
            )
        remaining -= count


def _blocks_4(section: Section, name: str) -> Iterator[list[int]]:
    """Yield the header of each block: dimension, entity, a flag or type, and count."""
    blocks, total, _, _ = section.integers("size", 4)
    for _ in range(blocks):
        header = section.integers("int", 3) + section.integers("size", 1)
        total -= header[3]
        yield header
    if total:
        raise InputError(f"the header of ${name} claims {abs(total)} more or fewer than it holds")


def _nodes_4(section: Section) -> tuple[Indices, Reals]:
    tags, points = [np.zeros(0, dtype=np.int64)], [np.zeros((0, 3))]
    for dimension, _, parametric, count in _blocks_4(section, "Nodes"):
        width = 3 + (abs(dimension) if parametric else 0)
        tags.append(section.take("size", count))
        points.append(section.take("real", count * width).reshape(count, width)[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(file: GmshFile, section: Section) -> Iterator[_Element]:
    groups = _entity_groups(Section(file, "Entities")) if file.has("Entities") else {}
    for dimension, entity, kind, count in _blocks_4(section, "Elements"):
        corners, nodes = _sizes(kind)
        for row in section.take("size", count * (1 + nodes)).reshape(count, 1 + nodes).tolist():
            yield _Element(
                row[0],
                kind,
                tuple(row[1:][:corners]),
                groups.get((dimension, entity), []),
                row[1:][corners:],
            )


def _entity_groups(section: Section) -> dict[tuple[int, int], list[int]]:
    groups = {}
    for dimension, count in enumerate(section.integers("size", 4)):
        for _ in range(count):
            (tag,) = section.integers("int", 1)
            section.take("real", 6 if dimension else 3)  # its bounding box
            signed = section.integers("int", section.integers("size", 1)[0])
            groups[dimension, tag] = [abs(group) for group in signed]
            if dimension:
                section.take("int", section.integers("size", 1)[0])  # its boundary
    return groups
