"""Values at points, lists of names, and arithmetic on measurements."""

import operator
import pickle
from fractions import Fraction

import numpy as np
import pytest
import ufl
from support import adapt, disc, rings

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._cli.main import main


def assert_holds(found, truth, width=np.inf):
    assert found.guaranteed
    assert abs(found.value - truth) <= found.bound < width


def test_values_at_points_of_a_heated_disc():
    """u = 3(1 − r²)/8 + x³ − 3xy²."""
    problem = qv.Problem(2, 3, lambda x: x[0] ** 3 - 3 * x[0] * x[1] ** 2)
    x, y = point = 0.3, -0.4
    truths = {
        "u": 3 * (1 - x**2 - y**2) / 8 + x**3 - 3 * x * y**2,
        "u_x": -0.75 * x + 3 * x**2 - 3 * y**2,
        "u_y": -0.75 * y - 6 * x * y,
    }
    goals = pickle.loads(pickle.dumps({of: qv.Value(point, of) for of in truths}))
    run = adapt(problem, disc(), accuracy=1e-7, goals=goals)
    assert run.stopped_by == "accuracy"
    for level in run.history:
        for of, truth in truths.items():
            assert_holds(level.measurements[of], truth)


def test_a_value_keeps_clear_of_other_materials_and_sources():
    """Outside a wire of radius ½ that carries π/4, u = −ln(r)/8."""
    mesh = rings([0.5, 0.7, 1], ["wire", "air", "more air"]).curved()
    by_region = qv.Problem({"wire": lambda x, t: 1 + t, "air": 1, "more air": 1}, {"wire": 1})
    certified = qv.certify(qv.solve(by_region, mesh, 4))
    assert_holds(certified.measure(qv.Value((0, 0.7))), -np.log(0.7) / 8, 1e-6)
    assert_holds(certified.measure(qv.Value((0.6, 0), "u_x")), -1 / 4.8, 1e-2)
    for point in ((0.1, 0.1), (0.5, 0), (0, 1)):
        with pytest.raises(qv.InputError, match=r"Mean\(near=\.\.\.\)"):
            certified.measure(qv.Value(point))


def test_a_formula_need_only_be_constant_around_the_point():
    problem = qv.Problem(1, lambda x: ufl.conditional(x[0] < 0.5, 8, 0), {"left": 0})
    certified = qv.certify(qv.solve(problem, qv.Mesh.rectangle(4, 4), 2))
    for x, truth in ((0.3, 0.84), (0.7, 1)):
        assert_holds(certified.measure(qv.Value((x, 0.5))), truth, 1e-9)
    varying = qv.solve(qv.Problem(1, lambda x: x[0]), qv.Mesh.rectangle(2, 2))
    with pytest.raises(qv.InputError, match="constant around its point"):
        qv.certify(varying).measure(qv.Value((0.5, 0.5)))


def test_a_mean_between_a_chord_and_its_curve():
    point = 0.985 * np.cos(0.26), 0.985 * np.sin(0.26)
    certified = qv.certify(qv.solve(qv.Problem(1, 1), disc(12, 12), 5))
    found = certified.measure(qv.Mean(lambda x, u, g: u, near=point, radius=0.01))
    assert_holds(found, (1 - 0.985**2) / 4 - 0.01**2 / 120, 1e-4)


def test_a_mean_on_a_wall_is_one_sided():
    problem = qv.Problem(1, 0, {"left": 100}, robin={"right": (10, 200)})
    certified = qv.certify(qv.solve(problem, qv.Mesh.rectangle(4, 4), 2))
    found = certified.measure(qv.Mean(lambda x, u, g: u, near=(1, 0.5), radius=0.05))
    assert_holds(found, 300 / 11 + 0.05 / np.sqrt(30 * np.pi) * 800 / 11, 1e-8)
    # The wall's own mean follows from its condition.
    assert_holds((200 - certified.measure(qv.Flux("right"))) / 10, 300 / 11, 1e-10)


def test_lists_of_regions_and_boundaries_count_each_place_once():
    regions = {"a": lambda x: x[0] < 0.5, "b": lambda x: (x[0] > 0.25) & (x[0] < 0.75)}
    mesh = qv.Mesh.rectangle(4, 2).tagged(regions=regions)
    certified = qv.certify(qv.solve(qv.Problem(1, 2, lambda x: x[0] * (1 - x[0])), mesh, 2))
    assert_holds(
        certified.measure(qv.Integral(lambda x, u, g: u, region=["a", "b"])), 9 / 64, 1e-12
    )
    assert_holds(
        certified.measure(qv.Mean(lambda x, u, g: u, region=("b", "a", "a"))), 3 / 16, 1e-12
    )
    assert_holds(certified.measure(qv.Flux(["left", "top", "right", "bottom"])), -2, 1e-11)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: qv.Value((0, 0), "flux"), "u_x"),
        (lambda: qv.Value((0, np.nan)), "point"),
        (lambda: qv.Value((5, 5)), "outside the domain"),
        (lambda: qv.Flux([]), "list of names"),
        (lambda: qv.Flux(["left", None]), "list of names"),
        (lambda: qv.Flux(["left", "lft"]), "Did you mean 'left'"),
        (lambda: qv.Integral(1, region=[["a"]]), "list of names"),
    ],
)
def test_bad_quantities(make, message):
    with pytest.raises(qv.InputError, match=message):
        adapt(qv.Problem(1, 1), qv.Mesh.rectangle(2, 2), goals={"q": make()})


def test_case_files_take_values_and_lists(tmp_path, capsys):
    case = tmp_path / "case.toml"
    case.write_text(
        "[mesh]\noutline = [[0, 0], [1, 0], [1, 1], [0, 1]]\ncells = 9\n"
        'boundaries = { a = "x < 1e-9", b = "x > 0.999999" }\n'
        'regions = { low = "y < 0.5", high = "y >= 0.5" }\n'
        "[problem]\nmu = 1\nf = 2\ndirichlet = { a = 0, b = 0 }\n"
        '[goals]\nslope = { value = "u_x", point = [0.25, 0.5] }\nout = { flux = ["a", "b"] }\n'
        'total = { integral = "6 * u", region = ["low", "high"] }\n[adapt]\naccuracy = 1e-6'
    )
    for more in ([], ["--resume"]):
        assert main(["solve", str(case), *more]) == 0
        lines = dict(
            line.split(" = ") for line in capsys.readouterr().out.split("\n") if " = " in line
        )
        for name, truth in (("slope", 0.5), ("out", -2), ("total", 1)):
            value, bound = map(float, lines[name].split(" ± "))
            assert abs(value - truth) <= bound < 1e-6
    case.write_text(case.read_text().replace("0.25, 0.5", "0.26, 0.5"))
    assert main(["solve", str(case), "--resume"]) == 2


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_arithmetic_holds_all_that_its_parts_allow(operation):
    random = np.random.default_rng(0)
    for _ in range(200):
        values = random.normal(size=2) * 10 ** random.uniform(-9, 9, 2)
        bounds = np.abs(values) * 10 ** random.uniform(-18, -0.1, 2)
        a, b = (qv.Measurement(float(v), float(e)) for v, e in zip(values, bounds, strict=True))
        for left, right in ((a, b), (a, values[1]), (values[0], b), (3, b)):
            found = operation(left, right)
            sides = [
                [Fraction(m.value) + sign * Fraction(m.bound) for sign in (-1, 1)]
                if isinstance(m, qv.Measurement)
                else [Fraction(m)]
                for m in (left, right)
            ]
            ends = [operation(p, q) for p in sides[0] for q in sides[1]]
            assert all(abs(end - Fraction(found.value)) <= Fraction(found.bound) for end in ends)
            assert found.bound <= (max(ends) - min(ends)) / 2 * (1 + 1e-15) + 3e-16 * abs(
                found.value
            )


def test_caveats_and_infinite_bars_carry_over():
    a, b = qv.Measurement(2, 0.5, ("first",)), qv.Measurement(1, 3, ("second", "first"))
    assert (a + b).caveats == (-a * b).caveats == ("first", "second")
    assert (sum([a, a]), (a / b).bound) == (qv.Measurement(4, 1, ("first",)), np.inf)
    assert "holds zero" in (1 / qv.Measurement(1, 1)).caveats[0]
    assert 2 * qv.Measurement(1, np.inf, ("none",)) == qv.Measurement(2, np.inf, ("none",))
    with pytest.raises(ZeroDivisionError):
        a / 0
    with pytest.raises(qv.InputError):
        a * np.nan
    with pytest.raises(TypeError):
        a + "1"
