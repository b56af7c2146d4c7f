"""Curved edges."""

import numpy as np
import pytest
import ufl
import vtk
from matplotlib.figure import Figure
from scipy.integrate import quad
from scipy.optimize import brentq
from support import DATA, EXAMPLES, adapt, assert_same_mesh, circle, disc, rings, sides

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._api.wrapping import unwrap
from ufl_models import laws

TOTAL = qv.Integral(lambda x, u, grad_u: u)


def r2(x):
    return x[0] ** 2 + x[1] ** 2


def wave(x):
    return ufl.sin(x[0] + 0.3) * ufl.exp(x[1] / 2)


def last_rate(problem, mesh, order):
    coarse = mesh.refined().refined()
    solutions = [qv.solve(problem, m, order) for m in (coarse, coarse.refined())]
    errors, estimates = np.array([(s.error(), qv.estimate(s).estimate) for s in solutions]).T
    assert abs(np.log2(estimates[0] / estimates[1]) - order) < 0.5
    return np.log2(errors[0] / errors[1])


@pytest.mark.parametrize(
    "make",
    [
        lambda: qv.Mesh.voronoi(circle(20), 20).curved({"outline": lambda x: r2(x) - 1}),
        lambda: qv.Mesh.voronoi(circle(20), 20).curved(
            {"outline": lambda x: np.hypot(x[0], x[1]) - 1}
        ),
        lambda: qv.Mesh.voronoi(circle(20), 300).curved(),
        lambda: qv.Mesh(circle(8), [range(8)]).curved(),
        lambda: qv.Mesh(circle(5), [range(5)], boundaries={"all": sides([*range(5)])}).curved(
            {"all": lambda x: ufl.sqrt(r2(x)) - 1}
        ),
        lambda: rings([0.5, 1], ["a", "b"]).refined().curved().refined([3, 20]).curved(),
    ],
)
def test_a_disc_is_a_disc(make):
    for mesh in (make(), make().refined()):
        assert mesh.areas.sum() == pytest.approx(np.pi, abs=1e-12)
        np.testing.assert_allclose(mesh.areas @ mesh.centroids, 0, atol=1e-12)
        cells = unwrap(qv.Mesh, mesh).cells
        np.testing.assert_allclose(
            np.hypot(*mesh.vertices[cells.vertex[cells.twin < 0]].T), 1, atol=1e-14
        )


def test_an_ellipse_with_a_hole():
    curves = {"outline": lambda x: (x[0] / 2) ** 2 + x[1] ** 2 - 1, "hole0": lambda x: r2(x) - 0.16}
    mesh = qv.Mesh.voronoi(circle(24) * [2, 1], 40, holes=[circle(9, 0.4)]).curved(curves)
    assert mesh.areas.sum() == pytest.approx(1.84 * np.pi, abs=1e-12)


def test_the_magnets_arcs_are_recognised_and_its_corners_stay():
    mesh = qv.Mesh.read(EXAMPLES / "magnet.msh").curved()
    gap = sum(
        s * (0.001 * np.sqrt(r**2 - 1e-6) + r**2 * np.arcsin(0.001 / r))
        for s, r in ((1, 0.03), (-1, 0.02))
    )
    areas = {name: mesh.areas[own].sum() for name, own in mesh.regions.items()}
    assert (areas["wire"], areas["iron"], mesh.areas.sum()) == pytest.approx(
        (np.pi * 0.008**2, np.pi * 5e-4 - gap, np.pi * 0.06**2), rel=1e-11
    )


def test_true_corners_are_left_alone():
    chamfered = [(0, 0), (3, 0), (4, 1), (4, 3), (3, 4), (0, 4)]
    for mesh in (
        qv.Mesh(circle(6), [range(6)]),
        qv.Mesh.voronoi(circle(6), 30),
        qv.Mesh.l_shape(3),
        qv.Mesh.voronoi(chamfered, 20),
    ):
        assert_same_mesh(mesh.curved(), mesh)


@pytest.mark.parametrize("order", range(1, 7))
def test_a_disc_converges_at_the_full_rate(order):
    problem = qv.Problem(lambda x, t: 2 + 1 / (4 + t**2), exact=wave)
    assert last_rate(problem, rings([1], ["a"], 8).curved(), order) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("kind", ["neumann", "robin", "interface"])
def test_rates_and_bounds_with_data_and_materials_on_curves(kind, order):
    mesh = rings([0.5, 1], ["in", "out"], 8).curved().tagged(boundaries={"top": lambda x: x[1] > 0})

    def outward(x):
        return ufl.dot(ufl.grad(wave(x)), x)

    def dipole(x):  # a cylinder of μ = 3 in a uniform field
        return ufl.conditional(r2(x) < 0.25, x[0] / 2, x[0] * (1 - 0.125 / r2(x)))

    problem = {
        "neumann": qv.Problem(1, exact=wave, neumann={"top": outward}),
        "robin": qv.Problem(1, exact=wave, robin=(2, lambda x: outward(x) + 2 * wave(x))),
        "interface": qv.Problem({"in": 3, "out": 1}, 0, exact=dipole),
    }[kind]
    assert last_rate(problem, mesh, order) == pytest.approx(order, abs=0.3)
    for fine in (mesh, mesh.refined([2, 9]).refined()):
        certified = qv.certify(qv.solve(problem, fine, order))
        assert certified.guaranteed
        assert certified.error() <= certified.bound < 2.5 * certified.error()


def test_points_and_boundary_integrals_are_on_the_true_shape():
    mesh = qv.Mesh.voronoi(circle(8), 9, holes=[circle(8, 0.3)]).curved()
    solution = qv.solve(
        qv.Problem(1, 0, {"outline": lambda x: x[0]}, neumann={"hole0": lambda x: 1 - x[0] / 0.3}),
        mesh,
        5,
    )
    certified, points = (
        qv.certify(solution),
        np.concatenate([circle(50), circle(50, 0.3), circle(50, 0.97)]),
    )
    expected = points[:, 0] - 0.3 * np.log(np.hypot(*points.T))
    np.testing.assert_allclose(solution(points), expected, atol=1e-3)
    np.testing.assert_allclose(certified(points[:50]), expected[:50], atol=1e-12)
    assert certified.measure(qv.Flux("outline")).value == pytest.approx(-0.6 * np.pi, abs=1e-12)
    assert solution.integrate(lambda x, u, grad_u: r2(x)) == pytest.approx(
        np.pi / 2 * (1 - 0.3**4), abs=1e-12
    )
    for outside in (
        circle(16, 0.29)[1],
        circle(16, 1.001)[1],
    ):  # the first lies in a straight polygon
        with pytest.raises(qv.InputError, match="outside"):
            solution(outside)


def gradient_for(mu, flux):
    return brentq(lambda t: float(mu(None, t)) * t - flux, 1e-300, 1e9, xtol=1e-16, rtol=1e-15)


def test_the_flow_rate_of_a_carreau_pipe():
    law = laws.carreau(10, 0.1, 2, 0.4)
    truth = (
        np.pi * quad(lambda r: r**2 * gradient_for(law, 10 * r), 0, 1, epsabs=0, epsrel=1e-13)[0]
    )
    run = adapt(qv.Problem(law, 20), disc(), accuracy=1e-8, goals={"q": TOTAL})
    assert run.stopped_by == "accuracy"
    for level in run.history:
        assert abs(level.measurements["q"].value - truth) <= level.measurements["q"].bound


def test_amperes_law_in_a_saturated_ring():
    iron, vacuum = laws.bh_curve([0.5, 1, 1.5, 1.8], [100, 250, 1500, 9000]), 1 / (4e-7 * np.pi)
    mesh = rings([0.01, 0.02, 0.03, 0.04], ["wire", "air", "iron", "air"]).curved()
    problem = qv.Problem(
        {"iron": iron, "air": vacuum, "wire": vacuum}, {"wire": 1000 / (np.pi * 1e-4)}
    )
    solution = adapt(problem, mesh, accuracy=1e-5).solution
    flux = quad(lambda r: gradient_for(iron, 1000 / (2 * np.pi * r)), 0.02, 0.03)[0]
    assert solution((0.012, 0.016)) - solution((0, -0.03)) == pytest.approx(flux, rel=1e-5)
    assert np.hypot(*solution.flux((0.015, 0.02))) == pytest.approx(
        1000 / (2 * np.pi * 0.025), rel=1e-4
    )


def test_a_run_on_a_polygon_that_looks_round_is_warned_once():
    with pytest.warns(qv.MeshWarning, match="look like an arc.*curved") as caught:
        adapt(qv.Problem(1, 1), qv.Mesh.voronoi(circle(32), 12), accuracy=1e-2)
    assert len(caught) == 1


def test_higher_order_cells_keep_their_shape(tmp_path):
    mesh = qv.Mesh.read(DATA / "gmsh" / "disc-4.msh", curved=True)
    assert (mesh.areas.sum(), list(mesh.regions)) == (pytest.approx(np.pi, abs=2e-6), ["disc"])
    for kind, nodes, area in (
        (vtk.VTK_QUADRATIC_TRIANGLE, [0, 1, 1j, 0.5 - 0.1j, 0.5 + 0.5j, 0.5j], 0.5 + 0.2 / 3),
        (vtk.VTK_QUADRATIC_QUAD, [0, 1, 1 + 1j, 1j, 0.5, 1 + 0.5j, 0.5 + 1.1j, 0.1 + 0.5j], 1),
        (
            vtk.VTK_LAGRANGE_QUADRILATERAL,
            [
                0,
                3,
                3 + 3j,
                3j,
                1,
                2,
                3 + 1j,
                3 + 2j,
                1 + 3.2j,
                2 + 3.2j,
                1j,
                2j,
                1 + 1j,
                2 + 1j,
                1 + 2j,
                2 + 2j,
            ],
            9.45,
        ),
    ):
        grid, points = vtk.vtkUnstructuredGrid(), vtk.vtkPoints()
        for node in nodes:
            points.InsertNextPoint(node.real, node.imag, 0)
        grid.SetPoints(points)
        grid.InsertNextCell(kind, len(nodes), range(len(nodes)))
        writer = vtk.vtkXMLUnstructuredGridWriter(file_name=str(tmp_path / "m.vtu"))
        writer.SetInputData(grid)
        writer.Write()
        assert qv.Mesh.read(tmp_path / "m.vtu", curved=True).areas.sum() == pytest.approx(area)


def test_files_plots_and_resuming_keep_the_curves(tmp_path):
    arguments = qv.Problem(1, 1), disc(), 2
    adapt(*arguments, max_levels=2, output=tmp_path)
    resumed, unbroken = (
        adapt(*arguments, max_levels=4, **options).solution
        for options in ({"output": tmp_path, "resume": True}, {})
    )
    np.testing.assert_allclose(resumed.vertex_values, unbroken.vertex_values, atol=1e-12)
    back = qv.Mesh.read(tmp_path / "solution.vtu")
    assert_same_mesh(back, unbroken.mesh)
    assert np.array_equal(back.areas, unbroken.mesh.areas)
    drawn = np.concatenate(
        back.plot(ax=Figure().add_subplot()).axes[0].collections[-1].get_segments()
    )
    assert (np.abs(np.hypot(*drawn.T) - 1) < 1e-12).sum() > 7 * len(back.boundaries["outline"])
    with pytest.raises(qv.InputError, match="another mesh"):
        adapt(arguments[0], qv.Mesh.voronoi(circle(20), 12), 2, output=tmp_path, resume=True)


def test_what_cannot_be_curved_is_refused():
    square, curved = qv.Mesh.rectangle(1, 1), disc()
    thin = qv.Mesh.rectangle(1, 1, upper=(1, 0.02))
    for call, message in (
        (lambda: square.curved({"lid": lambda x: x[1]}), "unknown boundary or region"),
        (lambda: square.curved({"top": lambda x: r2(x) - 25}), "no edge of 'top' lies near"),
        (lambda: square.curved({"top": 1}), "must be a function"),
        (
            lambda: thin.curved({"bottom": lambda x: x[1] - 0.3 * x[0] * (1 - x[0])}),
            r"folds the polygon near \(",
        ),
        (curved.to_dune, "straight edges"),
        (curved.to_polygongrid, "straight edges"),
        (lambda: qv.solve(qv.Problem(1, 1), curved, assembly="scheme"), "straight edges"),
        (lambda: qv.solve(qv.Problem(1, 1), curved).function, "straight edges"),
    ):
        with pytest.raises(qv.InputError, match=message):
            call()
    with pytest.warns(qv.MeshWarning, match="left edges of 'outline' straight"):
        half = qv.Mesh.voronoi(circle(24)[:13], 10).curved({"outline": lambda x: r2(x) - 1})
    assert half.areas.sum() == pytest.approx(np.pi / 2, abs=1e-12)
