"""Bounds and bars on data that quadrature could miss, against exact solutions."""

from dataclasses import dataclass

import numpy as np
import pytest
import ufl
from layered import graded_rule, length
from scipy.special import jv
from support import SQUARE, adapt, disc

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._formulas.formula import values_at
from ufl_models import _symbols

pytestmark = pytest.mark.filterwarnings("ignore::dune_quasilinear_vem.DataWarning")


def holds(measurement, truth):
    return abs(measurement.value - truth) <= measurement.bound


@dataclass
class Wall:
    """Data that depend on x alone, between u = level and level + 1. f is the slope of `supply`."""

    mu: object
    supply: object
    offset: object
    level: float
    breaks: list

    @classmethod
    def drawn(cls, seed):
        random = np.random.default_rng(seed)
        a, b, c = map(float, random.uniform(0.1, 0.9, 3))
        width, contrast = 10 ** random.uniform(-7, -2), 10 ** random.uniform(1, 6)
        mu = [
            lambda x: x[0] + width,
            lambda x: ufl.exp(12 * ufl.sin(5 * x[0])),
            lambda x: 0.1 + abs(x[0] - a),
            lambda x: ufl.conditional(x[0] < a, contrast, 1),
            lambda x: ufl.conditional(abs(x[0] - a) < width, width, 1),
            lambda x: 1 / (1 + ufl.exp(-(((x[0] - a) / width) ** 2)) / width),
            lambda x: 1 + 0 * x[0],
        ][seed % 7]
        supply = [
            lambda x: x[0] ** 2,
            lambda x: 3 * ufl.max_value(x[0] - b, 0),
            lambda x: ufl.atan((x[0] - b) / np.sqrt(width) * 10),
        ][seed % 3]
        offset = (lambda x: ufl.conditional(x[0] < c, 2, 0)) if seed % 4 == 3 else None
        return cls(mu, supply, offset, 1e8 * (seed % 5 == 2), [a - width, a, a + width, b, c])

    @property
    def problem(self):
        return qv.Problem(
            lambda x, t: self.mu(x),
            lambda x: self.supply(x).dx(0),
            {"left": self.level, "right": self.level + 1},
            offset=self.offset and (lambda x: (self.offset(x), 0)),
        )

    def truths(self):
        """Return the flux through the right, ∫u − level, and J(u) for the level 0."""
        x, weights = graded_rule([0, *sorted(self.breaks), 1])
        mu, supply, offset = (
            values_at(ufl.as_ufl(datum(_symbols.x) if datum else 0), np.append(x, 1) + 0j)
            for datum in (self.mu, self.supply, self.offset)
        )
        mu, supply, offset = mu[:-1], supply[:-1] - supply[-1], offset[:-1]
        right = (1 + (supply / mu - offset) @ weights) / (weights / mu).sum()
        slope = (right - supply) / mu + offset
        energy = ((right - supply) ** 2 / mu / 2 + supply * slope) @ weights
        return right, ((1 - x) * slope) @ weights, energy


def unit_square(seed):
    mesh = qv.Mesh.voronoi(SQUARE, 2 + seed % 5, seed=seed)
    sides = {"left": lambda x: x[0] < 1e-9, "right": lambda x: x[0] > 1 - 1e-9}
    return mesh.tagged(boundaries=sides)


@pytest.mark.parametrize("seed", range(14))
def test_walls_with_steep_kinked_stepped_and_thin_data(seed):
    wall = Wall.drawn(seed)
    flux, total, energy = wall.truths()
    goals = {"flux": qv.Flux("right"), "total": qv.Integral(lambda x, u, g: u - wall.level)}
    run = adapt(wall.problem, unit_square(seed), 1 + seed % 3, goals=goals, max_levels=2)
    for level in run.history:
        for name, truth in (("flux", flux), ("total", total)):
            assert level.measurements[name].guaranteed
            assert holds(level.measurements[name], truth)
        assert level.solution.guaranteed
        assert wall.level or level.solution.energy[0] <= energy <= level.solution.energy[1]


@pytest.mark.parametrize("contrast", [1e4, 1e12, 1e20])
@pytest.mark.parametrize("level", [0, 1e6])
def test_a_conductor_beside_an_insulator(contrast, level):
    """In the insulator u is linear plus a wave, whose flux adds up to nothing."""
    mesh = qv.Mesh.rectangle(4, 2).tagged(
        regions={"metal": lambda x: x[0] < 0.5, "insulator": lambda x: x[0] > 0.5}
    )

    def wave(x):
        return ufl.sin(2 * ufl.pi * x[0]) ** 2 * ufl.cos(2 * ufl.pi * x[1])

    problem = qv.Problem(
        {"metal": contrast, "insulator": 1},
        {"insulator": lambda x: -ufl.div(ufl.grad(wave(x)))},
        {"left": level + 1, "right": level},
    )
    flux = 2 / (1 + 1 / contrast)
    run = adapt(problem, mesh, 3, accuracy=1e-3, max_levels=3)
    for step in run.history:
        certified = step.solution
        for name, sign in (("left", 1), ("right", -1)):
            assert holds(certified.measure(qv.Flux(name)), sign * flux)

        def squared_error(x, u, g):
            return length(g + ufl.as_vector([flux, 0]) - ufl.grad(wave(x))) ** 2

        error = np.sqrt(certified.integrate(squared_error, region="insulator"))
        assert certified.guaranteed
        assert error <= certified.bound
        assert error / np.sqrt(flux + 7 * np.pi**2 / 8) <= 1.1 * certified.relative_bound
    assert level or run.stopped_by == "accuracy"


def test_a_well():
    """With μ = r and ru′ = 1, u = ln(r/b) and 2J(u) = −b·ln(b/a)."""
    a, b = 0.1, 1000.0
    problem = qv.Problem(lambda x, t: x[0], 0, {"right": 0}, neumann={"left": -1})
    drawdown = qv.Mean(lambda x, u, g: (b - a) * g[0])
    mesh = qv.Mesh.rectangle(4, 4, lower=(a, 0), upper=(b, b))
    for level in adapt(problem, mesh, accuracy=0.1, goals={"q": drawdown}, max_levels=2).history:
        twice = level.solution.integrate(lambda x, u, g: x[0] * ufl.inner(g, g) - 2 * g[0])
        error = np.sqrt(twice + b * np.log(b / a))
        assert level.measurements["q"].guaranteed
        assert holds(level.measurements["q"], np.log(b / a))
        assert error <= level.solution.bound < 1.5 * error


@pytest.mark.parametrize("width", [0.05, 0.02, 1e-4])
def test_a_narrow_source_that_does_not_balance_is_refused(width):
    def source(x):
        return ufl.exp(-((x[0] - 0.4) ** 2 + (x[1] - 0.3) ** 2) / width**2) / (np.pi * width**2)

    mesh, problem = qv.Mesh.rectangle(4, 4), qv.Problem(1, source, neumann={"top": -0.5})
    with pytest.raises(qv.InputError, match=r"must balance.* add up to 0\.5"):
        adapt(problem, mesh, accuracy=1e-3)
    assert qv.certify(qv.solve(qv.Problem(1, source, neumann={"top": -1}), mesh, 2)).guaranteed
    if width > 1e-3:  # the paper's method refuses it on the first mesh that resolves it
        with pytest.raises(qv.InputError, match="must balance"):
            adapt(problem, mesh, max_dofs=2000)


@pytest.mark.parametrize(
    ("integrand", "truth", "guaranteed", "width"),
    [
        (lambda x, u, g: ufl.conditional(u > 0.2, 1, 0), np.pi / 5, False, 1e-2),
        (lambda x, u, g: ufl.max_value(u - 0.2, 0), np.pi / 200, False, 1e-4),
        (lambda x, u, g: ufl.exp(20 * u), np.pi * np.expm1(5) / 5, False, 1e-8),
        (lambda x, u, g: length(g) ** 4, np.pi / 48, False, 1e-8),
        (lambda x, u, g: length(g), np.pi / 3, True, 1e-6),
        (lambda x, u, g: ufl.max_value(length(g) - 0.25, 0), 5 * np.pi / 48, True, 1e-4),
        (lambda x, u, g: ufl.conditional(length(g) < 1e-2, 1, 0), 4e-4 * np.pi, True, 1),
        (lambda x, u, g: ufl.conditional(x[0] > 0, u, 0), np.pi / 16, True, 1e-3),
        (lambda x, u, g: ufl.cos(9 * x[0]) * u, np.pi * jv(2, 9) / 81, True, 1e-8),
    ],
)
def test_a_bar_covers_the_quadrature_of_its_own_integrand(integrand, truth, guaranteed, width):
    """On the disc u = (1 − r²)/4."""
    found = qv.certify(qv.solve(qv.Problem(1, 1), disc(), 6)).measure(qv.Integral(integrand))
    assert found.guaranteed == guaranteed
    assert holds(found, truth)
    assert found.bound < width * truth


def test_a_jump_along_slanted_edges_costs_nothing():
    mesh = qv.Mesh(SQUARE, [[0, 1, 3], [1, 2, 3]])
    problem = qv.Problem(
        lambda x, t: ufl.conditional(x[0] + x[1] < 1, 1, 4),
        0,
        lambda x: ufl.min_value(4 * (x[0] + x[1] - 1), x[0] + x[1] - 1),
    )
    certified = qv.certify(qv.solve(problem, mesh))
    assert certified.guaranteed
    assert certified.relative_bound < 1e-10


@pytest.mark.parametrize(
    "mu",
    [
        lambda x, t: 1 - 1e-3 * ufl.exp(-(((t - 1.2345) / 1e-5) ** 2)),
        lambda x, t: ufl.conditional(t < 1.3, 1, 0.9999),
        lambda x, t: 1 / (1 + ufl.max_value(x[0] - 0.5, 0) * t**2),
    ],
)
def test_a_flux_that_falls_anywhere_has_no_bound(mu):
    certified = qv.certify(qv.solve(qv.Problem(mu, 1), qv.Mesh.rectangle(2, 2), 2))
    assert certified.bound == np.inf
    assert "falls" in certified.caveats[0]


def test_a_spike_in_the_dirichlet_data_is_not_guaranteed_away():
    def spike(x):
        return ufl.conditional(abs(x[0] - 0.3) < 1e-12, 1, 0)

    certified = qv.certify(qv.solve(qv.Problem(1, 1, spike), qv.Mesh.rectangle(2, 2), 2))
    assert not certified.guaranteed


def test_dirichlet_data_with_kinks_on_two_sides_of_a_triangle():
    def kinked(x):
        return abs(x[0] - 0.3) + abs(x[1] - 0.6)

    mesh, s = qv.Mesh(SQUARE, [range(4)]), np.linspace(0, 1, 41)
    run = adapt(qv.Problem(1, 0, kinked), mesh, 2, accuracy=1e-2)
    lower, upper = run.solution.energy
    for certified in (level.solution for level in run.history):
        assert certified.guaranteed
        assert certified.energy[0] <= upper
        assert lower <= certified.energy[1]
        np.testing.assert_allclose(certified(np.column_stack([s, 0 * s])), abs(s - 0.3) + 0.6)


@pytest.mark.parametrize(("exponent", "guaranteed"), [(2 / 3, True), (0.5, False)])
def test_dirichlet_data_that_are_singular_at_a_corner(exponent, guaranteed):
    def exact(x):
        return length(x) ** exponent * ufl.cos(exponent * ufl.atan2(x[1], x[0]))

    certified = qv.certify(qv.solve(qv.Problem(1, 0, exact=exact), qv.Mesh.rectangle(2, 2), 2))
    assert certified.guaranteed == guaranteed
    assert certified.error() <= certified.bound


@pytest.mark.filterwarnings("ignore::dune_quasilinear_vem.TheoryWarning")
@pytest.mark.parametrize("mu", [1, lambda x, t: t, lambda x, t: 1 + t])
@pytest.mark.parametrize("level", [0, 7])
def test_a_constant_solution_ends_a_run_at_once(mu, level):
    for goals in (None, {"q": qv.Integral(lambda x, u, g: u)}):
        run = adapt(qv.Problem(mu, 0, level), qv.Mesh.rectangle(2, 2), accuracy=1e-6, goals=goals)
        assert (run.stopped_by, len(run.history), run.solution.guaranteed) == ("accuracy", 1, True)
    assert holds(run.measurements["q"], level)
