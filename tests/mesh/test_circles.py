"""Higher-order cells whose nodes lie on circles, and on curves that are none."""

import warnings

import meshio
import numpy as np
import pytest
from support import EXAMPLES, adapt

import dune_quasilinear_vem as qv


def fan(tmp_path, curve, count, order=2, turn=1):
    """Triangles about the origin, whose outer edges have their nodes on a curve of the angle."""
    rim, points, cells = (
        curve(2 * np.pi * turn * np.arange(count * order + 1) / (count * order)),
        [],
        [],
    )
    s = np.arange(1, order) / order
    for k in range(count):
        a, *between, b = rim[k * order : (k + 1) * order + 1]
        nodes = [0, a, b, *(s * a), *between, *((1 - s) * b), *[(a + b) / 3] * (order == 3)]
        cells.append(len(points) + np.arange(len(nodes)))
        points += nodes
    z = np.array(points)
    meshio.write_points_cells(
        tmp_path / "fan.vtu", np.c_[z.real, z.imag, 0 * z.real], [("VTK_LAGRANGE_TRIANGLE", cells)]
    )
    with warnings.catch_warnings(action="ignore"):  # of the merged points
        return qv.Mesh.read(tmp_path / "fan.vtu", curved=True)


@pytest.mark.parametrize(("count", "turn"), [(5, 1), (40, 1), (400, 1), (1, 0.2)])
@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("radius", [1e-6, 1e3])
def test_nodes_on_a_circle_give_its_area(tmp_path, count, turn, order, radius):
    mesh = fan(tmp_path, lambda a: radius * np.exp(1j * a), count, order, turn)
    assert mesh.curved().areas.sum() == pytest.approx(turn * np.pi * radius**2, rel=1e-12, abs=0)


def test_a_refined_mesh_still_finds_its_circle(tmp_path):
    mesh = fan(tmp_path, lambda a: np.exp(1j * a), 8).refined()
    assert mesh.curved().areas.sum() == pytest.approx(np.pi, rel=1e-12)


@pytest.mark.parametrize("count", [8, 40, 200])
def test_an_ellipse_stays(tmp_path, count):
    mesh = fan(tmp_path, lambda a: 1.5 * np.cos(a) + 1j * np.sin(a), count)
    assert mesh.curved().areas.sum() == mesh.areas.sum()


def test_a_certified_run_warns_of_parabolas_and_resumes_on_them(tmp_path):
    mesh, problem = fan(tmp_path, lambda a: np.exp(1j * a), 8), qv.Problem(1, 4)
    options = {"accuracy": 1e-8, "goals": {"Q": qv.Integral(lambda x, u, g: u)}}
    found = adapt(problem, mesh.curved(), **options).measurements["Q"]
    assert abs(found.value - np.pi / 2) <= found.bound
    with pytest.warns(qv.MeshWarning, match="curved edges .* look like an arc"):
        first = adapt(problem, mesh, output=tmp_path / "run", max_levels=1, **options)
    with pytest.warns(qv.MeshWarning, match="stored geometry"):
        resumed = adapt(problem, mesh.curved(), output=tmp_path / "run", resume=True, **options)
    assert len(resumed.history) > len(first.history)
    assert resumed.solution.mesh.areas.sum() == pytest.approx(mesh.areas.sum(), rel=1e-12)


def test_the_motor_that_gmsh_meshed_gets_exact_arcs():
    mesh = qv.Mesh.read(EXAMPLES / "motor.msh", curved=True).curved()
    radii = np.hypot(*mesh.vertices.T)
    pole = np.ptp(np.arctan2(*mesh.vertices[radii > 0].T[::-1]))
    inner = radii.min()
    assert mesh.areas.sum() == pytest.approx(pole / 2 * (radii.max() ** 2 - inner**2), rel=1e-11)
