"""Slits that are meant, and gaps that come from rounding."""

import warnings

import numpy as np
import pytest
import ufl
from support import DATA, SQUARE, adapt, assert_same_mesh, assert_tiles, moved

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._api.wrapping import unwrap
from dune_quasilinear_vem._base.arrays import as_xy

VERTICES = [(1, 0), (0, 1), (-1, 0), (0, -1), (0, 0), (1, 0)]
TRIANGLES = [[4, 0, 1], [4, 1, 2], [4, 2, 3], [4, 3, 5]]
PERIMETER = 4 * np.sqrt(2)


def exact(x):
    r = ufl.sqrt(x[0] ** 2 + x[1] ** 2)
    return ufl.sqrt(abs(r - x[0]) / 2) - r**2 / 4


def test_gluing_is_reported_with_the_place_and_the_remedy():
    with pytest.warns(
        qv.MeshWarning, match=r"glued edges together \(1\).*\(0.5, 0\).*keep_slits=True"
    ):
        assert_tiles(qv.Mesh(VERTICES, TRIANGLES), 2, PERIMETER)


def test_a_slit_is_kept_through_refinement_files_and_resuming(tmp_path):
    mesh, problem = qv.Mesh(VERTICES, TRIANGLES, keep_slits=True), qv.Problem(1, 1, exact)
    adapt(problem, mesh, 2, max_levels=5, output=tmp_path)
    solution = adapt(problem, mesh, 2, max_dofs=4000, output=tmp_path, resume=True).solution
    assert solution((0.2, 0.05)) == pytest.approx(0.044851, abs=3e-5)
    assert_tiles(solution.mesh, 2, PERIMETER + 2)
    assert_same_mesh(qv.Mesh.read(tmp_path / "solution.vtu"), solution.mesh)


@pytest.mark.parametrize("seed", range(8))
def test_the_sides_of_a_slanted_slit_may_be_refined_apart(tmp_path, seed):
    random = np.random.default_rng(seed)
    turned = (np.array(VERTICES) @ [1, 1j]) * np.exp(1j * random.uniform(0, 6)) + random.normal()
    mesh = qv.Mesh(np.column_stack([turned.real, turned.imag]), TRIANGLES, keep_slits=True)
    for _ in range(5):
        mesh = mesh.refined(random.random(len(mesh)) < 0.3)
    assert_tiles(mesh, 2, PERIMETER + 2)
    mesh.write(tmp_path / "m.vtu")
    assert_same_mesh(qv.Mesh.read(tmp_path / "m.vtu"), mesh)
    assert_same_mesh(qv.Mesh(mesh.vertices, mesh.polygons, keep_slits=True), mesh)


def test_a_crack_from_gmsh():
    path = DATA / "reported" / "crack.msh"
    assert_tiles(qv.Mesh.read(path, keep_slits=True), 2, 7)
    with pytest.warns(qv.MeshWarning, match="glued"):
        assert_tiles(qv.Mesh.read(path), 2, 6)


def test_keeping_slits_still_mends_hanging_nodes_and_refuses_overlaps():
    vertices = [(0, 0), (1, 0), (2, 0), (2, 1), (1, 1), (0, 1), (1, 0.3), (2, 0.3)]
    with pytest.warns(qv.MeshWarning, match="hanging"):
        assert_tiles(
            qv.Mesh(vertices, [[0, 1, 4, 5], [1, 2, 7, 6], [6, 7, 3, 4]], keep_slits=True), 2, 6
        )
    with pytest.raises(qv.InputError, match="overlaps"):
        qv.Mesh([*SQUARE, *SQUARE], [range(4), range(4, 8)], keep_slits=True)


def unlisted(seed):
    """Return a turned mesh whose polygons do not list their hanging nodes."""
    random, mesh = np.random.default_rng(seed), qv.Mesh.rectangle(6, 6)
    for _ in range(3):
        mesh = mesh.refined(random.random(len(mesh)) < 0.2)
    cells = unwrap(qv.Mesh, mesh).cells
    corners = cells.keeping(~cells.straight)
    return as_xy(cells.points * np.exp(0.4j) + 1 + 2j), np.split(
        corners.vertex, corners.starts[1:-1]
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("form", ["%.6g", "%.6f", "%.7e", "single"])
def test_rounded_hanging_nodes_are_mended(form, seed):
    vertices, polygons = unlisted(seed)
    rounded = (
        vertices.astype("f4") if form == "single" else np.char.mod(form, vertices).astype(float)
    )
    with pytest.warns(qv.MeshWarning, match="hanging"):
        mesh = qv.Mesh(rounded, polygons)
    assert qv.solve(qv.Problem(1, 1), mesh, 2).vertex_values.max() == pytest.approx(
        0.0737, abs=1e-3
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("form", ["%.4g", "%.4f", "%.5g"])
def test_coarser_rounding_is_never_silent(form, seed):
    vertices, polygons = unlisted(seed)
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            mesh = qv.Mesh(np.char.mod(form, vertices).astype(float), polygons)
        except qv.InputError as error:
            assert "overlaps" in str(error)  # noqa: PT017
            return
    cells = unwrap(qv.Mesh, mesh).cells
    assert "thin slit" in str(caught[0].message) or abs(cells.tangents[cells.twin < 0]).sum() < 4.01


def test_a_thin_gap_is_reported_unless_it_is_meant():
    vertices = [*SQUARE, *np.add(SQUARE, (1 + np.pi * 1e-4, 0))]
    with pytest.warns(qv.MeshWarning, match=r"thin slit near \(1, 0.5\)"):
        qv.Mesh(vertices, [range(4), range(4, 8)])
    assert len(qv.Mesh(vertices, [range(4), range(4, 8)], keep_slits=True).vertices) == 8
    thin_layers = qv.Mesh.rectangle(2, 3, upper=(1, 1e-4))
    assert_same_mesh(moved(thin_layers), thin_layers)
