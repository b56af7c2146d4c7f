"""Quantities with error bars, and runs that ask for an accuracy."""

import csv
import signal
import subprocess
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import ufl
from manufactured import SIDES, Case
from support import COMMAND, DATA, L_SHAPE, adapt, environment, succeed

import dune_quasilinear_vem as qv
from ufl_models import _symbols, laws

TOTAL = qv.Integral(lambda x, u, grad_u: u)
CASE = """
[mesh]
outline = [[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [0, -1]]
cells = 21
regions = { low = "y < 0" }
[problem]
mu = "1 + exp(-t^2)"
f = 1
[goals]
flow = { integral = "u" }
shear = { mean = "u_x + t^2", region = "low" }
probe = { mean = "u", near = [-0.5, 0.5], radius = 0.2 }
wall = { flux = "outline" }
[adapt]
accuracy = 1e-7
order = 2
"""


def assert_covers(run, truth, name="q", slack=0):
    for level in run.history:
        assert abs(level.measurements[name].value - truth) <= level.measurements[name].bound + slack


@pytest.mark.filterwarnings("ignore::dune_quasilinear_vem.DataWarning")
@pytest.mark.parametrize("seed", range(36))
def test_bars_cover_the_truth(seed):
    case, x = Case.drawn(seed + 200), _symbols.x
    certified = qv.certify(qv.solve(case.problem, case.mesh, case.order))
    for integrand, linear in (
        (lambda x, u, g: ufl.cos(2 * x[0]) * u + x[1] * g[0], True),
        (lambda x, u, g: u**2 + ufl.inner(g, g), False),
    ):
        found = certified.measure(qv.Integral(integrand))
        assert (
            abs(found.value - case.inside(integrand(x, case.exact(x), ufl.grad(case.exact(x)))))
            <= found.bound
        )
        assert found.guaranteed == linear
    fluxes = {name: certified.measure(qv.Flux(name)) for name in SIDES}
    truths = {
        name: case.on_side(name, ufl.dot(case.flux(x), ufl.as_vector(n)))
        for name, (n, _) in SIDES.items()
    }
    for name, found in fluxes.items():
        assert abs(found.value - truths[name]) <= found.bound + 1e-12


@pytest.mark.parametrize("order", [1, 3])
def test_the_fluxes_through_all_boundaries_add_up_to_the_source(order):
    conditions = {
        "dirichlet": {"left": 0, "bottom": lambda x: ufl.sin(x[0])},
        "neumann": {"right": lambda x: ufl.exp(x[1])},
        "robin": {"top": (2, 1)},
    }
    problem = qv.Problem(lambda x, t: 1 + t**2, lambda x: 6 * x[0] * x[1] ** 2, **conditions)
    certified = qv.certify(qv.solve(problem, qv.Mesh.rectangle(3, 2).refined([0]), order))
    assert sum(certified.measure(qv.Flux(name)).value for name in SIDES) == pytest.approx(
        -1, abs=1e-13
    )


@pytest.mark.parametrize(
    ("mesh", "truth", "digits"),
    [(qv.Mesh.rectangle(1, 1), 0.140577014955, 1e-12), (qv.Mesh.l_shape(1), 0.8563032, 1e-7)],
)
def test_torsion_constants(mesh, truth, digits):
    run = adapt(qv.Problem(1, 4), mesh, accuracy=1e-8, goals={"q": TOTAL})
    assert (run.stopped_by, run.measurements["q"].guaranteed) == ("accuracy", True)
    assert run.measurements["q"].bound <= 1e-8 * truth
    assert_covers(run, truth, slack=digits / 2)


def test_the_flow_rate_of_a_carreau_fluid():
    problem = qv.Problem(laws.carreau(1e4, 1, 100, 0.2), 300)
    run = adapt(problem, qv.Mesh.voronoi(L_SHAPE, 21), 2, accuracy=1e-6, goals={"q": TOTAL})
    assert run.solution.n_dofs < 6000
    assert run.measurements["q"].guaranteed
    assert_covers(run, 0.0130267012, slack=2e-10)


def test_means_of_a_harmonic_function():
    problem = qv.Problem(1, exact=lambda x: ufl.exp(x[0]) * ufl.sin(x[1]))
    mesh = qv.Mesh.rectangle(2, 2).tagged(regions={"left": lambda x: x[0] < 0.5})
    goals = {
        "point": qv.Mean(lambda x, u, grad_u: grad_u[1], near=(0.3, 0.4), radius=0.01),
        "half": qv.Mean(lambda x, u, grad_u: u, region="left"),
    }
    run = adapt(problem, mesh, accuracy=1e-6, goals=goals)
    assert run.stopped_by == "accuracy"
    assert_covers(run, np.exp(0.3) * np.cos(0.4), "point")
    assert_covers(run, 2 * (np.exp(0.5) - 1) * (1 - np.cos(1)), "half")


def test_a_zero_goal_and_an_accuracy_beyond_rounding_end_with_the_reason(capsys):
    arguments = qv.Problem(1, 1), qv.Mesh.rectangle(2, 2)
    odd = qv.Integral(lambda x, u, grad_u: u * (x[0] - 0.5))
    run = qv.adapt(*arguments, accuracy=1e-4, goals={"q": odd, "total": TOTAL})
    assert (run.stopped_by, run.measurements["total"].bound < 1e-4 * 0.0352) == ("zero_goal", True)
    assert_covers(run, 0)
    for goals in (None, {"q": TOTAL}):
        assert qv.adapt(*arguments, accuracy=1e-17, goals=goals).stopped_by == "rounding"
    output = capsys.readouterr().out
    for words in (
        "a goal is zero",
        "beyond what rounding allows",
        "relative bound ",
        " total 0.035",
    ):
        assert words in output


@pytest.mark.parametrize("seed", range(3))
def test_a_printed_bar_holds_the_true_one(seed):
    from decimal import Decimal

    random = np.random.default_rng(seed)
    for value, bound in zip(
        random.normal(size=300) * 10 ** random.uniform(-12, 12, 300),
        10 ** random.uniform(-14, 2, 300),
        strict=True,
    ):
        measurement = qv.Measurement(float(value), float(abs(value) * bound))
        shown, bar = map(Decimal, str(measurement).split(" ± "))
        assert (
            abs(shown - Decimal(value)) + Decimal(measurement.bound)
            <= bar
            < Decimal(1.16 * measurement.bound)
        )
    assert str(qv.Measurement(0.01302670123, 2.04e-10)) == "0.01302670123 ± 2.1e-10"
    assert str(qv.Measurement(1.3481e17, 7.7e13)) == "1.34810e+17 ± 7.7e+13"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"accuracy": 0}, "greater than 0"),
        ({"accuracy": 1e-3, "tolerance": 1}, "leave it out"),
        ({"goals": [TOTAL]}, "dict by name"),
        ({"goals": {"q": lambda x, u, g: u}}, "must be an Integral"),
        ({"goals": {"level": TOTAL}}, "cannot be named"),
        ({"goals": {"q": qv.Flux("lft")}}, "Did you mean 'left'"),
        ({"goals": {"q": qv.Flux("interface")}}, "no outward flux"),
        ({"goals": {"q": qv.Mean(1, near=(5, 5), radius=0.1)}}, "outside"),
        ({"goals": {"q": qv.Integral(1, region="steel")}}, "unknown region"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(qv.InputError, match=message):
        adapt(qv.Problem(1, 1), qv.Mesh.read(DATA / "gmsh" / "4.1.msh"), **options)


def rows(folder):
    with (folder / "history.csv").open() as file:
        return list(csv.DictReader(file))


def test_a_case_with_goals_resumes_after_a_kill(tmp_path):
    (tmp_path / "case.toml").write_text(CASE.replace("1e-7", "1e-5"))
    command = [*COMMAND, "solve", "case.toml"]
    unbroken = succeed([*command, "--out", "unbroken"], tmp_path).splitlines()
    value, bound = map(
        float, next(line for line in unbroken if line.startswith("wall = "))[7:].split(" ± ")
    )
    assert abs(value + 3) <= bound < 1e-10
    with subprocess.Popen(
        command, cwd=tmp_path, env=environment(), stdout=subprocess.PIPE, text=True
    ) as process:
        assert [process.stdout.readline() for _ in range(3)][-1].startswith("level   1")
        process.send_signal(signal.SIGKILL)
    assert "resuming after level" in succeed([*command, "--resume"], tmp_path)
    for ours, theirs in zip(
        rows(tmp_path / "case-results"), rows(tmp_path / "unbroken"), strict=True
    ):
        assert ours["dofs"] == theirs["dofs"]
        for key in ("flow", "shear", "probe", "relative bound", "flow bound"):
            assert float(ours[key]) == pytest.approx(float(theirs[key]), rel=1e-4)
    assert b"goal:flow" in (tmp_path / "case-results" / "solution.vtu").read_bytes()


def test_resuming_keeps_the_order_and_refuses_other_goals(tmp_path):
    def start(**options):
        return adapt(qv.Problem(1, 1), qv.Mesh.l_shape(1), output=tmp_path, resume=True, **options)

    first = start(accuracy=1e-3, goals={"q": TOTAL})
    later = start(accuracy=1e-7, goals={"q": TOTAL})
    assert (later.stopped_by, later.solution.order) == ("accuracy", first.solution.order)
    assert later.history[1].measurements == first.history[1].measurements
    assert later.history[1].solution((-0.5, 0.5)) == pytest.approx(
        first.history[1].solution((-0.5, 0.5))
    )
    for options in (
        {},
        {"accuracy": 1e-3},
        {"goals": {"q": qv.Integral(lambda x, u, grad_u: 2 * u)}},
    ):
        with pytest.raises(qv.InputError, match="cannot resume"):
            start(**options)


def test_goals_go_through_other_processes():
    job = {
        "problem": qv.Problem(1, 4),
        "mesh": qv.Mesh.l_shape(1),
        "accuracy": 1e-5,
        "goals": {"q": TOTAL},
    }
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        (run,) = qv.adapt_many([job], executor)
    assert_covers(run, 0.8563032, slack=1e-7)
    assert run.solution.measure(TOTAL).value == pytest.approx(
        run.measurements["q"].value, rel=1e-12
    )
