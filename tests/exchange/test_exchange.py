"""A user's own dune-vem code, together with ours."""

import runpy
import sys

import numpy as np
import pytest
from support import (
    DATA,
    EXAMPLES,
    L_SHAPE,
    PARTS,
    SQUARE,
    adapt,
    assert_same_mesh,
    reference_mesh,
    reference_problem,
    succeed,
)

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._native.modules import start_generator


@pytest.fixture(scope="module")
def example():
    start_generator()
    return runpy.run_path(str(EXAMPLES / "own_scheme.py"))


def poly_grid(mesh):
    from dune.vem import polyGrid

    return polyGrid(
        {"vertices": np.array(mesh.vertices), "polygons": list(map(list, mesh.polygons))}
    )


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("grid", [qv.Mesh.to_dune, poly_grid], ids=["to_dune", "polyGrid"])
def test_a_users_scheme_has_the_indicators_of_solve(example, grid, order):
    mesh, problem = qv.Mesh.voronoi(L_SHAPE, 21), example["problem"]
    weight = {"stabilisation": example["STABILISATION"]}
    theirs = qv.Solution.from_dune(problem, example["own_solve"](grid(mesh), order), **weight)
    ours = qv.solve(problem, mesh, order, **weight)
    np.testing.assert_allclose(theirs(mesh.centroids), ours(mesh.centroids), atol=1e-8)
    for part in PARTS:
        found, expected = (getattr(qv.estimate(s), part) for s in (theirs, ours))
        np.testing.assert_allclose(found, expected, atol=1e-5 * qv.estimate(ours).total.max())


def test_the_example_refines_as_adapt_does(example, tmp_path):
    last = succeed([sys.executable, EXAMPLES / "own_scheme.py"], tmp_path).splitlines()[-1].split()
    run = adapt(example["problem"], qv.Mesh.l_shape(2), 2, theta=0.6, max_levels=8, stabilisation=2)
    assert int(last[2]) == run.solution.n_dofs
    assert float(last[-1]) == pytest.approx(run.indicators.estimate, rel=1e-3)


@pytest.mark.parametrize("order", [1, 4])
def test_a_solution_comes_back_from_dune(order):
    ours = qv.solve(reference_problem(), reference_mesh("hanging_nodes"), order)
    back = qv.Solution.from_dune(reference_problem(), ours.function)
    expected = qv.estimate(ours).total
    np.testing.assert_allclose(qv.estimate(back).total, expected, atol=1e-6 * expected.max())


def test_names_survive_the_way_through_dune():
    mesh = qv.Mesh.read(DATA / "gmsh" / "4.1.msh")
    assert_same_mesh(qv.Mesh.from_dune(mesh.to_dune()), mesh)


def test_solve_and_adapt_take_grid_views(example):
    from dune.grid import structuredGrid

    mesh, problem = qv.Mesh.voronoi(L_SHAPE, 21), example["problem"]
    for view, same in (
        (poly_grid(mesh), mesh),
        (structuredGrid([0, 0], [1, 1], [3, 2]), qv.Mesh.rectangle(3, 2)),
    ):
        found, expected = qv.solve(problem, view, 2), qv.solve(problem, same, 2)
        assert len(found.mesh) == len(same)
        np.testing.assert_allclose(found(same.centroids), expected(same.centroids), atol=1e-7)
        assert len(adapt(problem, view, max_levels=2).solution.mesh) > len(same)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"conforming": False}, "not the paper's conforming one.* unknowns"),
        ({"testSpaces": [0, 0, -1]}, "not the paper's conforming one.* unknowns"),
        ({"orderTuple": [2, 0, 0]}, "gradient projection differs"),
    ],
)
def test_other_spaces_are_refused_with_the_reason(example, options, message):
    from dune.vem import vemSpace

    space = vemSpace(qv.Mesh.voronoi(SQUARE, 5).to_dune(), order=2, **options)
    with pytest.raises(qv.InputError, match=message):
        qv.Solution.from_dune(example["problem"], space.function(name="u_h"))


def test_other_things_are_refused(example):
    from dune.fem.space import finiteVolume

    cells = finiteVolume(qv.Mesh.l_shape(1).to_dune(), dimRange=1).function(name="cells")
    for function, message in (
        (cells, "must be on a dune.vem.vemSpace"),
        (np.ones(3), "discrete function"),
    ):
        with pytest.raises(qv.InputError, match=message):
            qv.Solution.from_dune(example["problem"], function)


@pytest.mark.parametrize(
    "blocks",
    [
        "Vertex\n0 0\n2 0\n0 1\n3 2\n#\nCube\n0 1 2 3\n#\nSimplex\n#",
        "Interval\n0 0\n2 1\n3 2\n#\nSimplex\n#",
    ],
)
def test_a_dgf_file_is_read_as_dune_reads_it(example, tmp_path, monkeypatch, blocks):
    from dune.grid import reader
    from dune.vem.vem import aluSimplexGrid

    monkeypatch.chdir(tmp_path)  # DUNE's parser leaves a log
    (tmp_path / "m.dgf").write_text(f"DGF\n{blocks}\nBoundaryDomain\ndefault 1\n#\n")
    ours = qv.Mesh.read(tmp_path / "m.dgf")
    theirs = qv.Mesh.from_dune(aluSimplexGrid((reader.dgf, str(tmp_path / "m.dgf"))))
    assert ours.areas.sum() == pytest.approx(theirs.areas.sum())
    np.testing.assert_allclose(*(np.unique(m.vertices.round(12), axis=0) for m in (ours, theirs)))


def test_a_slit_survives_the_way_through_dune():
    mesh = qv.Mesh.read(DATA / "reported" / "crack.msh", keep_slits=True)
    ours = qv.solve(reference_problem(), mesh, 2)
    back = qv.Solution.from_dune(reference_problem(), ours.function)
    np.testing.assert_allclose(back(mesh.centroids), ours(mesh.centroids), atol=1e-10)
