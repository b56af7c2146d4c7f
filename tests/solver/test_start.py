"""An earlier solution as the first guess."""

import pickle

import numpy as np
import pytest
from support import SQUARE

import dune_quasilinear_vem as qv
from dune_quasilinear_vem.shapes import disc, rectangle
from ufl_models import laws, paper

STEEL = laws.bh_curve([0.5, 1.0, 1.5, 1.9, 2.1], [100, 250, 1600, 3e4, 1.5e5])
pytestmark = pytest.mark.filterwarnings("ignore::dune_quasilinear_vem.DataWarning")


@pytest.fixture(scope="module")
def ring():
    iron = disc(0.03) - disc(0.02) - rectangle((0, -0.001), (0.04, 0.001))
    mesh = qv.Mesh.from_shapes({"air": disc(0.06), "iron": iron, "wire": disc(0.008)})

    def posed(current):
        device = qv.Magnetics(mesh, {"iron": STEEL}, coils={"A": qv.Coil(current, {"wire": 1})})
        return device.problem, device.mesh

    return posed


def assert_same(found, expected):
    size = np.abs(expected.vertex_values).max()
    np.testing.assert_allclose(found.vertex_values, expected.vertex_values, 0, 1e-10 * size)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("current", [500, 3000, 20_000])
def test_one_percent_more_current_takes_three_steps(ring, order, current):
    earlier = qv.solve(*ring(current), order)
    started = qv.solve(*ring(1.01 * current), order, start=earlier)
    assert started.iterations <= 3
    assert_same(started, qv.solve(*ring(1.01 * current), order))


@pytest.mark.parametrize("before", [0, 1e-9, -3000, 1e6, 3000])
def test_no_guess_changes_the_solution(ring, before):
    earlier = qv.solve(*ring(before), 2)
    assert_same(qv.solve(*ring(3000), 2, start=earlier), qv.solve(*ring(3000), 2))
    assert not np.abs(qv.solve(*ring(0), 2, start=earlier).vertex_values).max() > 1e-14


def test_a_guess_from_another_order_mesh_and_domain(ring):
    problem, mesh = paper.problem(1), qv.Mesh.voronoi(SQUARE, 20)
    expected = qv.solve(problem, mesh, 2)
    finer = qv.solve(problem, qv.Mesh.rectangle(16, 16), 3)
    for earlier in (finer, pickle.loads(pickle.dumps(qv.certify(finer))), qv.solve(*ring(500))):
        assert_same(qv.solve(problem, mesh, 2, start=earlier), expected)


def test_a_sweep_goes_on_from_the_last_mesh(ring):
    run = qv.adapt(*ring(3000), accuracy=0.02, verbose=False)
    last = run.solution
    again = qv.adapt(ring(3030)[0], last.mesh, last.order, accuracy=0.03, start=last, verbose=False)
    assert len(again.history) == 1
    assert again.solution.guaranteed
    assert again.solution.iterations <= 3


def test_only_a_solution_is_a_start():
    for call in (qv.solve, qv.adapt):
        with pytest.raises(qv.InputError, match="start must be a Solution, not ndarray"):
            call(paper.problem(1), qv.Mesh.rectangle(2, 2), start=np.zeros(9))
