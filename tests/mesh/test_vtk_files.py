"""Files that VTK writes, compared with what VTK reads from them."""

import warnings

import numpy as np
import pytest
import vtk
from support import SQUARE, assert_same_mesh
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy

import dune_quasilinear_vem as qv

# One of each kind of cell, on the unit square's nodes below: its type and its nodes.
NODES = [
    (0, 0),
    (1, 0),
    (1, 1),
    (0, 1),
    (0.5, 0),
    (1, 0.5),
    (0.5, 1),
    (0, 0.5),
    (0.5, 0.5),
    (0.7, 0.3),
]
CELLS = [
    (vtk.VTK_TRIANGLE, [0, 1, 2]), (vtk.VTK_VERTEX, [0]), (vtk.VTK_QUAD, [0, 1, 2, 3]),
    (vtk.VTK_LINE, [0, 1]), (vtk.VTK_POLYGON, [0, 1, 5, 6, 3]), (vtk.VTK_PIXEL, [0, 1, 3, 2]),
    (vtk.VTK_TRIANGLE_STRIP, [0, 1, 3, 2]), (vtk.VTK_POLY_VERTEX, [0, 1]), (vtk.VTK_EMPTY_CELL, []),
    (vtk.VTK_QUADRATIC_TRIANGLE, [0, 1, 2, 4, 5, 8]), (vtk.VTK_QUADRATIC_QUAD, range(8)),
    (vtk.VTK_BIQUADRATIC_QUAD, range(9)), (vtk.VTK_QUADRATIC_LINEAR_QUAD, [0, 1, 2, 3, 4, 6]),
    (vtk.VTK_BIQUADRATIC_TRIANGLE, [0, 1, 2, 4, 5, 8, 9]), (vtk.VTK_QUADRATIC_POLYGON, range(8)),
    (vtk.VTK_LAGRANGE_TRIANGLE, [0, 1, 2, 4, 5, 8]), (vtk.VTK_LAGRANGE_QUADRILATERAL, range(9)),
    (vtk.VTK_BEZIER_TRIANGLE, [0, 1, 2, 4, 5, 8]), (vtk.VTK_BEZIER_QUADRILATERAL, range(9)),
]  # fmt: skip
INTEGERS = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"]


def array(name, values):
    result = numpy_to_vtk(np.ascontiguousarray(values), deep=True)
    result.SetName(name)
    return result


def sample(kind="i4", cells=CELLS, label="MaterialIDs"):
    """Return the cells side by side, among arrays of every sort."""
    grid, points = vtk.vtkUnstructuredGrid(), vtk.vtkPoints()
    for k, (cell_type, nodes) in enumerate(cells):
        for x, y in NODES:
            points.InsertNextPoint(x + 2 * k, y, 0)
        grid.InsertNextCell(cell_type, len(nodes), [len(NODES) * k + n for n in nodes])
    grid.SetPoints(points)
    count, data = len(cells), grid.GetCellData()
    texts, bits = vtk.vtkStringArray(), vtk.vtkBitArray()
    texts.SetName("a name"), bits.SetName("bits")
    for k in range(count):
        texts.InsertNextValue(["soft iron", "Öl" * 40, ""][k % 3]), bits.InsertNextValue(k % 2)
    vectors = array("vectors", np.ones((count, 3)))
    vectors.SetComponentName(1, "second")
    vectors.GetRange(-1)  # makes VTK write metadata
    for other in (texts, bits, vectors, array("partition", 7 + np.arange(count, dtype="i4") % 2)):
        data.AddArray(other)
    data.SetScalars(array(label, (np.arange(count) % 3).astype(kind)))
    data.SetTensors(array("tensors", np.ones((count, 9))))
    grid.GetPointData().SetNormals(array("normals", np.ones((points.GetNumberOfPoints(), 3), "f4")))
    grid.GetPointData().SetTCoords(array("texture", np.ones((points.GetNumberOfPoints(), 2), "f4")))
    grid.GetFieldData().AddArray(texts)
    return grid


def surface(grid):
    result = vtk.vtkGeometryFilter()
    result.SetInputData(grid)
    result.MergingOff()
    result.Update()
    return result.GetOutput()


def write(writer, data, path, **settings):
    for name, value in settings.items():
        getattr(writer, f"Set{name}")(value)
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    assert writer.Write()
    return path


def assert_read_as_vtk_does(path, label="MaterialIDs", **options):
    reader = (
        vtk.vtkDataSetReader() if path.suffix == ".vtk" else vtk.vtkXMLGenericDataObjectReader()
    )
    reader.SetFileName(str(path))
    sizes = vtk.vtkCellSizeFilter()
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    data = sizes.GetOutput().GetCellData()
    areas, labels = vtk_to_numpy(data.GetArray("Area")), vtk_to_numpy(data.GetArray(label))
    with warnings.catch_warnings(action="ignore", category=qv.MeshWarning):
        mesh = qv.Mesh.read(path, **options)
    expected = {f"{k:g}": areas[labels == k].sum() for k in np.unique(labels[areas > 0])}
    assert {k: mesh.areas[v].sum() for k, v in mesh.regions.items()} == pytest.approx(expected)
    for k, members in mesh.regions.items():  # cell n lies at x = 2n
        assert label != "MaterialIDs" or set(mesh.centroids[members, 0] // 2 % 3) == {int(k)}
    return mesh


@pytest.mark.parametrize("order", [0, 1], ids=["big", "little"])
@pytest.mark.parametrize("header", [32, 64])
@pytest.mark.parametrize("compressor", range(4), ids=["plain", "zlib", "lz4", "lzma"])
@pytest.mark.parametrize(("mode", "base64"), [(0, 1), (1, 1), (2, 1), (2, 0)])
def test_every_xml_encoding(tmp_path, mode, base64, compressor, header, order):
    settings = {"DataMode": mode, "EncodeAppendedData": base64, "CompressorType": compressor}
    settings |= {"HeaderType": header, "IdType": header, "ByteOrder": order, "BlockSize": 64}
    assert_read_as_vtk_does(
        write(vtk.vtkXMLUnstructuredGridWriter(), sample(), tmp_path / "m.vtu", **settings)
    )
    assert_read_as_vtk_does(
        write(
            vtk.vtkXMLPolyDataWriter(),
            surface(sample(cells=CELLS[:7])),
            tmp_path / "m.vtp",
            **settings,
        )
    )


@pytest.mark.parametrize("kind", INTEGERS)
@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", [42, 51])
def test_every_type_of_number(tmp_path, version, binary, kind):
    settings = {"FileVersion": version, "FileType": 1 + binary}
    assert_read_as_vtk_does(
        write(vtk.vtkUnstructuredGridWriter(), sample(kind), tmp_path / "m.vtk", **settings)
    )
    assert_read_as_vtk_does(
        write(
            vtk.vtkPolyDataWriter(),
            surface(sample(kind, CELLS[:7])),
            tmp_path / "p.vtk",
            **settings,
        )
    )
    assert_read_as_vtk_does(
        write(
            vtk.vtkXMLUnstructuredGridWriter(),
            sample(kind),
            tmp_path / "m.vtu",
            DataMode=int(binary),
        )
    )


@pytest.mark.parametrize("label", ["material", "attribute", "mat_id", "Label", "Material Id"])
def test_usual_names_of_material_numbers(tmp_path, label):
    assert_read_as_vtk_does(
        write(vtk.vtkUnstructuredGridWriter(), sample(label=label), tmp_path / "m.vtk"), label
    )


@pytest.mark.filterwarnings("ignore::dune_quasilinear_vem.MeshWarning")
@pytest.mark.parametrize("name", ["m.vtu", "text.vtk", "binary.vtk"])
def test_any_other_array_can_be_named(tmp_path, name):
    if name == "m.vtu":
        path = write(vtk.vtkXMLUnstructuredGridWriter(), sample(), tmp_path / name)
    else:
        path = write(
            vtk.vtkUnstructuredGridWriter(),
            sample(),
            tmp_path / name,
            FileType=1 + ("binary" in name),
        )
    assert_read_as_vtk_does(path, "partition", region_array="partition")
    assert set(qv.Mesh.read(path, region_array="a name").regions) == {"soft iron", "Öl" * 40}
    with pytest.raises(qv.InputError, match="Did you mean 'partition'"):
        qv.Mesh.read(path, region_array="partitions")


def test_what_is_unsupported_is_named_and_not_called_damaged(tmp_path):
    image = vtk.vtkImageData(dimensions=(2, 2, 1))
    for path, message in (
        (
            write(vtk.vtkStructuredPointsWriter(), image, tmp_path / "m.vtk"),
            "STRUCTURED_POINTS .* not supported; convert",
        ),
        (
            write(vtk.vtkXMLImageDataWriter(), image, tmp_path / "m.vtu"),
            "ImageData .* not supported",
        ),
        (write(vtk.vtkXMLImageDataWriter(), image, tmp_path / "m.vti"), "convert it"),
        (
            write(
                vtk.vtkXMLUnstructuredGridWriter(),
                sample(cells=[(vtk.VTK_TETRA, range(4))]),
                tmp_path / "t.vtu",
            ),
            "3D",
        ),
    ):
        with pytest.raises(qv.InputError, match=message):
            qv.Mesh.read(path)


def test_offsets_stored_as_floats(tmp_path):
    path = write(vtk.vtkXMLUnstructuredGridWriter(), sample(), tmp_path / "m.vtu", DataMode=0)
    path.write_text(path.read_text().replace('"Int64" Name="offsets"', '"Float64" Name="offsets"'))
    assert 'Float64" Name="offsets' in path.read_text()
    assert_read_as_vtk_does(path)


def test_many_regions_take_room_in_proportion(tmp_path):
    squares = qv.Mesh.rectangle(60, 50)
    mesh = qv.Mesh(squares.vertices, squares.polygons, regions=np.arange(3000) // 2)
    mesh.write(tmp_path / "m.vtu")
    assert (tmp_path / "m.vtu").stat().st_size < 1e6
    assert_same_mesh(qv.Mesh.read(tmp_path / "m.vtu"), mesh)


@pytest.mark.parametrize("order", range(1, 7))
def test_vtk_shows_the_whole_polynomial(tmp_path, order):
    problem = qv.Problem(2, exact=lambda x: (0.3 + x[0] - x[1] / 2) ** order)
    qv.solve(problem, qv.Mesh.voronoi(SQUARE, 4), order).write(tmp_path / "u.vtu", polynomials=True)
    reader = vtk.vtkXMLUnstructuredGridReader(file_name=str(tmp_path / "u.vtu"))
    reader.Update()
    grid = reader.GetOutput()
    for k in range(grid.GetNumberOfCells()):
        cell, x = grid.GetCell(k), [0.0] * 3
        weights = [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(vtk.reference(0), [0.21, 0.33, 0], x, weights)
        nodes, base = list(map(cell.GetPointId, range(len(weights)))), 0.3 + x[0] - x[1] / 2
        u, flux = (
            weights @ vtk_to_numpy(grid.GetPointData().GetArray(n))[nodes] for n in ("u", "flux")
        )
        assert (u, flux[0]) == pytest.approx(
            (base**order, 2 * order * base ** (order - 1)), abs=1e-7
        )
