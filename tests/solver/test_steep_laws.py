"""Laws that stiffen exponentially, and conductors in insulators."""

import numpy as np
import pytest
import ufl
from scipy.optimize import brentq
from support import L_SHAPE, adapt

import dune_quasilinear_vem as qv


def brauer(x, t):
    return 3.8 * ufl.exp(2.17 * t**2) + 396.2


@pytest.mark.parametrize(("n", "f"), [(1, 4e3), (1, 2e5), (2, 4e4), (4, 2e5)])
def test_brauers_law_on_an_l_shaped_core(n, f):
    run = adapt(qv.Problem(brauer, f), qv.Mesh.l_shape(n), accuracy=1e-2)
    assert (run.stopped_by, run.solution.guaranteed) == ("accuracy", True)


@pytest.mark.parametrize("order", [1, 3, 5])
@pytest.mark.parametrize("f", [1e3, 1e6])
def test_brauers_law_in_a_slab(order, f):
    """The field grows like f·x, and by parts ∫u is the integral of x·B."""
    s, weights = np.polynomial.legendre.leggauss(400)
    x = ((s + 1) / 2) ** 3
    b = [
        brentq(lambda t, h=f * own: t * (3.8 * np.exp(2.17 * t**2) + 396.2) - h, 0, 9, xtol=1e-15)
        for own in x
    ]
    truth = (x * b * 1.5 * ((s + 1) / 2) ** 2) @ weights
    goals = {"q": qv.Integral(lambda x, u, g: u)}
    run = adapt(
        qv.Problem(brauer, f, {"right": 0}),
        qv.Mesh.rectangle(1, 1),
        order,
        accuracy=1e-4,
        goals=goals,
    )
    assert (run.stopped_by, run.measurements["q"].guaranteed) == ("accuracy", True)
    for level in run.history:
        assert abs(level.measurements["q"].value - truth) <= level.measurements["q"].bound


@pytest.mark.parametrize("order", [1, 2, 4])
def test_brauers_law_driven_by_dirichlet_data(order):
    problem = qv.Problem(brauer, 0, lambda x: 1.6 * x[0] + 0.4 * x[1] ** 2)
    run = adapt(problem, qv.Mesh.voronoi(L_SHAPE, 9), order, accuracy=1e-2)
    assert (run.stopped_by, run.solution.guaranteed) == ("accuracy", True)


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("contrast", [1e10, 1e12, 1e14])
def test_a_floating_conductor(contrast, order):
    mesh = qv.Mesh.rectangle(3, 3).tagged(
        regions={
            "rock": lambda x: abs(x[0] - 0.5) > 1 / 6,
            "metal": lambda x: abs(x[0] - 0.5) < 1 / 6,
        }
    )
    problem = qv.Problem({"rock": 1, "metal": contrast}, 0, {"left": 0, "right": 1})
    solution = qv.solve(problem, mesh.refined([0, 4]), order)
    assert solution((0.5, 0.3)) == pytest.approx(0.5, abs=1e-7)
    found = qv.certify(solution).measure(qv.Flux("right"))
    assert found.guaranteed
    assert abs(found.value - 1 / (2 / 3 + 1 / (3 * contrast))) <= found.bound < 1e-8


def test_a_nearly_insulating_robin_condition():
    solution = qv.solve(qv.Problem(1, 1, robin={"left": (1e-9, 0)}), qv.Mesh.rectangle(2, 2), 2)
    assert solution((1, 0.5)) == pytest.approx(1e9 + 0.5, abs=1e-4)
