import pickle

import numpy as np
import pytest
import ufl
from matplotlib.figure import Figure
from matplotlib.image import imread
from support import L_SHAPE, PARTS, adapt
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import dune_quasilinear_vem as qv


@pytest.fixture(scope="module")
def solution():
    mesh = qv.Mesh.voronoi(L_SHAPE, 21).tagged(regions={"low": lambda x: x[1] < 0})
    return qv.solve(qv.Problem(3, exact=lambda x: x[0] ** 2 + x[0] * x[1]), mesh, 2)


def test_values_and_gradients_keep_the_shape_of_the_points(solution):
    points = np.random.default_rng(0).uniform((-1, 0), (1, 1), (4, 5, 2))
    x, y = points.transpose(2, 0, 1)
    np.testing.assert_allclose(solution(points), x**2 + x * y, atol=1e-13)
    np.testing.assert_allclose(solution.gradient(points), np.stack([2 * x + y, x], -1), atol=1e-12)
    np.testing.assert_allclose(solution(solution.mesh.vertices), solution.vertex_values, atol=1e-13)
    assert isinstance(solution((1, 1 + 1e-15)), float)
    assert solution(np.zeros((0, 2))).shape == (0,)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([(0, 0), (0.5, -0.5)], r"\(0.5, -0.5\) is outside"),
        ((1.00001, 1), "outside"),
        ((np.nan, 0), "finite"),
        ((1, 1, 1), "shape"),
    ],
)
def test_bad_points(solution, points, message):
    with pytest.raises(qv.InputError, match=message):
        solution(points)


def test_integrals(solution):
    assert solution.integrate(lambda x, u, grad_u: 1) == pytest.approx(3)
    assert solution.integrate(lambda x, u, grad_u: u) == pytest.approx(1 + 1 / 4)
    assert solution.integrate(lambda x, u, grad_u: ufl.inner(grad_u, grad_u)) == pytest.approx(7)
    with pytest.raises(qv.InputError, match="integrand is NaN"):
        solution.integrate(lambda x, u, grad_u: ufl.ln(x[0]))
    with pytest.raises(qv.InputError, match="use grad_u"):
        solution.integrate(lambda x, u, grad_u: u.dx(0))


def test_the_error_needs_an_exact_solution():
    with pytest.raises(qv.InputError, match="exact"):
        qv.solve(qv.Problem(1, 1), qv.Mesh.l_shape(1)).error()


def test_a_solution_pickles(solution):
    copy = pickle.loads(pickle.dumps(solution))
    assert copy((0.3, 0.4)) == pytest.approx(0.21)
    assert copy.error() < 1e-12


def test_vtk_reads_true_polygons_and_all_fields(solution, tmp_path):
    solution.write(tmp_path / "u.vtu")
    reader = vtkXMLUnstructuredGridReader(file_name=str(tmp_path / "u.vtu"))
    reader.Update()
    grid, mesh = reader.GetOutput(), solution.mesh
    assert grid.GetNumberOfCells() == len(mesh)
    for k, polygon in enumerate(mesh.polygons):
        cell = grid.GetCell(k)
        assert cell.GetClassName() == "vtkPolygon"
        assert tuple(map(cell.GetPointId, range(cell.GetNumberOfPoints()))) == polygon

    def field(name):
        return vtk_to_numpy(grid.GetCellData().GetArray(name))

    assert np.array_equal(vtk_to_numpy(grid.GetPointData().GetArray("u")), solution.vertex_values)
    x, y = mesh.centroids.T
    np.testing.assert_allclose(
        field("gradient"), np.column_stack([2 * x + y, x, 0 * x]), atol=1e-12
    )
    np.testing.assert_allclose(field("flux"), 3 * field("gradient"), atol=1e-12)
    assert np.array_equal(field("region") == 0, y < 0)
    for part in PARTS:
        assert np.array_equal(field(part), getattr(qv.estimate(solution), part))


def test_a_plot_shows_the_polynomial_inside_a_polygon():
    """u = x(1 − x) is zero at all four vertices."""
    solution = qv.solve(
        qv.Problem(1, exact=lambda x: x[0] * (1 - x[0])), qv.Mesh.rectangle(1, 1), 2
    )
    ax = Figure().add_subplot()
    solution.plot(ax=ax)
    colours, edges = ax.collections
    assert colours.get_array().max() == pytest.approx(0.25)
    assert len(edges.get_segments()) == 4


@pytest.mark.parametrize("f", [0, 1])
def test_plots_work_without_a_screen(tmp_path, f):
    run = adapt(qv.Problem(1, f), qv.Mesh.l_shape(1), 2, max_levels=3)
    for plot in (run.plot, run.solution.plot, run.solution.mesh.plot):
        assert isinstance(plot(), Figure)
        plot(tmp_path / "picture.png")
        assert imread(tmp_path / "picture.png").std() > 0.01
    with pytest.raises(qv.InputError, match="suffix"):
        run.plot(tmp_path / "picture")


def test_contours_are_lines_of_constant_u(solution):
    ax = Figure().add_subplot()
    solution.plot(ax=ax, field="gradient", edges=False, contours=[0.5, 99])
    (line,) = ax.collections[1].get_paths()
    x, y = line.vertices.T
    np.testing.assert_allclose(x**2 + x * y, 0.5, atol=2e-3)
    assert (
        len(solution.plot(ax=Figure().add_subplot(), contours=7).axes[0].collections[-1].levels)
        == 7
    )
    with pytest.raises(qv.InputError, match="contours"):
        solution.plot(ax=ax, contours=2.5)
