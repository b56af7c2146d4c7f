"""Runs with an accuracy refine several times between two solves."""

import pickle

import numpy as np
import pytest
from support import adapt

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._adaptivity.corners import exponents
from dune_quasilinear_vem._adaptivity.forecast import singular_rates
from dune_quasilinear_vem._api.wrapping import unwrap
from dune_quasilinear_vem._cli.paper import first_mesh
from ufl_models import laws, paper


@pytest.mark.parametrize("mesh", ["quads", "voronoi"])
@pytest.mark.parametrize(("number", "accuracy"), [(2, 5e-6), (3, 5e-5)])
def test_all_levels_together_are_at_most_three_times_the_last(number, accuracy, mesh):
    run = adapt(paper.problem(number), first_mesh(number, mesh), accuracy=accuracy)
    sizes = [level.n_dofs for level in run.history]
    assert run.stopped_by == "accuracy"
    assert run.solution.guaranteed
    assert sum(sizes) <= 3 * sizes[-1]
    assert run.history[-1].error < 2 * accuracy


@pytest.mark.parametrize("mesh", ["quads", "voronoi"])
def test_the_indicators_reveal_the_corner_and_its_exponent(mesh):
    """Near r^(2/3), the squared error falls by 4^(−2/3) in each halving."""
    run = adapt(paper.problem(2), first_mesh(2, mesh), 3, accuracy=1e-8, max_levels=3)
    before, now = (unwrap(qv.Certified, level.solution) for level in run.history[1:])
    old, new = before.solution.mesh.cells, now.solution.mesh.cells
    rates = singular_rates(old, before.verdict.shares, new, now.verdict.shares)
    assert old.points[rates > 0].tolist() == [0]
    assert rates.max() == pytest.approx(4 ** (-2 / 3), rel=0.05)


def expected_exponents(problem, mesh):
    discrete = unwrap(qv.Solution, qv.solve(problem, mesh)).solution.discrete
    found, points = exponents(discrete), discrete.data.mesh.cells.points
    return dict(zip(points[found < 1].tolist(), found[found < 1].tolist(), strict=True))


def test_corners_and_changes_of_condition_have_the_exponents_of_their_wedges():
    square = qv.Mesh.rectangle(4, 4).tagged(
        regions={"core": lambda x: (x[0] < 0.5) & (x[1] > 0.5)},
        boundaries={"half": lambda x: (x[0] > 0.5) & (x[1] == 0)},
    )
    assert expected_exponents(qv.Problem(1, 1), qv.Mesh.l_shape(2)) == {0: pytest.approx(2 / 3)}
    mixed = qv.Problem(1, 1, dirichlet={"half": 0})
    assert expected_exponents(mixed, square) == {0.5: pytest.approx(1 / 2)}
    square = square.tagged(regions={"air": lambda x: (x[0] > 0.5) | (x[1] < 0.5)})
    two_media = qv.Problem({"core": 1, "air": 1000}, 1)
    assert expected_exponents(two_media, square) == {0.5 + 0.5j: pytest.approx(2 / 3)}


def test_the_chords_of_an_arc_make_no_corners():
    ring = qv.Mesh.from_shapes({"ring": qv.shapes.disc(2) - qv.shapes.disc(1)})
    assert expected_exponents(qv.Problem(1, 1), ring) == {}


def test_a_strong_singularity_is_graded_without_refining_elsewhere():
    """Kellogg's contrast gives r^0.1."""
    board = qv.Mesh.rectangle(2, 2, lower=(-1, -1)).tagged(
        regions={"a": lambda x: x[0] * x[1] > 0, "b": lambda x: x[0] * x[1] < 0}
    )
    problem = qv.Problem({"a": 161.4, "b": 1}, 0, lambda x: x[0] + x[1])
    assert adapt(problem, board, accuracy=1e-2, max_dofs=20_000).stopped_by == "accuracy"


def test_a_smooth_solution_gets_no_graded_mesh():
    run = adapt(paper.problem(1), qv.Mesh.rectangle(4, 4), accuracy=1e-7)
    areas = run.solution.mesh.areas
    assert run.stopped_by == "accuracy"
    assert areas.max() < 17 * areas.min()


def test_a_run_overshoots_max_dofs_by_little():
    run = adapt(paper.problem(2), first_mesh(2, "quads"), 2, accuracy=1e-8, max_dofs=5000)
    assert run.stopped_by == "max_dofs"
    assert 5000 <= run.history[-1].n_dofs < 7500


def test_with_theta_each_level_refines_once():
    run = adapt(paper.problem(2), first_mesh(2, "quads"), accuracy=1e-6, theta=0.7, max_levels=4)
    least = [level.solution.mesh.areas.min() for level in run.history]
    assert np.divide(least[:-1], least[1:]).max() == pytest.approx(4)


@pytest.mark.parametrize("goals", [None, {"flow": qv.Integral(lambda x, u, grad_u: u)}])
def test_a_run_is_the_same_whether_or_not_its_early_bounds_are_asked_for(goals):
    problem, mesh = qv.Problem(laws.carreau(10, 1, 5, 0.5), 30), qv.Mesh.l_shape(2)
    asked = []

    def ask(level):
        asked.append((level.relative_bound, level.measurements))

    quiet, curious = (
        adapt(problem, mesh, accuracy=1e-5 if goals else 1e-3, goals=goals, callback=callback)
        for callback in (None, ask)
    )
    assert not unwrap(qv.Level, quiet.history[0]).accuracy.is_checked
    assert quiet.solution.mesh.polygons == curious.solution.mesh.polygons
    copied = pickle.loads(pickle.dumps(quiet))
    for run in (quiet, copied):
        for level, (bound, measurements) in zip(run.history, asked, strict=True):
            assert level.solution.guaranteed
            assert level.relative_bound == pytest.approx(bound, rel=1e-6)
            for name, found in measurements.items():
                assert level.measurements[name].bound == pytest.approx(found.bound, rel=1e-4)
                assert abs(found.value - run.measurements[name].value) <= 1.1 * found.bound
