"""The paths that compile: vemScheme, discrete functions and other grids."""

import sys

import numpy as np
import pytest
import ufl
from support import DATA, PARTS, ROOT, adapt, moved, reference_mesh, reference_problem, succeed

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._native import cache
from ufl_models import laws, paper


def assert_assemblers_agree(problem, mesh, order, **options):
    batched, scheme = (
        qv.solve(problem, mesh, order, assembly=a, **options) for a in ("batched", "scheme")
    )
    size = np.abs(batched.vertex_values).max()
    np.testing.assert_allclose(
        scheme.vertex_values, batched.vertex_values, rtol=0, atol=1e-9 * size
    )
    assert qv.certify(scheme).bound == pytest.approx(qv.certify(batched).bound, rel=1e-3, abs=1e-9)
    ours, theirs = qv.estimate(batched), qv.estimate(scheme)
    for part in PARTS:
        tolerance = 1e-9 * ours.total.max()
        np.testing.assert_allclose(
            getattr(theirs, part), getattr(ours, part), rtol=0, atol=tolerance
        )


@pytest.mark.parametrize("stabilisation", ["weighted", 6])
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("name", ["voronoi", "hanging_nodes", "non_convex"])
def test_vem_scheme_gives_the_same_solution_and_indicators(name, order, stabilisation):
    assert_assemblers_agree(
        reference_problem(), reference_mesh(name), order, stabilisation=stabilisation
    )


@pytest.mark.parametrize(
    ("order", "degree"), [(2, 7), (3, 11), (3, 13), (4, None), (5, None), (6, None)]
)
def test_vem_scheme_agrees_at_high_orders_and_degrees(order, degree):
    mesh = qv.Mesh.rectangle(2, 1).refined([0])
    assert_assemblers_agree(reference_problem(), mesh, order, quadrature_degree=degree)


@pytest.mark.filterwarnings("ignore::dune_quasilinear_vem.TheoryWarning")
@pytest.mark.filterwarnings("ignore::dune_quasilinear_vem.DataWarning")
@pytest.mark.parametrize(
    ("conditions", "shift"),
    [
        ({"dirichlet": {"left": 1}, "neumann": {"right": 2}, "robin": {"40": (3, 1)}}, 0),
        ({"dirichlet": {"interface": 0}}, 2.0**20),
        ({"neumann": {"right": -5}}, 0),
    ],
)
def test_vem_scheme_agrees_on_regions_conditions_and_hard_laws(conditions, shift):
    mu = {"soft part": laws.power_law(3), "hard": laws.table([1, 2, 3], [1, 3, 9])}
    mesh = moved(qv.Mesh.read(DATA / "gmsh" / "4.1.msh").refined([1]), shift=shift)
    assert_assemblers_agree(qv.Problem(mu, {"hard": 5}, **conditions), mesh, 2)


def test_vem_scheme_adapts_on_tiny_cells():
    mesh = qv.Mesh.l_shape(1)
    for _ in range(30):
        mesh = mesh.refined(np.abs(mesh.centroids).max(axis=1) < np.sqrt(mesh.areas))
    batched, scheme = (
        adapt(paper.problem(2), mesh, 2, max_levels=3, assembly=a) for a in ("batched", "scheme")
    )
    assert scheme.solution.mesh.polygons == batched.solution.mesh.polygons
    assert scheme.history[-1].error == pytest.approx(batched.history[-1].error, rel=1e-4)


def test_later_levels_and_a_second_run_compile_nothing():
    qv.solve(reference_problem(), qv.Mesh.rectangle(2, 2), assembly="scheme")
    code = (
        "from support import *;"
        "qv.adapt(reference_problem(), qv.Mesh.rectangle(3, 3), 2, max_levels=3, assembly='scheme')"
    )
    output = succeed(
        [sys.executable, "-c", code], ROOT / "tests", DUNE_CXX_COMPILER_LAUNCHER="false"
    )
    assert "level   2" in output


@pytest.mark.parametrize("order", [1, 3])
def test_the_dune_function_is_the_solution(order):
    solution = qv.solve(reference_problem(), reference_mesh("hanging_nodes"), order)
    function = solution.function
    assert function.size == solution.n_dofs
    for triangle in function.gridView.elements:
        point = np.array(triangle.geometry.toGlobal([0.2, 0.3]))
        assert function(triangle, [0.2, 0.3]) == pytest.approx(solution(point), abs=1e-11)


def test_cells_too_small_for_alugrid_are_refused_before_it_crashes():
    mesh = moved(qv.Mesh.rectangle(2, 2), scale=4e-10, shift=1)
    solution = qv.solve(qv.Problem(1, exact=lambda x: x[0]), mesh)
    with pytest.raises(qv.InputError, match="resolution of the coordinates"):
        _ = solution.function


@pytest.mark.parametrize("name", ["voronoi", "hanging_nodes", "non_convex"])
def test_polygongrid_and_back(name):
    mesh = reference_mesh(name)
    view = mesh.to_polygongrid()
    volumes = {view.indexSet.index(element): element.geometry.volume for element in view.elements}
    np.testing.assert_allclose([volumes[k] for k in range(len(mesh))], mesh.areas)
    back = qv.Mesh.from_dune(view)
    assert np.array_equal(back.vertices, mesh.vertices)
    assert list(map(set, back.polygons)) == list(map(set, mesh.polygons))
    np.testing.assert_allclose(back.areas, mesh.areas)


def test_meshes_from_other_dune_grids():
    mesh = reference_mesh("non_convex")
    agglomerated = qv.solve(qv.Problem(1), mesh).function.gridView
    np.testing.assert_allclose(qv.Mesh.from_dune(agglomerated).centroids, mesh.centroids)
    from dune.grid import structuredGrid

    boxes = qv.Mesh.from_dune(structuredGrid([0, 0], [3, 1], [3, 2]))
    assert boxes.areas.tolist() == [0.5] * 6
    with pytest.raises(qv.InputError, match="DUNE grid"):
        qv.Mesh.from_dune(mesh)


def test_functions_that_dune_cannot_compile_are_refused():
    with pytest.raises(qv.InputError, match="erf"):
        qv.solve(qv.Problem(1, lambda x: ufl.erf(x[0])), qv.Mesh.rectangle(1, 1), assembly="scheme")


@pytest.mark.parametrize("kept_bytes", [None, 0, 5000])
def test_a_module_whose_compile_was_killed_is_built_again(tmp_path, kept_bytes):
    """Leave a real module as a kill before or during its linking does."""
    code = (
        "import io; from dune_quasilinear_vem._native.modules import compiling\n"
        "with compiling():\n"
        "    from dune.generator import algorithm\n"
        f"    source = 'int answer() {{ return 42; }} // {kept_bytes}'\n"
        "    f = algorithm.load('answer', io.StringIO(source))\n"
        "    print(f(), __import__('sys').modules[f.__module__].__file__)"
    )
    library = ROOT / succeed([sys.executable, "-c", code]).split(maxsplit=1)[1].strip()
    assert cache.is_whole(library)
    content = library.read_bytes()
    library.unlink()
    if kept_bytes is not None:
        library.write_bytes(content[:kept_bytes])
    assert succeed([sys.executable, "-c", code]).startswith("42")


def test_a_broken_compiler_gives_a_short_error(tmp_path):
    (tmp_path / "file").touch()
    code = (
        "import dune_quasilinear_vem as qv\n"
        "try: qv.solve(qv.Problem(1), qv.Mesh.l_shape(1))\n"
        "except qv.SetupError as error: print(error)"
    )
    assert "doctor" in succeed([sys.executable, "-c", code], DUNE_PY_DIR=str(tmp_path / "file"))


def test_vem_scheme_agrees_on_offsets_and_periodic_boundaries():
    mesh = qv.Mesh.rectangle(3, 2).refined([0]).tagged(regions={"a": lambda x: x[1] < 0.5})
    problem = qv.Problem(
        lambda x, t: 1 + t**2,
        1,
        0,
        offset={"a": lambda x: (x[1], 1)},
        antiperiodic={"left": "right"},
    )
    assert_assemblers_agree(problem, mesh, 2)
