import numpy as np
import pytest
import ufl
from support import DATA, SQUARE, adapt, rate

import dune_quasilinear_vem as qv


def square():
    return qv.Mesh.voronoi(SQUARE, 12).tagged(
        boundaries={
            "left": lambda x: x[0] < 1e-9,
            "right": lambda x: x[0] > 1 - 1e-9,
            "bottom": lambda x: x[1] < 1e-9,
            "top": lambda x: x[1] > 1 - 1e-9,
        }
    )


def plate():
    return qv.Mesh.read(DATA / "gmsh" / "4.1.msh")


def mixed_problem(mu, exact):
    def flux(x):
        gradient = ufl.grad(exact(x))
        return mu(x, ufl.sqrt(ufl.inner(gradient, gradient))) * gradient

    return qv.Problem(
        mu,
        exact=exact,
        dirichlet={"left": exact},
        neumann={"right": lambda x: flux(x)[0], "bottom": lambda x: -flux(x)[1]},
        robin={"top": (lambda x: 1 + x[0], lambda x: flux(x)[1] + (1 + x[0]) * exact(x))},
    )


@pytest.mark.parametrize("order", range(1, 6))
def test_mixed_conditions_reproduce_polynomials(order):
    problem = mixed_problem(lambda x, t: 2, lambda x: (0.5 + x[0] - 0.7 * x[1]) ** order)
    solution = qv.solve(problem, square(), order)
    assert solution.error() < 1e-10
    assert qv.estimate(solution).estimate < 1e-8


def test_mixed_conditions_adapt_at_the_full_rate():
    problem = mixed_problem(
        lambda x, t: 2 + 1 / (1 + t**2), lambda x: ufl.sin(3 * x[0] + x[1]) + x[1]
    )
    levels = adapt(problem, square(), 2, max_dofs=4000).history[-20:]
    assert rate(levels) == pytest.approx(-1, abs=0.2)
    assert rate(levels, "estimate") == pytest.approx(-1, abs=0.2)


def test_the_defect_of_a_condition_is_the_jump():
    """All vertices of one square are held at u = x, so the flux is (2, 0)."""
    held = {"bottom": lambda x: x[0], "top": lambda x: x[0]}
    for conditions, expected in (
        ({}, 2**2 + 2**2),
        ({"neumann": {"left": -2, "right": 5}}, 3**2),
        ({"neumann": {"left": -2}, "robin": {"right": (3, 1)}}, (2 + 3 - 1) ** 2),
    ):
        solution = qv.solve(qv.Problem(2, 0, held, **conditions), qv.Mesh.rectangle(1, 1))
        assert qv.estimate(solution).residual[0] == pytest.approx(expected)


def test_two_materials_in_series():
    # A flux of 2 needs t = 1 in the soft part, and t = ½ in the hard one.
    mu = {"soft part": lambda x, t: 1 + t**2, "hard": 4}
    solution = qv.solve(qv.Problem(mu, 0, {"left": 0}, neumann={"right": 2}), plate(), 2)
    np.testing.assert_allclose(solution([(1, 0.3), (2, 0.6)]), [1, 1.5])
    np.testing.assert_allclose(solution.flux([(0.5, 0.3), (1.5, 0.6)]), [(2, 0)] * 2, atol=1e-10)
    assert qv.estimate(solution).estimate < 1e-9


def test_a_source_in_one_region():
    solution = qv.solve(qv.Problem(1, {"hard": 2}, {"left": 0}), plate(), 2)
    np.testing.assert_allclose(solution([(1, 0.5), (2, 0.5)]), [2, 3])
    assert solution.integrate(lambda x, u, grad_u: u, region="soft part") == pytest.approx(1)


@pytest.mark.parametrize("condition", ["dirichlet", "neumann"])
def test_conditions_on_a_curve_inside(condition):
    """u = 1 − |x − 1| is held at 1, or fed by a line source of 2."""
    data = {"dirichlet": {"ends": 0, "left": 0}, "neumann": {}}
    data[condition]["interface"] = 1 if condition == "dirichlet" else 2
    solution = qv.solve(qv.Problem(1, **data), plate())
    np.testing.assert_allclose(
        solution.vertex_values, 1 - abs(solution.mesh.vertices[:, 0] - 1), atol=1e-12
    )
    assert qv.estimate(solution).estimate < 1e-11


def test_a_plain_dirichlet_value_takes_what_dicts_leave():
    problem = qv.Problem(1, 0, lambda x: x[0] + x[1], neumann={"right": 1})
    assert qv.solve(problem, square())((1, 0.5)) == pytest.approx(1.5)


def test_pure_neumann_has_zero_mean_and_converges():
    def exact(x):
        return ufl.cos(ufl.pi * x[0]) * ufl.cos(ufl.pi * x[1])

    run = adapt(
        qv.Problem(lambda x, t: 2 + 1 / (1 + t**2), exact=exact, neumann=0),
        square(),
        2,
        max_dofs=8000,
    )
    assert run.solution.integrate(lambda x, u, grad_u: u) == pytest.approx(0, abs=1e-12)
    assert run.solution((0, 0)) == pytest.approx(1, abs=1e-3)
    assert rate(run.history[-20:]) < -0.85


def test_each_loose_part_has_its_own_mean():
    vertices = [*SQUARE, *np.add(SQUARE, (2, 0))]
    names = {"held": [(0, 3)], "in": [(4, 7)], "out": [(5, 6)]}
    mesh = qv.Mesh(vertices, [range(4), range(4, 8)], boundaries=names)
    solution = qv.solve(qv.Problem(1, 0, {"held": 5}, neumann={"in": -1, "out": 1}), mesh, 3)
    np.testing.assert_allclose(solution([(1, 1), (2, 0), (3, 0)]), [5, -0.5, 0.5])


def test_robin_alone_fixes_the_level():
    solution = qv.solve(qv.Problem(1, robin=(2, 6)), square(), 2)
    np.testing.assert_allclose(solution.vertex_values, 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"f": 1, "neumann": 0}, "must balance.* 2"),
        ({"f": 1, "neumann": {"ends": -0.999}}, "must balance"),
        ({"dirichlet": {"lft": 0}}, "Did you mean 'left'.*40, ends, interface, left, right"),
        ({"f": {"steel": 1}}, "unknown region 'steel'.*hard, plate, soft part"),
        ({"mu": {"hard": 1}}, "not given for region 'soft part'"),
        ({"mu": {"hard": 1, "plate": 2}}, "overlap"),
        ({"dirichlet": {"ends": 0}, "neumann": {"left": 1}}, "share an edge"),
        ({"dirichlet": 0, "neumann": 1}, "each claim the whole boundary"),
        ({"robin": (-1, 0)}, "alpha is negative"),
        ({"robin": {"left": 1}}, "pair"),
    ],
)
def test_bad_conditions(arguments, message):
    with pytest.raises(qv.InputError, match=message):
        qv.solve(qv.Problem(**{"mu": 1} | arguments), plate())
