"""Data that quadrature could miss, data that jump, and laws with a pole."""

import re
import warnings

import numpy as np
import pytest
import ufl
from support import adapt, circle, rate

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._api.wrapping import unwrap
from dune_quasilinear_vem._formulas.formula import Formula
from dune_quasilinear_vem._formulas.intervals import ranges_on
from ufl_models import _symbols

SQUARES = qv.Mesh.rectangle(4, 4)


def distance2(x, centre):
    return (x[0] - centre[0]) ** 2 + (x[1] - centre[1]) ** 2


def green(point, source):
    """Of the unit square, for a point above the source."""
    k = np.pi * np.arange(1, 200)
    heights = np.sinh(k * source[1]) * np.sinh(k * (1 - point[1])) / (k * np.sinh(k))
    return 2 * (np.sin(k * point[0]) * np.sin(k * source[0])) @ heights


# Sources of unit mass and the radius w, as functions of s = r²/w².
SPOTS = {
    "disc": lambda s: ufl.conditional(s < 1, 1, 0),
    "gaussian": lambda s: ufl.exp(-s),
    "parabola": lambda s: 2 * ufl.max_value(1 - s, 0),
    "rational": lambda s: 3 / (1 + s) ** 4,
    "tanh": lambda s: (1 - ufl.tanh(s)) / np.log(2),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("shape", SPOTS)
def test_a_small_source_is_found_wherever_it_lies(shape, seed):
    centre, radius = np.random.default_rng([seed, len(shape)]).uniform(0.2, 0.6, 2), 5e-4
    problem = qv.Problem(
        1, lambda x: SPOTS[shape](distance2(x, centre) / radius**2) / (np.pi * radius**2)
    )
    with pytest.warns(qv.DataWarning, match="misses a narrow feature of f near") as caught:
        qv.solve(problem, SQUARES, 1 + seed)
    assert np.allclose(
        np.array(re.findall(r"0\.\d+", str(caught[0].message)), float), centre, atol=3e-3
    )
    run = adapt(problem, SQUARES, 2 + seed, max_dofs=6000)
    assert run.solution((0.3, 0.8)) == pytest.approx(green((0.3, 0.8), centre), rel=5e-3)


@pytest.mark.parametrize("shape", ["disc", "gaussian"])
def test_a_run_does_not_stop_before_it_has_found_the_source(shape):
    radius = {"disc": 0.01, "gaussian": 0.003}[shape]
    problem = qv.Problem(
        1, lambda x: SPOTS[shape](distance2(x, (0.5, 0.5)) / radius**2) / (np.pi * radius**2)
    )
    run = adapt(problem, SQUARES, 2, tolerance=0.02)
    assert run.stopped_by == "tolerance"
    assert run.solution((0.3, 0.8)) == pytest.approx(0.0663337, rel=1e-3)


def test_a_source_that_one_quadrature_point_overrates_is_reported():
    # The default rule has a point within this disc.
    points = (
        unwrap(qv.Solution, qv.solve(qv.Problem(1), SQUARES)).solution.discrete.rule.blocks[0].x
    )
    problem = qv.Problem(1, lambda x: SPOTS["disc"](distance2(x, points[:, 70]) / 1e-5))
    with pytest.warns(qv.DataWarning, match="feature of f"):
        qv.solve(problem, SQUARES)


def test_a_small_source_beside_a_large_one_is_found():
    def spot(x):
        return SPOTS["disc"](distance2(x, (0.41, 0.33)) / 1e-6) / (np.pi * 1e-4)

    def wave(x):
        return 2 * np.pi**2 * ufl.sin(np.pi * x[0]) * ufl.sin(np.pi * x[1])

    run = adapt(qv.Problem(1, lambda x: wave(x) + spot(x)), SQUARES, 3, max_dofs=8000)
    extra = run.solution((0.3, 0.8)) - np.sin(0.3 * np.pi) * np.sin(0.8 * np.pi)
    assert extra == pytest.approx(0.01 * green((0.3, 0.8), (0.41, 0.33)), rel=0.03)


def test_a_thin_insulating_layer_is_found():
    mu = lambda x, t: ufl.conditional(abs(x[0] - 0.6131) < 1e-3, 2e-3, 1)  # noqa: E731
    problem = qv.Problem(mu, 0, {"left": 0}, neumann={"right": 1})
    strip = qv.Mesh.rectangle(50, 1, upper=(1, 0.02))
    with pytest.warns(qv.DataWarning, match="feature of mu"):
        qv.solve(problem, strip)
    run = adapt(problem, strip, theta=0.8, max_dofs=20_000)
    assert run.solution((1, 0.01)) == pytest.approx(1.998, rel=0.05)


@pytest.mark.parametrize("kind", ["dirichlet", "neumann", "robin"])
def test_narrow_boundary_data_are_found(kind):
    def bump(x):
        return ufl.exp(-(((x[0] - 0.4137) / 1e-3) ** 2)) / (1e-3 * np.sqrt(np.pi))

    conditions = {"dirichlet": {"left": 0, "right": 0, "bottom": 0}}
    conditions.setdefault(kind, {})["top"] = (1, bump) if kind == "robin" else bump
    problem = qv.Problem(1, **conditions)
    with pytest.warns(qv.DataWarning, match=rf"feature of {kind}.* near \(0.41"):
        qv.solve(problem, SQUARES)
    k = np.pi * np.arange(1, 60)
    at_top = {
        "dirichlet": np.sinh(k),
        "neumann": k * np.cosh(k),
        "robin": k * np.cosh(k) + np.sinh(k),
    }
    expected = 2 * (np.sin(0.4137 * k) * np.sin(k / 2)) @ (np.sinh(k / 2) / at_top[kind])
    assert adapt(problem, SQUARES, 2, max_dofs=8000).solution((0.5, 0.5)) == pytest.approx(
        expected, rel=0.02
    )


def test_dirichlet_data_that_vanish_at_every_vertex_are_not_taken_for_zero():
    problem = qv.Problem(
        1, 0, lambda x: ufl.sin(4 * ufl.pi * x[0]) * ufl.exp(4 * ufl.pi * (x[1] - 1))
    )
    run = adapt(problem, SQUARES, tolerance=0.5)
    assert run.solution((0.125, 0.9)) == pytest.approx(np.exp(-0.4 * np.pi), rel=0.05)


FUNCTIONS = [
    *(
        getattr(ufl, name)
        for name in ["exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "atan", "erf"]
    ),
    abs,
    lambda a: a**3 - 1 / a + a**-2 + a**-3 + a**14,
    lambda a: ufl.sqrt(a * a + 0.1) + ufl.ln(2 + a**2) + (1 + a**2) ** a,
    lambda a: ufl.asin(a / 9) - ufl.acos(a / 9) + ufl.atan2(a, 1 - a),
    lambda a: ufl.min_value(a, 0.3) * ufl.max_value(a, -a / 2),
    lambda a: ufl.conditional(ufl.Or(ufl.And(a > 0, ufl.Not(a >= 1)), ufl.eq(a, 2)), a, -3),
    lambda a: ufl.bessel_I(0, a) + ufl.bessel_J(1, a) + ufl.bessel_K(0, 1 + a * a),
]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_intervals_hold_every_value(function):
    formula, random = Formula(function(_symbols.x[0] - _symbols.x[1] / 2)), np.random.default_rng(0)
    lower, size = random.uniform(-3, 3, (2, 500)), 10 ** random.uniform(-3, 0.3, (2, 500))
    (found,) = ranges_on(formula, lower, lower + size)
    values = formula(
        (50, 500), {"x": lower[:, None] + size[:, None] * random.random((2, 50, 500))}
    )[0]
    slack = 1e-12 * np.abs(values)
    assert ((found.low <= values + slack) & (values - slack <= found.high)).all()
    assert not np.all(found.rough)


def hot_stretch(points, start=0, end=1):
    """The solution for u = 1 on this part of the square's top, and 0 elsewhere."""
    k, (x, y) = np.pi * np.arange(1, 400)[:, None], np.transpose(points)
    return (
        2
        * (np.cos(k * start) - np.cos(k * end))
        / k
        * np.sin(k * x)
        * np.exp(k * (y - 1))
        * np.expm1(-2 * k * y)
        / np.expm1(-2 * k)
    ).sum(0)


@pytest.mark.parametrize(
    ("order", "start", "end", "places"),
    [
        (1, 0, 1, r"\(0, 1\), \(1, 1\)"),
        (1, 0.3, 1, r"\(0.3, 1\)"),
        (2, 0.3, 0.7, r"\(0.3, 1\), \(0.7, 1\)"),
    ],
)
def test_away_from_jumps_adapting_beats_a_uniform_mesh(order, start, end, places):
    top = 1 if start == 0 else lambda x: ufl.conditional(ufl.And(x[0] > start, x[0] <= end), 1, 0)
    problem = qv.Problem(1, 0, {"top": top, "left": 0, "right": 0, "bottom": 0})
    with pytest.warns(qv.DataWarning, match=f"jump at {places}.* energy is infinite") as caught:
        run = adapt(problem, SQUARES, order, max_dofs=6000)
    assert len(caught) == 1
    middle = np.random.default_rng(0).uniform(0.3, 0.7, (200, 2))

    def error(solution):
        return np.linalg.norm(solution(middle) - hot_stretch(middle, start, end))

    ratios = []
    for level in [level for level in run.history if level.n_dofs > 800][::2]:
        n = round((np.sqrt(level.n_dofs) - 1) / order)
        with warnings.catch_warnings(action="ignore"):
            ratios.append(
                error(level.solution) / error(qv.solve(problem, qv.Mesh.rectangle(n, n), order))
            )
    assert np.mean(np.log(ratios)) < np.log(0.9)
    assert rate(run.history[-15:], "estimate") < -0.4 * order


@pytest.mark.parametrize(
    "data",
    [
        lambda x: abs(x[0] - 0.3) ** 0.1,
        lambda x: ufl.conditional(x[0] < 0.3, x[0], 0.6 - x[0]),
        lambda x: ufl.tanh(1e3 * (x[0] - 0.3)),
    ],
)
def test_steep_data_are_no_jump(data):
    with warnings.catch_warnings(record=True, action="always") as caught:
        qv.solve(qv.Problem(1, 0, data), SQUARES)
    assert not [warning for warning in caught if "jump" in str(warning.message)]


@pytest.mark.parametrize("order", range(1, 7))
def test_a_law_that_is_infinite_on_the_axis(order, tmp_path):
    problem = qv.Problem(
        lambda x, t: 1 / x[0], lambda x: ufl.conditional(x[0] > 0.5, 1, 0), {"left": 0}
    )
    run = adapt(problem, qv.Mesh.rectangle(4, 2), order, tolerance=0.05 if order == 1 else 1e-4)
    assert run.stopped_by == "tolerance"
    assert run.solution((0.5, 0.3)) == pytest.approx(0.0625, rel=5e-3 if order == 1 else 1e-6)
    run.solution.plot(tmp_path / "flux.png", field="flux")


def test_both_axisymmetric_forms_with_a_nonlinear_law():
    """Each has the flux r/2 or 2 − r, for which the law 1 + t² has a known gradient."""
    from scipy.integrate import quad

    def gradient(flux):
        return max(np.roots([1, 0, 1, -flux]), key=lambda root: -abs(root.imag)).real

    def law(x, t):
        return 1 + t**2

    mesh = qv.Mesh.rectangle(4, 2)
    weighted = qv.Problem(lambda x, t: x[0] * law(x, t), lambda x: x[0], {"right": 0})
    found = adapt(weighted, mesh, 3, tolerance=1e-5).solution((0, 0.5))
    assert found == pytest.approx(quad(lambda r: gradient(r / 2), 0, 1)[0], rel=1e-6)
    potential = qv.Problem(
        lambda x, t: law(x, t / x[0]) / x[0], 1, {"left": 0}, neumann={"right": 1}
    )
    found = adapt(potential, mesh, 3, tolerance=1e-4).solution((1, 0.5))
    assert found == pytest.approx(quad(lambda r: r * gradient(2 - r), 0, 1)[0], rel=1e-6)


def test_a_regularised_yield_stress_is_inside_the_theory_and_a_plain_one_is_explained():
    channel, walls = qv.Mesh.rectangle(2, 8, lower=(0, -1)), {"bottom": 0, "top": 0}
    for m in (1e5, 1e6):
        problem = qv.Problem(lambda x, t, m=m: 1 + 0.25 * (1 - ufl.exp(-m * t)) / t, 1, walls)
        assert qv.solve(problem, channel, 2)((0.5, 0)) == pytest.approx(0.75**2 / 2, rel=1e-3)
    with pytest.warns(qv.TheoryWarning, match=r"tends to 0\.5 .* yield stress.* Regularise"):
        pipe = qv.solve(qv.Problem(lambda x, t: 1 + 0.5 / t, 2), qv.Mesh.voronoi(circle(32), 40), 2)
    # The plug's speed in the pipes inside and around this polygon.
    assert (np.cos(np.pi / 32) - 0.5) ** 2 / 2 < pipe((0, 0)) < 0.5**2 / 2


def test_polygons_with_too_many_vertices_are_refused_at_once():
    with pytest.raises(qv.InputError, match="1000 vertices, and order 3 allows 500"):
        qv.solve(qv.Problem(1, 1), qv.Mesh(circle(1000), [range(1000)]), 3)
    with pytest.raises(qv.InputError, match="more `cells`"):
        qv.Mesh.voronoi(circle(5000), 3)
