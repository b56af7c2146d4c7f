"""Each law converges from a zero guess with the default options, or says why not."""

import gc
import warnings

import numpy as np
import pytest
import ufl
from scipy.integrate import quad
from scipy.optimize import brentq
from support import SQUARE, adapt, circle, rate

import dune_quasilinear_vem as qv
from ufl_models import laws

WALLS = {"bottom": 0, "top": 0}


def channel(rows):
    return qv.Mesh.rectangle(3, rows, lower=(0, -1))


def gradient_for(mu, flux):
    return brentq(lambda t: mu(None, t) * t - flux, 0, 1e9, xtol=1e-14)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("p", [1.5, 3, 6])
def test_the_power_law_in_a_channel(p, order):
    """With an odd number of rows, the mean gradient vanishes in the middle one."""
    with pytest.warns(qv.TheoryWarning, match="not covered by the theory"):
        solution = qv.solve(qv.Problem(laws.power_law(p), 1, WALLS), channel(31), order)
    q, y = p / (p - 1), solution.mesh.vertices[:, 1]
    tolerance = 3e-3 if order == 1 else 2e-4
    np.testing.assert_allclose(solution.vertex_values, (1 - abs(y) ** q) / q, atol=tolerance)


@pytest.mark.parametrize("p", [1.5, 3, 6])
def test_the_power_law_adapts_to_the_radial_solution_with_one_warning(p):
    q = p / (p - 1)
    problem = qv.Problem(
        laws.power_law(p),
        2,
        exact=lambda x: -(((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2) ** (q / 2)) / q,
    )
    with pytest.warns(qv.TheoryWarning) as caught:
        run = adapt(problem, qv.Mesh.rectangle(5, 5), 2, max_dofs=3000)
    assert len(caught) == 1
    assert run.history[-1].error < run.history[0].error / 5
    assert run.solution((0.5, 0.5)) == pytest.approx(0, abs=2e-3)


def test_p_2_is_poissons_problem():
    mesh = qv.Mesh.voronoi(SQUARE, 20)
    power, poisson = (qv.solve(qv.Problem(mu, 1), mesh, 2) for mu in (laws.power_law(2), 1))
    np.testing.assert_allclose(power.vertex_values, poisson.vertex_values, atol=1e-15)
    assert power.iterations == 1


@pytest.mark.parametrize("p", [1.5, 6])
def test_the_power_law_where_the_solution_is_flat(p):
    problem = qv.Problem(
        laws.power_law(p), lambda x: ufl.conditional(x[1] < 0, 1, 0), {"bottom": 0}
    )
    with pytest.warns(qv.TheoryWarning):
        solution = qv.solve(problem, channel(20), 2)
    np.testing.assert_allclose(solution([(0.5, 0.2), (0.5, 1)]), (p - 1) / p, rtol=5e-3)


@pytest.mark.parametrize(
    "mu",
    [
        laws.carreau(1e4, 1, 1, 0.5),
        laws.carreau(1e4, 1, 1, 0.2),
        laws.carreau_yasuda(1e4, 1, 2, 0.3, 0.7),
    ],
)
def test_carreau_flow_in_a_channel(mu):
    solution = adapt(qv.Problem(mu, 1e5, WALLS), channel(8), 2, max_dofs=3000).solution
    flow_rate = 2 * quad(lambda y: y * gradient_for(mu, 1e5 * y), 0, 1)[0]
    assert solution.integrate(lambda x, u, grad_u: u) == pytest.approx(flow_rate, rel=1e-3)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_scherks_surface_at_the_full_rate(order):
    problem = qv.Problem(
        laws.minimal_surface(), 0, exact=lambda x: ufl.ln(ufl.cos(x[1]) / ufl.cos(x[0]))
    )
    errors = [
        qv.solve(problem, qv.Mesh.rectangle(n, n, lower=(-1, -1)), order).error() for n in (16, 32)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


def iron(x, t):
    return 0.001 + 0.999 * t**8 / (t**8 + 1)


@pytest.mark.parametrize("field", [0.01, 3])
def test_amperes_law_in_an_iron_ring(field):
    n, names = 96, ["air", "iron", "iron", "air"]
    vertices = np.concatenate([circle(n, r) for r in (0.2, 0.4, 0.6, 0.8, 1)])
    k, ahead = np.arange(n), np.roll(np.arange(n), -1)
    rings = np.concatenate(
        [np.column_stack([k, k + n, ahead + n, ahead]) + i * n for i in range(4)]
    )
    mesh = qv.Mesh(vertices, [k, *rings], regions=["wire", *np.repeat(names, n)])
    current = 2 * np.pi * 0.6 * field
    problem = qv.Problem({"iron": iron, "air": 1, "wire": 1}, {"wire": current / mesh.areas[0]})
    solution = qv.solve(problem, mesh.refined(), 2)
    flux = quad(lambda r: gradient_for(iron, current / (2 * np.pi * r)), 0.4, 0.8)[0]
    assert solution((0.4, 0)) - solution((0.8, 0)) == pytest.approx(flux, rel=2e-3)


def test_a_law_without_a_derivative_at_zero():
    def exact(x):
        return x[0] * (1 - x[0]) * x[1] * (1 - x[1])

    run = adapt(
        qv.Problem(lambda x, t: 2 + 1 / (1 + t), exact=exact),
        qv.Mesh.rectangle(3, 3),
        max_dofs=2000,
    )
    assert rate(run.history[-20:]) == pytest.approx(-0.5, abs=0.1)


def test_a_piecewise_law():
    """The flux is t up to 1, and 3t − 2 from there."""
    problem = qv.Problem(lambda x, t: ufl.conditional(t < 1, 1, 3 - 2 / t), 2, WALLS)
    assert qv.solve(problem, channel(4), 2)((0.5, 0)) == pytest.approx(0.25 + 7 / 12)


@pytest.mark.parametrize(
    ("mu", "f", "peak"),
    [
        # It has no value beyond t = 1, which a linear first guess exceeds.
        (lambda x, t: 1 / ufl.sqrt(1 - t**2), 3, (np.sqrt(10) - 1) / 3),
        # It cancels to 0 for tiny t, but is 1 there: no warning is due.
        (lambda x, t: ufl.ln(1 + t) / t, 1, np.e - 2),
    ],
)
def test_laws_that_are_hard_to_evaluate(mu, f, peak):
    assert qv.solve(qv.Problem(mu, f, WALLS), channel(16), 3)((0.5, 0)) == pytest.approx(
        peak, rel=1e-4
    )


def test_a_table_is_monotone_and_passes_through_its_points():
    b, h = [0.5, 1, 1.5, 1.7, 2], [100, 250, 1600, 7000, 1e5]
    mu, strip = laws.table(b, h), qv.Mesh.rectangle(1, 1)

    def gradient(flux):
        solution = qv.solve(qv.Problem(mu, 0, {"left": 0}, neumann={"right": flux}), strip)
        return solution.gradient((0.5, 0.5))[0]

    with pytest.warns(qv.DataWarning, match="reaches t = 2.3, beyond a table that ends at 2"):
        assert gradient(1.93e5) == pytest.approx(2.3)
    np.testing.assert_allclose([gradient(flux) for flux in h], b)
    assert (np.diff([gradient(flux) for flux in np.geomspace(1e-3, 1e5, 25)]) > 0).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: laws.table([1, 2, 3], [1, 3, 2]), r"\(3, 2\) follows \(2, 3\)"),
        (lambda: laws.table([0, 1], [5, 6]), "must increase"),
        (lambda: laws.table([1, 2], [1, np.nan]), "NaN"),
        (lambda: laws.table([1, 2], [1]), "equal length"),
        (lambda: laws.power_law(1), "greater than 1"),
        (lambda: laws.carreau(-1, 1), "k0"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(qv.InputError, match=message):
        make()


@pytest.mark.parametrize("stabilisation", ["weighted", 1])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("mu", [lambda x, t: 1 / (1 + t**2), laws.minimal_surface()])
def test_a_flux_that_cannot_carry_the_source(mu, order, stabilisation):
    with pytest.raises(qv.ConvergenceError, match="flux μ·t stops growing"):
        qv.solve(qv.Problem(mu, 100), qv.Mesh.rectangle(4, 4), order, stabilisation=stabilisation)


@pytest.mark.parametrize("mu", [lambda x, t: 1 / (1 + t**2), lambda x, t: (1 + x[0]) / (1 + t**2)])
def test_a_flux_that_fails_only_inside(mu):
    problem = qv.Problem(mu, lambda x: 100 * ufl.sin(2 * ufl.pi * x[0]))
    with pytest.raises(qv.ConvergenceError, match="flux μ·t stops growing"):
        qv.solve(problem, qv.Mesh.rectangle(6, 6))
    gc.collect()


def test_the_warning_depends_on_the_gradients_that_occur():
    def solve(mu, slope):
        with warnings.catch_warnings(record=True, action="always") as caught:
            qv.solve(qv.Problem(mu, 0, lambda x: slope * x[0]), qv.Mesh.rectangle(2, 2))
        return [str(warning.message) for warning in caught]

    assert solve(lambda x, t: 1 / (1 + t**2), 0.9) == []
    (message,) = solve(lambda x, t: 1 / (1 + t**2), 1.1)
    assert "stops growing at t ≈ 1" in message
    (message,) = solve(lambda x, t: ufl.conditional(t < 1, 1, 2), 2)
    assert "jumps at t ≈ 1" in message


def test_reaching_the_iteration_limit_is_an_error():
    arguments = qv.Problem(iron, 1), qv.Mesh.rectangle(6, 6)
    needed = qv.solve(*arguments).iterations
    assert qv.solve(*arguments, max_iterations=needed).iterations == needed
    for call in (qv.solve, adapt):
        with pytest.raises(qv.ConvergenceError, match="max_iterations"):
            call(*arguments, max_iterations=needed - 1)
