"""Facts about the discretisation and the indicators."""

import numpy as np
import pytest
import ufl
from support import (
    L_SHAPE,
    PARTS,
    SQUARE,
    rate,
    reference,
    reference_mesh,
    reference_problem,
    u_in_square,
)
from support import adapt as quiet_adapt

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._solver.newton import linear
from ufl_models import paper

REFERENCES = ["voronoi", "hanging_nodes", "non_convex"]


@pytest.mark.parametrize("case", range(6))
@pytest.mark.parametrize("name", REFERENCES)
def test_an_independent_implementation_agrees(name, case):
    expected = reference(name)["results"][case]
    solution = qv.solve(
        reference_problem(),
        reference_mesh(name),
        expected["order"],
        stabilisation=expected["stabilisation_choice"],
        quadrature_degree=13,
    )
    indicators = qv.estimate(solution)
    assert solution.n_dofs == expected["n_dofs"]
    np.testing.assert_allclose(solution.vertex_values, expected["vertex_values"], rtol=0, atol=1e-8)
    for part in PARTS:
        tolerance = 1e-6 * indicators.total.max()
        np.testing.assert_allclose(
            getattr(indicators, part), expected[part], rtol=0, atol=tolerance
        )


@pytest.mark.parametrize("order", range(1, 7))
@pytest.mark.parametrize("name", [*REFERENCES, "no kernel"])
def test_polynomials_are_reproduced_with_no_indicator(name, order):
    mesh = reference_mesh(name) if name in REFERENCES else u_in_square()

    def exact(x):
        return (0.3 + x[0] / 3 - x[1] / 2) ** order + x[0] * (x[1] / 3) ** (order - 1)

    solution = qv.solve(qv.Problem(2.5, exact=exact), mesh, order)
    np.testing.assert_allclose(solution.vertex_values, exact(mesh.vertices.T), rtol=0, atol=1e-11)
    assert solution.error() < 1e-10
    assert qv.estimate(solution).estimate < 1e-8


def test_indicators_by_hand():
    """Two unit squares with all vertices held, at u = xy on the left and u = y on the right."""
    mesh = qv.Mesh.rectangle(2, 1, upper=(2, 1))
    problem = qv.Problem(
        3, f=lambda x: x[0] ** 2, dirichlet=lambda x: ufl.min_value(x[0], 1) * x[1]
    )
    indicators = qv.estimate(qv.solve(problem, mesh))
    # G = (½, ½) and (0, 1), so the jump is 3/2. ‖f − f_h‖² = 1/180 and h² = 2.
    norms_of_f = np.array([1 / 5, 31 / 5])
    np.testing.assert_allclose(indicators.residual, 2 * (norms_of_f - 1 / 180) + 9 / 4)
    np.testing.assert_allclose(indicators.oscillation, 2 * 2 / 180)
    # xy misses its least-squares plane by ¼ at four vertices.
    np.testing.assert_allclose(indicators.stabilisation, [3 * 4 / 16, 0], atol=1e-15)
    np.testing.assert_allclose(indicators.inconsistency, 0, atol=1e-15)


@pytest.mark.parametrize("order", range(1, 7))
def test_uniform_refinement_converges_at_the_full_rate(order):
    problem = qv.Problem(
        lambda x, t: 3 + x[0] + 1 / (4 + t**2), exact=lambda x: ufl.sin(2 * x[0] + x[1])
    )
    coarse = qv.Mesh.voronoi(SQUARE, 5).refined().refined()
    solutions = [qv.solve(problem, mesh, order) for mesh in (coarse, coarse.refined())]
    errors, estimates = np.array([(s.error(), qv.estimate(s).estimate) for s in solutions]).T
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.35)
    assert np.log2(estimates[0] / estimates[1]) == pytest.approx(order, abs=0.35)


def test_uniform_refinement_at_a_corner_gives_a_third():
    run = quiet_adapt(paper.problem(2), qv.Mesh.l_shape(2), 2, theta=1, max_levels=5)
    assert [len(level.solution.mesh) for level in run.history] == [12, 48, 192, 768, 3072]
    assert rate(run.history[2:]) == pytest.approx(-1 / 3, abs=0.02)


def test_the_linear_stabilisation_is_the_product_of_the_bounds():
    mesh = qv.Mesh.voronoi(SQUARE, 9)

    def values(stabilisation, bounds=None):
        problem = qv.Problem(lambda x, t: 2 + 1 / (1 + t**2), 20, bounds=bounds)
        return qv.solve(problem, mesh, stabilisation=stabilisation).vertex_values

    np.testing.assert_allclose(values("linear", (2, 3)), values(6), rtol=1e-12)
    # The slope of μ·t is 3 at t = 0, and least, 15/8, at t = √3.
    np.testing.assert_allclose(values("linear"), values(3 * 15 / 8), rtol=1e-4)
    assert not np.allclose(values("linear"), values(6), rtol=1e-3)


def test_the_angle_is_right_just_below_the_cut():
    mesh = qv.Mesh(np.array(L_SHAPE) - [0, 1e-17], [range(6)])
    values = qv.solve(paper.problem(2), mesh).vertex_values
    np.testing.assert_allclose(values[[1, 5]], 0, atol=1e-15)


def test_nested_dissection_gives_what_minimum_degree_gives(monkeypatch):
    problem, mesh = paper.problem(1), qv.Mesh.rectangle(20, 20)
    usual = qv.certify(qv.solve(problem, mesh, 2))
    monkeypatch.setattr(linear, "_DISSECTED", 0)
    assert qv.certify(qv.solve(problem, mesh, 2)).bound == pytest.approx(usual.bound, rel=1e-7)


def test_superlu_gives_what_cholmod_gives(monkeypatch):
    arguments = reference_problem(), reference_mesh("voronoi"), 3
    expected = qv.solve(*arguments).vertex_values
    monkeypatch.setattr(linear.Factoriser, "__call__", staticmethod(linear.superlu))
    np.testing.assert_allclose(qv.solve(*arguments).vertex_values, expected, atol=1e-11)
