"""Files whose plain reading gives another mesh, or never ends."""

import base64
import re
import zlib

import numpy as np
import pytest
from support import DATA, disc

import dune_quasilinear_vem as qv

REPORTED = DATA / "reported"
pytestmark = pytest.mark.filterwarnings("ignore::dune_quasilinear_vem.MeshWarning")


def changed(tmp_path, name, old, new):
    text = (REPORTED / name).read_text()
    assert old in text
    (tmp_path / name).write_text(text.replace(old, new))
    return tmp_path / name


@pytest.mark.parametrize(
    ("name", "area", "regions"),
    [
        ("elset_after_plain_block.inp", 3, {"HEATER": [2]}),
        ("elset_twice.inp", 3, {"COIL": [0, 2]}),
        ("elset_of_sets.inp", 3, {"A": [0], "B": [1], "C": [2], "COIL": [1, 2]}),
        ("instance_twice.inp", 2, {"Steel": [0, 1]}),
        ("comment_in_elements.inp", 3, {"ALL": [0, 1, 2]}),
        ("two_parts.inp", 3, {"Steel": [0], "Copper": [1]}),
        ("cylindrical.bdf", 0.75, {"1": [0]}),
        ("theta.bdf", 1, {"1": [0]}),
        ("gmsh_order2.mesh", 1, {"1": [0, 1, 2, 3]}),
        ("gmsh_order6.msh", 1, {}),
        ("hash_comment.dgf", 0.5, {}),
    ],
)
def test_areas_and_regions(name, area, regions):
    mesh = qv.Mesh.read(REPORTED / name, curved=True)
    assert mesh.areas.sum() == pytest.approx(area, rel=1e-12)
    assert {key: list(members) for key, members in mesh.regions.items()} == regions


def test_a_dgf_segment_may_be_a_chain():
    assert len(qv.Mesh.read(REPORTED / "segment_chain.dgf").boundaries["2"]) == 2


def test_an_instance_is_shifted_and_then_turned(tmp_path):
    turned = """ 1., 0., 0.
0.,0.,0., 0.,0.,1., 90.
*End Instance
*Elset, elset=Top, instance=plate-2, generate
1, 1, 1"""
    mesh = qv.Mesh.read(
        changed(tmp_path, "instance_twice.inp", " 1., 0., 0.\n*End Instance", turned)
    )
    (top,) = mesh.regions["Top"]
    assert mesh.vertices[list(mesh.polygons[top])].mean(axis=0) == pytest.approx([-0.5, 1.5])


def test_an_included_file_is_flattened_too(tmp_path):
    (tmp_path / "parts.txt").write_bytes((REPORTED / "two_parts.inp").read_bytes())
    (tmp_path / "job.inp").write_text("*INCLUDE, INPUT=parts.txt\n")
    assert qv.Mesh.read(tmp_path / "job.inp").areas.sum() == 3
    (tmp_path / "parts.txt").write_text("*include, input=job.inp\n")
    with pytest.raises(qv.InputError, match="includes itself"):
        qv.Mesh.read(tmp_path / "job.inp")


def test_a_shifted_nastran_system(tmp_path):
    systems = "CORD2R,2,,5.,0.,0.,5.,0.,1.\n,5.,1.,0.\nCORD2C,1,2,"
    mesh = qv.Mesh.read(changed(tmp_path, "cylindrical.bdf", "CORD2C,1,0,", systems))
    assert mesh.vertices[1] == pytest.approx([5, 2])


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("cut_after_header.bdf", "", "", "no ENDDATA"),
        ("cut_header.ply", "", "", "no end_header"),
        ("ridges.mesh", "", "", "Ridges is cut short"),
        ("elset_twice.inp", "*NODE", "*NODE, SYSTEM=C", "SYSTEM=C"),
        ("elset_twice.inp", "*NODE", "*SYSTEM\n1., 0., 0.\n*NODE", r"\*SYSTEM"),
        ("elset_twice.inp", "*ELEMENT", "*NGEN\n1, 4\n*ELEMENT", r"\*NGEN"),
        ("elset_of_sets.inp", "B, C", "B, D", "'D', which is not defined"),
        ("cylindrical.bdf", "CORD2C", "CORD2S", "coordinate system 1"),
        ("theta.bdf", "ENDDATA", "CQUADX,2,1,1,2,3,4\nENDDATA", "CQUADX"),
        ("theta.bdf", "ENDDATA", "INCLUDE 'more.bdf'\nENDDATA", "INCLUDE"),
        ("gmsh_order2.mesh", "TrianglesP2", "TrianglesP3", "TrianglesP3"),
    ],
)
def test_refusals_name_their_cause(tmp_path, name, old, new, cause):
    with pytest.raises(qv.InputError, match=cause):
        qv.Mesh.read(changed(tmp_path, name, old, new))


def with_points(path, move):
    def moved(found):
        content = base64.b64decode(found[2])
        points = np.frombuffer(content[8:]).reshape(-1, 3) @ move
        return found[1] + base64.b64encode(content[:8] + points.tobytes()).decode()

    path.write_text(re.sub(r'(Name="Points"[^>]*>)([^<]*)', moved, path.read_text()))
    return path


def test_curves_follow_scaled_points_and_refuse_stretched_ones(tmp_path):
    disc().write(path := tmp_path / "disc.vtu")
    small = qv.Mesh.read(with_points(path, 1e-3 * np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])))
    assert small.areas.sum() == pytest.approx(np.pi * 1e-6, rel=1e-11, abs=0)
    with pytest.raises(qv.InputError, match="deformed"):
        qv.Mesh.read(with_points(path, np.diag([2, 1, 1])))


def test_vtk_arrays_that_claim_too_much(tmp_path):
    block = zlib.compress(bytes(1000))
    header = np.array([1, 5 * 10**9, 0, len(block)], dtype="<u8").tobytes()
    (tmp_path / "a.vtu").write_text(
        '<VTKFile type="UnstructuredGrid" header_type="UInt64" compressor="vtkZLibDataCompressor">'
        '<UnstructuredGrid><Piece NumberOfPoints="3"><Points>'
        '<DataArray type="Float64" format="binary">'
        ""
        ""
        f"{base64.b64encode(header + block).decode()}</DataArray>"
        "</Points></Piece></UnstructuredGrid></VTKFile>"
    )
    with pytest.raises(qv.InputError, match="claims 5000000000 bytes"):
        qv.Mesh.read(tmp_path / "a.vtu")
    (tmp_path / "a.vtk").write_text(
        "# vtk DataFile Version 5.1\nx\nASCII\nDATASET POLYDATA\n"
        "FIELD f 1\na 1000000000000 0 "
        "float\nMETADATA\nCOMPONENT_NAMES\n"
    )
    with pytest.raises(qv.InputError):
        qv.Mesh.read(tmp_path / "a.vtk")
