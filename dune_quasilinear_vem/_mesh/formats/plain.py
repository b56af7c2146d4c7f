"""The text formats that list points and then polygons: OBJ, OFF, FVCA's typ2 and FreeFem's msh."""

import re

import numpy as np

from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._mesh.formats.lines import Line, draft_from_lines, lines_of, take
from dune_quasilinear_vem._mesh.mending.draft import Draft
from dune_quasilinear_vem._mesh.polygons import names


def read_obj(data: bytes) -> Draft:
    """Read Wavefront OBJ. Its groups become regions."""
    points: list[list[float]] = []
    polygons: list[list[int]] = []
    faces, groups = [], []
    regions: dict[str, list[int]] = {}
    for line in lines_of(re.sub(rb"\\\r?\n", b" ", data)):
        if line.words[0] == "v":
            points.append(line.rest().point(3))
        elif line.words[0] == "g":
            groups = line.words[1:]
        elif line.words[0] == "f":
            words = [word.partition("/")[0] for word in line.words[1:]]
            indices = Line(line.number, words).integers(len(words), "vertex indices")
            for name in groups:
                regions.setdefault(name, []).append(len(polygons))
            polygons.append([i - 1 if i >= 0 else len(points) + i for i in indices])
            faces.append(line)
    # Exporters turn z up into y up, so the ground's y becomes −z.
    turned = len({y for _, y, _ in points}) == 1
    draft = draft_from_lines(
        [[x, 0 - z, y] for x, y, z in points] if turned else points, polygons, faces
    )
    if turned:
        draft.notes.append("took (x, −z) for (x, y), as y is constant")
    draft.regions = {name: np.array(members) for name, members in regions.items()}
    return draft


def read_off(data: bytes) -> Draft:
    """Read Geomview's OFF."""
    lines = lines_of(data)
    (header,) = take(lines, 1, "header lines")
    if header.words[0].upper().endswith("OFF"):
        header = header.rest() if header.words[1:] else take(lines, 1, "lines of counts")[0]
    vertex_count, face_count = header.integers(2, "the numbers of vertices and faces")
    points = [line.point(3) for line in take(lines, vertex_count, "vertices")]
    faces = take(lines, face_count, "faces")
    if (extra := next(lines, None)) is not None:
        raise extra.fault(f"the end of the file after {face_count} faces")
    return draft_from_lines(points, [line.counted_polygon(0) for line in faces], faces)


def read_typ2(data: bytes) -> Draft:
    """Read the format of the FVCA benchmarks, with one list of cells or one for each size."""
    sizes = {"triangles": 3, "quadrangles": 4, "pentagons": 5, "hexagons": 6, "cells": None}
    lines = lines_of(data)

    def section(title: Line) -> list[Line]:
        counted = title.rest() if title.words[1:] else take(lines, 1, "lines of counts")[0]
        (count,) = counted.integers(1, f"the number of {title.words[0].lower()}")
        return take(lines, count, title.words[0].lower())

    (title,) = take(lines, 1, "header lines")
    if title.words[0].lower() != "vertices":
        raise title.fault("'Vertices'")
    points = [line.point(2) for line in section(title)]
    polygons, cells = [], []
    for title in lines:
        if not title.words[0][0].isalpha():
            raise title.fault("the title of a section")
        if title.words[0].lower() not in sizes:
            break  # edges and centres follow from the cells
        size = sizes[title.words[0].lower()]
        for line in section(title):
            counted = Line(line.number, [str(size), *line.words]) if size else line
            polygons.append(counted.counted_polygon(1))
            cells.append(line)
    return draft_from_lines(points, polygons, cells)


def read_freefem(data: bytes) -> Draft:
    """Read what FreeFem's `savemesh` writes. Its labels become regions and boundaries."""
    lines = lines_of(data)
    (header,) = take(lines, 1, "header lines")
    sizes = header.integers(3, "the numbers of vertices, triangles and boundary edges")
    vertices, triangles, edges = (
        take(lines, size, what)
        for size, what in zip(sizes, ("vertices", "triangles", "edges"), strict=True)
    )
    if (extra := next(lines, None)) is not None:
        raise extra.fault("the end of the file")
    if any(len(line.words) > 3 for line in vertices):
        raise InputError("the vertices have three coordinates; 3D is not supported")
    faces = np.array(
        [line.integers(4, "three vertices and a label") for line in triangles], dtype=np.int64
    ).reshape(-1, 4)
    sides = np.array(
        [line.integers(3, "two vertices and a label") for line in edges], dtype=np.int64
    ).reshape(-1, 3)
    draft = draft_from_lines(
        [line.point(2) for line in vertices], (faces[:, :3] - 1).tolist(), triangles
    )
    draft.regions = names.region_sets(faces[:, 3], len(faces))
    curves = {str(label): sides[own, :2] - 1 for label, own in names.grouped(sides[:, 2])}
    draft.boundaries = names.boundary_sets(curves, len(vertices))
    return draft
