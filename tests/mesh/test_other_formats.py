"""Formats of other programs, and files that were once misread.

The files `others/gmsh.*` are Gmsh's exports of `gmsh/plate.geo`, without its overlapping groups.
"""

import meshio
import numpy as np
import pytest
import scipy.io
import vtk
from support import DATA, SQUARE, assert_tiles, length

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._api.wrapping import unwrap

pytestmark = pytest.mark.filterwarnings("ignore::dune_quasilinear_vem.MeshWarning")
DGF = """DGF
% two squares, one of them cut
Vertex
firstindex 1
0 0
1 0
2 0
0 1
1 1
2 1  % the last
#
SIMPLEX
parameters 1
1 2 5 7
1 5 4 7
#
Cube
parameters 1
2 3 5 6 8
#
BoundarySegments
3 1 4 : inlet
#
BoundaryDomain
default 1
2 2 0 2 1
#
"""


def areas(mesh):
    return {name: mesh.areas[members].sum() for name, members in mesh.regions.items()}


def lengths(mesh):
    return {name: length(mesh, pairs) for name, pairs in mesh.boundaries.items()}


@pytest.mark.parametrize(
    ("name", "area", "perimeter", "regions"),
    [
        ("code_page_names.msh", 1, 4, [0.5, 0.5]),
        ("gmsh_export.vtk", 2, 6, [1, 1]),
        ("legacy_polygon_regions.vtk", 1, 4, [0.5, 0.5]),
        ("negative_group_2.2.msh", 2, 6, [1, 1, 2]),
        ("ours_saved_again.vtk", 1, 4, None),
        ("p_e_t.mat", 1, 4, [1]),
        ("parametric_2.2.msh", 2, 6, [1, 1]),
        ("rounded_hanging_nodes.vtk", 1, 4, []),
        ("two_pieces.vtu", 1, 4, []),
        ("xz_plane.obj", 1, 4, []),
    ],
)
def test_reported_files(name, area, perimeter, regions):
    mesh = qv.Mesh.read(DATA / "reported" / name)
    cells = unwrap(qv.Mesh, mesh).cells
    assert (mesh.areas.sum(), abs(cells.tangents[cells.twin < 0]).sum()) == pytest.approx(
        (area, perimeter), rel=1e-5
    )
    if regions is None:
        assert (set(mesh.regions), lengths(mesh)) == (
            {"iron", "air"},
            {"outline": pytest.approx(4)},
        )
    else:
        assert sorted(areas(mesh).values()) == pytest.approx(regions)


def test_reported_files_that_need_a_word():
    assert qv.Mesh.read(DATA / "reported" / "raw_appended.vtu").regions["1"].tolist() == [0, 2]
    with pytest.warns(qv.MeshWarning, match="Mesh.SaveAll"):
        qv.Mesh.read(DATA / "reported" / "save_all_2.2.msh")
    with pytest.raises(qv.InputError, match="-v7"):
        qv.Mesh.read(DATA / "reported" / "octave_text.mat")


@pytest.mark.parametrize(
    ("name", "left", "right", "boundary"),
    [
        ("freefem.msh", "5", "6", "4"),
        ("gmsh.inp", "soft_part", "hard", "left"),
        ("gmsh.med", "soft part", "hard", "left"),
        ("gmsh.mesh", "1", "2", "6"),
        ("gmsh.bdf", "1", "2", "6"),
    ],
)
def test_area_and_names_survive(name, left, right, boundary):
    mesh = qv.Mesh.read(DATA / "others" / name)
    assert_tiles(mesh, 2, 6)
    assert (areas(mesh)[left], areas(mesh)[right], lengths(mesh)[boundary]) == pytest.approx(
        (1, 1, 1)
    )
    assert (mesh.centroids[mesh.regions[left], 0] < 1).all()
    assert not mesh.vertices[mesh.boundaries[boundary], 0].any()


@pytest.mark.parametrize("suffix", ["xdmf", "meshb", "avs"])
def test_formats_that_meshio_writes(tmp_path, suffix):
    plate = meshio.read(DATA / "others" / "gmsh.mesh")
    meshio.Mesh(
        plate.points, plate.cells, cell_data={"material": plate.cell_data["medit:ref"]}
    ).write(tmp_path / f"m.{suffix}")
    mesh = qv.Mesh.read(tmp_path / f"m.{suffix}")
    assert_tiles(mesh, 2, 6)
    assert areas(mesh) == pytest.approx({"1": 1, "2": 1})


def test_formats_without_names(tmp_path):
    plane, writer = vtk.vtkPlaneSource(), vtk.vtkPLYWriter(file_name=str(tmp_path / "m.ply"))
    plane.SetResolution(3, 2)
    writer.SetInputConnection(plane.GetOutputPort())
    writer.Write()
    assert_tiles(qv.Mesh.read(tmp_path / "m.ply"), 1, 4)
    assert_tiles(qv.Mesh.read(DATA / "others" / "gmsh.stl"), 2, 6)


def test_dgf_cells_and_boundary_ids(tmp_path):
    (tmp_path / "m.dgf").write_text(DGF)
    mesh = qv.Mesh.read(tmp_path / "m.dgf")
    assert_tiles(mesh, 2, 6)
    assert (areas(mesh), lengths(mesh)) == ({"7": 1, "8": 1}, {"1": 4, "2": 1, "3": 1})
    (tmp_path / "m.dgf").write_text("DGF\nInterval\n0 0\n1 2\n2 4\n1 0\n2 1\n2 2\n#\n")
    assert_tiles(qv.Mesh.read(tmp_path / "m.dgf"), 3, 8)
    for text, message in (
        (DGF[:60], "cut short"),
        (DGF + "SimplexGenerator\n#", "generator"),
        (DGF.replace("3 1 4", "3 1 6"), "line 22"),
    ):
        (tmp_path / "m.dgf").write_text(text)
        with pytest.raises(qv.InputError, match=message):
            qv.Mesh.read(tmp_path / "m.dgf")


def test_matlab_layouts_with_names(tmp_path):
    points, triangles = np.array(SQUARE, dtype=float), np.array([[1, 2, 3], [1, 3, 4]])
    edges = np.array([[1, 2, 0, 1, 4, 1, 0], [2, 3, 0, 1, 9, 1, 0]]).T
    cells = np.empty((1, 2), dtype=object)
    cells[0, :] = list(triangles)
    for variables, boundaries in (
        ({"p": points.T, "e": edges, "t": np.vstack([triangles.T, [5, 6]])}, {"4": 1, "9": 1}),
        ({"region": {"coord": points, "connectivity": cells, "id": [5, 6]}}, {}),
    ):
        scipy.io.savemat(tmp_path / "m.mat", variables)
        mesh = qv.Mesh.read(tmp_path / "m.mat")
        assert (areas(mesh), lengths(mesh)) == ({"5": 0.5, "6": 0.5}, boundaries)
