import re
import warnings

import meshio
import numpy as np
import pytest
import scipy.io
from support import DATA, L_SHAPE, assert_same_mesh, assert_tiles, length
from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter
from vtkmodules.vtkIOLegacy import vtkPolyDataWriter, vtkUnstructuredGridWriter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader, vtkXMLUnstructuredGridWriter

import dune_quasilinear_vem as qv

POINTS = [(0, 0), (1, 0), (2, 0), (2, 1), (1, 1), (0, 1), (1, 0.5)]
POLYGONS = [[1, 2, 6], [0, 1, 6, 4, 5], [2, 3, 4, 6]]
TEXTS = {
    "off": "OFF\n# a comment\n7 3 0\n0 0 0\n1 0 0\n2 0 0\n2 1 0\n1 1 0\n0 1 0\n1 .5 0\n"
    "3 1 2 6\n5 0 1 6 4 5 255 0 0\n4 2 3 4 6\n",
    "obj": "v 0 0 0\nv 1 0 0\nv 2 0 0\nv 2 1 0\nv 1 1 0\nv 0 1 0\nv 1 .5 0\nvn 0 0 1\n"
    "f 2//1 3//1 7//1\nf 1 2 -1 5 6\nf 3 4 5 7\n",
    "typ2": " Vertices\n 7\n0 0\n1 0\n2 0\n2 1\n1 1\n0 1\n1 5.0D-001\n"
    "cells\n 3\n3 2 3 7\n5 1 2 7 5 6\n4 3 4 5 7\ncenters\n0.1 0.2\n",
    "vtk": "# vtk DataFile Version 3.0\nstrip\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 7 double\n"
    "0 0 0 1 0 0 2 0 0 2 1 0 1 1 0 0 1 0 1 .5 0\n"
    "CELLS 3 15\n3 1 2 6\n5 0 1 6 4 5\n4 2 3 4 6\nCELL_TYPES 3\n5 7 9\n",
}


def gmsh_text(name):
    return (DATA / "gmsh" / f"{name}.msh").read_text()


def read(folder, suffix, content):
    path = folder / f"mesh.{suffix}"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return qv.Mesh.read(path)


def read_quietly(path):
    with warnings.catch_warnings(action="ignore", category=qv.MeshWarning):
        return qv.Mesh.read(path)


@pytest.mark.parametrize(
    "name", ["2.2", "2.2-binary", "4.1", "4.1-binary", "4.1-parametric", "4.1-second-order"]
)
def test_gmsh_groups_become_names(name):
    mesh = read_quietly(DATA / "gmsh" / f"{name}.msh")
    assert_tiles(mesh, 2, 6)
    areas = {name: mesh.areas[members].sum() for name, members in mesh.regions.items()}
    assert areas == pytest.approx({"soft part": 1, "hard": 1, "plate": 2})
    assert (mesh.centroids[mesh.regions["hard"], 0] > 1).all()
    lengths = {name: length(mesh, pairs) for name, pairs in mesh.boundaries.items()}
    assert lengths == pytest.approx({"left": 1, "right": 1, "ends": 2, "interface": 1, "40": 2})


def test_gmsh_second_order_cells_are_reported_and_partial_tags_are_not():
    with pytest.warns(qv.MeshWarning, match="second-order"):
        qv.Mesh.read(DATA / "gmsh" / "4.1-second-order.msh")
    mesh = read_quietly(DATA / "gmsh" / "4.1-save-all-partly-tagged.msh")
    assert_tiles(mesh, 2, 6)
    assert list(mesh.regions) == ["soft part"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("suffix", [*TEXTS, "msh", "vtu"])
def test_text_formats_as_windows_saves_them(tmp_path, suffix, newline, encoding):
    expected, text = qv.Mesh(POINTS, POLYGONS), TEXTS.get(suffix)
    if suffix == "msh":
        expected, text = read_quietly(DATA / "gmsh" / "4.1.msh"), gmsh_text("4.1")
    if suffix == "vtu":
        expected.write(tmp_path / "clean.vtu")
        text = (tmp_path / "clean.vtu").read_text()
    (tmp_path / f"m.{suffix}").write_bytes(text.replace("\n", newline).encode(encoding))
    assert_same_mesh(read_quietly(tmp_path / f"m.{suffix}"), expected)


def test_a_vtk_title_in_a_code_page(tmp_path):
    content = TEXTS["vtk"].replace("strip", "Stück").encode("cp1252")
    assert_same_mesh(read(tmp_path, "vtk", content), qv.Mesh(POINTS, POLYGONS))


def test_typ2_with_a_section_for_each_size(tmp_path):
    head = TEXTS["typ2"].partition("cells")[0]
    text = head + "triangles\n1\n2 3 7\npentagons\n1\n1 2 7 5 6\nquadrangles\n1\n3 4 5 7\nedges\n"
    assert_same_mesh(read(tmp_path, "typ2", text), qv.Mesh(POINTS, POLYGONS))


@pytest.mark.parametrize(
    ("names", "shape"),
    [
        (("Node", "Element"), (1, -1)),
        (("node", "elem"), (1, -1)),
        (("vertices", "elements"), (-1, 1)),
    ],
)
def test_matlab_cell_arrays(tmp_path, names, shape):
    cells = np.empty((3, 1), dtype=object)
    for k, polygon in enumerate(POLYGONS):
        cells[k, 0] = np.array(polygon, dtype=np.uint8).reshape(shape) + 1
    scipy.io.savemat(tmp_path / "m.mat", dict(zip(names, (POINTS, cells), strict=True)))
    assert_same_mesh(qv.Mesh.read(tmp_path / "m.mat"), qv.Mesh(POINTS, POLYGONS))


def test_a_padded_matlab_matrix_and_other_variables(tmp_path):
    padded = [[*np.add(p, 1), *[np.nan] * (5 - len(p))] for p in POLYGONS]
    scipy.io.savemat(tmp_path / "m.mat", {"mesh": {"node": POINTS, "elem": padded}})
    assert_same_mesh(qv.Mesh.read(tmp_path / "m.mat"), qv.Mesh(POINTS, POLYGONS))
    scipy.io.savemat(tmp_path / "m.mat", {"p": POINTS})
    with pytest.raises(qv.InputError, match="found p"):
        qv.Mesh.read(tmp_path / "m.mat")


def test_vtu_keeps_coordinates_order_and_names(tmp_path):
    mesh = qv.Mesh.voronoi(np.array(L_SHAPE) * np.pi, 30).refined([3, 7])
    mesh = mesh.tagged(
        regions={'a <&"> µ': lambda x: x[0] < 0, "overlapping": lambda x: x[1] > 0},
        boundaries={"öl: 1": lambda x: x[1] > 3},
    )
    empty = qv.Mesh(POINTS, POLYGONS, regions={"none": []}, boundaries={"none": []})
    for original in (mesh, empty):
        original.write(tmp_path / "m.vtu")
        assert_same_mesh(qv.Mesh.read(tmp_path / "m.vtu"), original)


@pytest.mark.parametrize("kind", ["vtu", "4.2", "5.1", "polydata 4.2", "polydata 5.1"])
@pytest.mark.parametrize("binary", [False, True])
def test_files_that_vtk_itself_writes(tmp_path, kind, binary):
    mesh = qv.Mesh(POINTS, POLYGONS)
    mesh.write(tmp_path / "ours.vtu")
    source = vtkXMLUnstructuredGridReader(file_name=str(tmp_path / "ours.vtu"))
    path = tmp_path / ("theirs.vtu" if kind == "vtu" else "theirs.vtk")
    if kind == "vtu":
        writer = vtkXMLUnstructuredGridWriter(data_mode=2 * binary)
    else:
        writer = vtkPolyDataWriter() if "polydata" in kind else vtkUnstructuredGridWriter()
        writer.SetFileVersion(int(kind[-3:].replace(".", "")))
        writer.SetFileType(1 + binary)
    surface = vtkGeometryFilter()
    surface.SetInputConnection(source.GetOutputPort())
    writer.SetInputConnection((surface if "polydata" in kind else source).GetOutputPort())
    writer.SetFileName(str(path))
    writer.Write()
    found = qv.Mesh.read(path)
    assert_tiles(found, 2, 6)
    assert found.areas.tolist() == mesh.areas.tolist()


@pytest.mark.parametrize("compressor", [0, 1])
@pytest.mark.parametrize(("mode", "base64"), [(1, True), (2, True), (2, False)])
def test_each_binary_encoding_of_vtu(tmp_path, mode, base64, compressor):
    mesh = qv.Mesh(POINTS, POLYGONS, regions={"a": [1]}, boundaries={"b": [(0, 1)]})
    mesh.write(tmp_path / "ours.vtu")
    source = vtkXMLUnstructuredGridReader(file_name=str(tmp_path / "ours.vtu"))
    writer = vtkXMLUnstructuredGridWriter(file_name=str(tmp_path / "theirs.vtu"), data_mode=mode)
    writer.SetEncodeAppendedData(base64)
    writer.SetCompressorType(compressor)
    writer.SetInputConnection(source.GetOutputPort())
    writer.Write()
    assert_same_mesh(qv.Mesh.read(tmp_path / "theirs.vtu"), mesh)


def test_labels_and_lines_of_other_programs_become_names(tmp_path):
    cells = [("line", [[0, 5]]), ("quad", [[0, 1, 4, 5], [1, 2, 3, 4]])]
    points = np.pad(np.array(POINTS[:6], dtype=np.float32), ((0, 0), (0, 1)))
    meshio.Mesh(points, cells, cell_data={"gmsh:physical": [[7], [1, 2]]}).write(tmp_path / "m.vtu")
    mesh = qv.Mesh.read(tmp_path / "m.vtu")
    assert {name: v.tolist() for name, v in mesh.regions.items()} == {"1": [0], "2": [1]}
    assert mesh.boundaries["7"].tolist() == [[0, 5]]


@pytest.mark.parametrize(
    ("suffix", "text", "message"),
    [
        ("off", TEXTS["off"].replace("7 3 0", "7 4 0"), "3 of 4 faces"),
        ("off", TEXTS["off"].replace("7 3 0", "7 2 0"), "line 13"),
        ("off", TEXTS["off"].replace("7 3 0", "999999999999 3 0"), "cut short"),
        ("off", TEXTS["off"].replace("3 1 2 6", "3 1 2 9"), r"line 11\) .* out of range"),
        ("off", TEXTS["off"].replace("3 1 2 6", "3 1 3 6"), r"line 11\) overlaps"),
        ("obj", TEXTS["obj"].replace("v 2 0 0", "v nan 0 0"), "line 3"),
        ("obj", TEXTS["obj"].replace("v 2 0 0", "v 2 0 1"), "3D"),
        ("obj", TEXTS["obj"].replace("f 3 4 5 7", "f 3 5 4 7"), r"line 11\) crosses"),
        ("typ2", TEXTS["typ2"].replace("4 3 4 5 7", "4 3 4 5"), "line 14"),
        ("vtk", TEXTS["vtk"].replace("POINTS 7", "POINTS 7000000000"), "claims more"),
        ("vtk", TEXTS["vtk"].replace("5 7 9", "5 7 10"), "3D"),
        ("msh", gmsh_text("4.1-lines-only"), "Physical Surface"),
        ("msh", gmsh_text("4.1").replace("4.1 0 8", "4 0 8"), "save as 4.1"),
        ("msh", re.sub(r"(\$Nodes\n)\d+", r"\g<1>99999999999", gmsh_text("2.2")), "claims more"),
        ("msh", re.sub(r"(\$Elements\n\d+\n\d+) 1", r"\1 4", gmsh_text("2.2")), "3D"),
        ("msh", gmsh_text("2.2").replace("\n2 1 0 0\n", "\n2 1,5 0 0\n"), r"line \d+"),
        ("msh", gmsh_text("2.2").replace("\n2 1 0 0\n", "\n2 nan 0 0\n"), r"element \d+ .* NaN"),
        ("msh", "", "empty"),
        ("mat", "MATLAB 7.3 MAT-file", "-v7"),
        ("step", "solid", "must end in.*convert it"),
    ],
    ids=lambda value: value[:12],
)
def test_bad_files_are_refused_with_the_cause(tmp_path, suffix, text, message):
    with pytest.raises(qv.InputError, match=rf"mesh\.{suffix}: .*{message}"):
        read(tmp_path, suffix, text)


@pytest.mark.parametrize("kind", ["2.2", "2.2-binary", "4.1", "4.1-binary", "vtu", "vtk", "off"])
def test_damage_gives_a_mesh_or_an_input_error(tmp_path, kind):
    qv.Mesh(POINTS, POLYGONS, regions=["a", "b", "a"]).write(tmp_path / "m.vtu")
    source = tmp_path / "m.vtu" if kind == "vtu" else DATA / "gmsh" / f"{kind}.msh"
    data = TEXTS[kind].encode() if kind in TEXTS else source.read_bytes()
    suffix = kind if kind.isalpha() else "msh"
    for end in np.linspace(1, len(data) - 4, 25, dtype=int):
        with pytest.raises(qv.InputError):
            read(tmp_path, suffix, data[:end])
    random, refused = np.random.default_rng(0), 0
    for _ in range(80):
        damaged = bytearray(data)
        damaged[random.integers(len(data))] = random.choice(list(b"0199-. \n\xff\0"))
        (tmp_path / f"d.{suffix}").write_bytes(damaged)
        try:
            assert read_quietly(tmp_path / f"d.{suffix}").areas.min() > 0
        except qv.InputError:
            refused += 1
    assert refused > 10
