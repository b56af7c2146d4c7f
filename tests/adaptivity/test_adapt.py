import numpy as np
import pytest
import ufl
from support import L_SHAPE, SQUARE, adapt, moved, rate, reference_mesh

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._api.wrapping import unwrap, wrap
from dune_quasilinear_vem._cli.paper import first_mesh
from ufl_models import paper

# From an independent implementation: N, error · N^(ℓ/2) and the effectivity, from the squares.
BANDS = {
    (1, 1): ((1500, 3700), (3.5, 4.4), (8.0, 9.5)),
    (1, 2): ((2900, 7300), (9.0, 13.6), (17.9, 18.5)),
    (1, 3): ((4000, 9700), (31, 66), (23.7, 25.1)),
    (2, 1): ((1600, 4000), (0.85, 0.88), (3.7, 3.8)),
    (2, 2): ((3200, 7600), (6.3, 6.7), (4.1, 4.4)),
    (2, 3): ((3900, 9700), (119, 136), (3.0, 3.4)),
    (3, 1): ((1600, 4000), (5.0, 5.4), (4.7, 5.1)),
    (3, 2): ((3000, 7400), (58, 73), (5.7, 6.5)),
    (3, 3): ((3800, 9400), (1540, 2070), (5.5, 7.3)),
}


@pytest.mark.parametrize(("number", "order"), BANDS)
def test_the_papers_runs_from_squares_lie_in_the_bands(number, order):
    (least, most), constants, effectivities = BANDS[number, order]
    run = adapt(paper.problem(number), first_mesh(number, "quads"), order, max_dofs=most)
    levels = [level for level in run.history if least <= level.n_dofs <= most]
    assert len(levels) > 4
    for level in levels:
        assert 0.8 * constants[0] < level.error * level.n_dofs ** (order / 2) < 1.2 * constants[1]
        assert 0.8 * effectivities[0] < level.effectivity < 1.2 * effectivities[1]


@pytest.mark.parametrize(("number", "order"), BANDS)
def test_the_papers_runs_from_voronoi_cells_reach_the_optimal_rate(number, order):
    run = adapt(paper.problem(number), first_mesh(number, "voronoi"), order, max_dofs=10_000)
    levels = [level for level in run.history if level.n_dofs > 2000]
    assert -0.5 * order * 1.3 < rate(levels) < -0.5 * order * 0.9
    effectivities = [level.effectivity for level in levels]
    assert max(effectivities) < 1.5 * min(effectivities)


def test_order_three_gets_below_1e_5_on_tiny_cells():
    run = adapt(paper.problem(2), qv.Mesh.l_shape(2), 3, callback=lambda level: level.error < 1e-5)
    assert run.stopped_by == "callback"
    assert run.solution.mesh.areas.min() < 1e-7**2
    assert 3 < run.history[-1].effectivity < 3.5


def corner_problem(scale=1, shift=0, factor=1):
    def exact(x):
        a, b = (x[0] - shift) / scale, (x[1] - shift) / scale
        return (a**2 + b**2) ** (1 / 3) * ufl.sin(2 / 3 * ufl.atan2(-a - b, b - a) + ufl.pi / 2)

    return qv.Problem(lambda x, t: factor * (1 + ufl.exp(-((scale * t) ** 2))), exact=exact)


@pytest.mark.filterwarnings("ignore::dune_quasilinear_vem.DataWarning")
def test_a_corner_away_from_the_origin_stops_at_the_resolution():
    mesh = qv.Mesh.l_shape(1)
    for _ in range(36):
        mesh = mesh.refined(np.abs(mesh.centroids).max(axis=1) < 1.1 * np.sqrt(mesh.areas))
    problem = qv.Problem(1, dirichlet=lambda x: (((x[0] - 1) ** 2 + (x[1] - 1) ** 2) / 2) ** 0.01)
    with pytest.warns(qv.MeshWarning, match=r"resolution of the coordinates near \(1, 1\)"):
        run = adapt(problem, moved(mesh, shift=1))
    assert run.stopped_by == "resolution"
    assert 0 <= run.solution.vertex_values.min() + 0.1 < run.solution.vertex_values.max() < 1.1


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1, 1), (1, 1e6)])
def test_units_and_position_change_nothing(scale, shift):
    mesh = qv.Mesh.voronoi(L_SHAPE, 21)
    plain = adapt(corner_problem(), mesh, 2, max_levels=15).history
    other = adapt(corner_problem(scale, shift), moved(mesh, scale, shift), 2, max_levels=15).history
    assert [level.n_dofs for level in other] == [level.n_dofs for level in plain]
    assert other[-1].error == pytest.approx(plain[-1].error, rel=1e-4)
    assert other[-1].estimate == pytest.approx(plain[-1].estimate, rel=1e-4)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_size_of_mu_changes_neither_the_solve_nor_the_rate(factor):
    mesh = qv.Mesh.voronoi(L_SHAPE, 21)
    plain, scaled = (qv.solve(corner_problem(factor=c), mesh, 2) for c in (1, factor))
    np.testing.assert_allclose(scaled.vertex_values, plain.vertex_values, atol=1e-11)
    assert scaled.iterations == plain.iterations
    run = adapt(corner_problem(factor=factor), mesh, 2, max_dofs=5000)
    assert rate(run.history[-12:]) < -0.85


@pytest.mark.parametrize("order", [1, 3])
def test_an_inexact_level_is_close_to_the_converged_solution(order):
    run = adapt(paper.problem(3), qv.Mesh.voronoi(L_SHAPE, 21), order, max_levels=20)
    converged = qv.solve(paper.problem(3), run.solution.mesh, order)
    assert run.history[-1].error == pytest.approx(converged.error(), rel=1e-3)
    assert run.history[-1].estimate == pytest.approx(qv.estimate(converged).estimate, rel=1e-3)
    assert run.history[-1].iterations < converged.iterations / 2


@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_transfer_keeps_polynomials(order):
    from dune_quasilinear_vem._space.space import Space
    from dune_quasilinear_vem._space.transfer import transfer

    problem = qv.Problem(1, exact=lambda x: (1 + x[0] - 2 * x[1]) ** order)
    old = qv.solve(problem, reference_mesh("hanging_nodes"), order)
    inner = unwrap(qv.Solution, old).solution
    mesh, step = inner.mesh.refined([0, 5, 11])
    coarse = inner.discrete.space
    fine = Space(mesh.cells, order, (coarse, step))
    guess = transfer(coarse, inner.values, inner.iterate.projections.value, fine, step)
    anew = unwrap(qv.Solution, qv.solve(problem, wrap(qv.Mesh, mesh), order))
    np.testing.assert_allclose(guess, anew.solution.values, atol=1e-11)


def test_no_data_ends_at_once():
    run = adapt(qv.Problem(lambda x, t: 2 + 1 / (1 + t)), qv.Mesh.voronoi(SQUARE, 9), 2)
    assert (len(run.history), run.indicators.estimate, run.stopped_by) == (1, 0, "exact")
    assert not run.solution.vertex_values.any()


def test_each_limit_stops_at_the_first_level_that_meets_it():
    arguments = qv.Problem(1, 1), qv.Mesh.l_shape(2)
    levels = adapt(*arguments, max_levels=6).history
    assert [level.number for level in levels] == list(range(6))
    assert levels[3].error is None
    for name, limit in (
        ("tolerance", levels[3].estimate * 1.001),
        ("max_dofs", levels[3].n_dofs),
        ("max_levels", 4),
        ("callback", lambda level: level.number == 3),
    ):
        run = adapt(*arguments, **{name: limit})
        assert (run.stopped_by, len(run.history)) == (name, 4)


def test_progress_is_one_line_a_level_or_nothing(capfd):
    arguments = qv.Problem(1, 1), qv.Mesh.l_shape(2)
    adapt(*arguments, max_levels=3)
    assert capfd.readouterr() == ("", "")
    qv.adapt(*arguments, max_levels=3, tolerance=1e-9)
    lines = capfd.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines] == ["level"] * 3 + ["stopped"]
    assert "before the tolerance" in lines[-1]


def test_a_later_failure_carries_the_run_so_far():
    # Only the quadrature points of finer levels come close enough to the corner.
    problem = qv.Problem(1, lambda x: 1 + 1e-9 * ufl.sqrt(x[0] ** 2 + x[1] ** 2 - 1e-11))
    with pytest.raises(qv.InputError, match="f is NaN") as failure:
        adapt(problem, qv.Mesh.l_shape(2), 2)
    run = failure.value.run
    assert run.stopped_by == "failure"
    assert run.solution((-0.5, 0.5)) == pytest.approx(0.131, abs=2e-3)


@pytest.mark.parametrize("seed", range(20))
def test_the_marked_set_is_the_smallest_that_reaches_theta(seed):
    random = np.random.default_rng(seed)
    values = random.lognormal(0, 2, random.integers(1, 60)).round(seed % 3) + 0.1
    theta = random.uniform(0.05, 1)
    marked = qv.mark(values, theta)
    assert len(set(marked)) == len(marked)
    assert values[marked].sum() >= theta**2 * values.sum()
    assert np.sort(values)[::-1][: len(marked) - 1].sum() < theta**2 * values.sum()


def test_marking_at_the_extremes():
    assert qv.mark(np.ones(25)).tolist() == [0, 1, 2, 3]
    assert qv.mark(1 + 1e-13 * np.arange(24)).tolist() == [0, 1, 2, 3]
    assert qv.mark([1, 0, 1e-30], 1).tolist() == [0, 2]
    assert qv.mark([0, 0]).tolist() == []
    for values, theta in (([1, np.nan], 0.4), ([-1], 0.4), ([[1]], 0.4), ([1], 0), ([1], 1.1)):
        with pytest.raises(qv.InputError):
            qv.mark(values, theta)
