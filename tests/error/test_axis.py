"""Axisymmetric problems, where μ is r or 1/r up to the axis."""

import numpy as np
import pytest
import ufl
from layered import length
from support import SQUARE, adapt, rings

import dune_quasilinear_vem as qv
from ufl_models import laws


def heat(x):
    return ufl.cos(2 * x[0] ** 2) * ufl.exp(x[1])


def dipole(x):
    return x[0] ** 2 / (x[0] ** 2 + (x[1] + 1) ** 2) ** 1.5


def section(cells):
    return qv.Mesh.voronoi(SQUARE, cells).tagged(
        boundaries={
            "right": lambda x: x[0] > 1 - 1e-9,
            "bottom": lambda x: x[1] < 1e-9,
            "top": lambda x: x[1] > 1 - 1e-9,
        }
    )


def heated():
    """A Dirichlet, a Neumann and a Robin side. The last two end on the axis."""
    return qv.Problem(
        lambda x, t: x[0],
        exact=heat,
        dirichlet={"right": heat},
        neumann={"bottom": lambda x: -x[0] * heat(x)},
        robin={"top": (lambda x: 2 * x[0], lambda x: 3 * x[0] * heat(x))},
    )


def integral(expression):
    return qv.solve(qv.Problem(1), qv.Mesh.rectangle(24, 24), 2).integrate(
        lambda x, u, g: expression(x)
    )


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("kind", ["r", "1/r"])
def test_bounds_and_bars_are_guaranteed_and_fall_at_the_full_rate(kind, order):
    if kind == "r":
        problem, exact, weight = heated(), heat, lambda x: x[0]
    else:
        problem = qv.Problem(lambda x, t: 1 / x[0], 0, dipole)
        exact, weight = dipole, lambda x: 1 / x[0]
    truth, mesh, bounds, bars = integral(exact), section(5), [], []
    for _ in range(4):
        certified = qv.certify(qv.solve(problem, mesh, order))
        found = certified.measure(qv.Integral(lambda x, u, g: u))
        error = np.sqrt(
            certified.integrate(lambda x, u, g: weight(x) * length(g - ufl.grad(exact(x))) ** 2)
        )
        assert certified.guaranteed
        assert found.guaranteed
        assert error <= certified.bound
        assert abs(found.value - truth) <= found.bound + 1e-13
        bounds.append(certified.bound)
        bars.append(found.bound)
        mesh = mesh.refined()
    assert certified.bound < 4 * error
    assert np.log2(bounds[-2] / bounds[-1]) > order + 1 - 0.25
    assert np.log2(bars[-2] / bars[-1]) > order + 1.5  # the adjoint is singular at the corners


@pytest.mark.filterwarnings("ignore::dune_quasilinear_vem.TheoryWarning")
@pytest.mark.parametrize("p", [1.5, 2, 3])
def test_a_power_law_fluid_in_a_pipe(p):
    law = laws.power_law(p)
    problem = qv.Problem(lambda x, t: x[0] * law(x, t), lambda x: 2 * x[0], {"right": 0})
    rate = qv.Integral(lambda x, u, g: 2 * np.pi * x[0] * u)
    run = adapt(problem, section(4), accuracy=1e-5, goals={"rate": rate}, max_dofs=5000)
    assert run.stopped_by == "accuracy"
    for found in (level.measurements["rate"] for level in run.history):
        assert found.guaranteed
        assert abs(found.value - np.pi / (3 + 1 / (p - 1))) <= found.bound


def test_a_solenoid_with_a_nonlinear_core():
    """With H = 2(1 − r), the flux through the core is the integral of r·B."""
    problem = qv.Problem(lambda x, t: (1 + (t / x[0]) ** 2) / x[0], 2, {"left": 0})
    s, weights = np.polynomial.legendre.leggauss(60)
    r = (s + 1) / 2
    b = np.array([np.roots([1, 0, 1, -2 * (1 - own)])[-1].real for own in r])
    goals = {
        "flux": qv.Integral(lambda x, u, g: g[0]),
        "square": qv.Integral(lambda x, u, g: ufl.inner(g, g) / x[0]),
    }
    run = adapt(problem, qv.Mesh.rectangle(2, 2), accuracy=1e-5, goals={"flux": goals["flux"]})
    assert run.stopped_by == "accuracy"
    for level in run.history:
        for name, truth in (("flux", r * b), ("square", r * b**2)):
            found = level.solution.measure(goals[name])
            assert found.guaranteed or name == "square"
            assert abs(found.value - truth @ weights / 2) <= found.bound


def test_the_stored_energy_of_a_uniform_field():
    problem = qv.Problem(lambda x, t: 1 / x[0], 0, lambda x: x[0] ** 2 / 2 + dipole(x))
    density = qv.Integral(lambda x, u, g: (g[0] / x[0]) ** 2 * x[0] + (g[1] / x[0]) ** 2 * x[0])
    run = adapt(problem, section(5), accuracy=1e-6, goals={"q": density})
    truth = integral(lambda x: length(ufl.grad(x[0] ** 2 / 2 + dipole(x))) ** 2 / x[0])
    assert (run.stopped_by, run.measurements["q"].guaranteed) == ("accuracy", True)
    assert abs(run.measurements["q"].value - truth) <= run.measurements["q"].bound


def test_a_heated_sphere():
    """Its section is half a disc, whose axis is x[1] here. u = (1 − |x|²)/6."""
    mesh = rings([0.5, 1], ["in", "out"], 8, turn=0.5).curved()
    problem = qv.Problem(lambda x, t: x[1], lambda x: x[1], {"outside": 0})
    goals = {"total": qv.Integral(lambda x, u, g: x[1] * u), "flux": qv.Flux("outside")}
    run = adapt(problem, mesh, accuracy=1e-8, goals=goals)
    assert run.stopped_by == "accuracy"
    for name, truth in (("total", 2 / 45), ("flux", -2 / 3)):
        assert run.measurements[name].guaranteed
        assert abs(run.measurements[name].value - truth) <= run.measurements[name].bound


def test_the_field_on_the_axis_is_estimated_on_a_small_mesh():
    problem = qv.Problem(lambda x, t: 1 / x[0], 0, dipole)
    field = qv.Mean(lambda x, u, g: g[0] / x[0], near=(0, 0.5), radius=0.01)
    run = adapt(problem, qv.Mesh.rectangle(4, 4), accuracy=1e-3, goals={"B": field})
    assert (run.stopped_by, run.solution.n_dofs < 3000) == ("accuracy", True)
    assert "weigh it by r" in run.measurements["B"].caveats[0]
    # The mean over the small disc is 1.3e-6 above the value at its centre.
    assert abs(run.measurements["B"].value - 2 / 1.5**3) <= run.measurements["B"].bound + 2e-6
