"""Offsets, and periodic and antiperiodic boundaries."""

import re
import sys

import numpy as np
import pytest
import ufl
from support import COMMAND, EXAMPLES, SQUARE, adapt, rate, rings, succeed

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._cli.main import main

ACROSS = {"left": "right"}


def r2(x):
    return x[0] ** 2 + x[1] ** 2


def round_magnet(x):
    """The potential of a magnet of radius ½ with the remanence (1, 0), in a field (0, 0.3)."""
    return ufl.conditional(r2(x) < 0.25, x[1] / 2, x[1] / (8 * r2(x))) - 0.3 * x[0]


def test_a_round_magnet_and_its_torque():
    mesh = rings([0.5, 0.7, 1], ["magnet", "air", "band"]).curved()
    problem = qv.Problem(2, 0, exact=round_magnet, offset={"magnet": (0, 1)})

    def torque(x, u, g):
        return 2 / 0.3 * (x[1] * g[0] - x[0] * g[1]) * (x[0] * g[0] + x[1] * g[1]) / ufl.sqrt(r2(x))

    run = adapt(problem, mesh, accuracy=1e-7, goals={"torque": qv.Integral(torque, region="band")})
    moment = 2 * np.pi * 0.25  # the remanence over μ₀, times the area
    for level in run.history:
        assert (
            abs(level.measurements["torque"].value - moment * 0.3)
            <= level.measurements["torque"].bound
        )
        assert level.solution.guaranteed
        assert level.error <= level.solution.gradient_bound < 2 * level.error
    for solution in (run.solution, run.solution.original):
        np.testing.assert_allclose(solution.flux((0.1, 0.2)), [-0.6, -1], atol=2e-3)
    # With μ = 2, J is the integral of |∇u − g|².
    energy = 0.09 * np.pi + np.pi / 16 + np.pi / 16 * 0.75
    assert run.solution.energy[0] <= energy <= run.solution.energy[1] < energy + 1e-6


@pytest.mark.parametrize("order", [1, 2, 3])
def test_an_offset_that_varies_with_a_nonlinear_law(order):
    problem = qv.Problem(
        lambda x, t: 1 + t**2,
        exact=lambda x: ufl.sin(x[0] + x[1] ** 2),
        offset=lambda x: (x[1], ufl.cos(x[0])),
    )
    solutions = [qv.solve(problem, qv.Mesh.rectangle(n, n), order) for n in (8, 16)]
    for what in (qv.Solution.error, lambda s: qv.estimate(s).estimate):
        assert np.log2(what(solutions[0]) / what(solutions[1])) == pytest.approx(order, abs=0.25)
    certified = qv.certify(solutions[0])
    assert certified.error() <= certified.gradient_bound < 4 * certified.error()


def test_a_fluid_at_rest_under_gravity_has_no_flux():
    solution = qv.solve(
        qv.Problem(lambda x, t: 1 + t, 0, {"top": 0}, offset=(0, -9.81)), qv.Mesh.rectangle(3, 3), 2
    )
    assert (solution((0.5, 0)), *solution.flux((0.4, 0.4))) == pytest.approx(
        (9.81, 0, 0), abs=1e-10
    )
    assert (
        adapt(
            qv.Problem(1, 0, {"top": 0}, offset=(0, -9.81)), solution.mesh, accuracy=1e-6
        ).stopped_by
        == "accuracy"
    )


def square(cells=13):
    return qv.Mesh.voronoi(SQUARE, cells).tagged(
        boundaries={
            "left": lambda x: x[0] < 1e-9,
            "right": lambda x: x[0] > 1 - 1e-9,
            "bottom": lambda x: x[1] < 1e-9,
            "top": lambda x: x[1] > 1 - 1e-9,
        }
    )


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize(
    ("a", "b", "conditions"),
    [
        (2, 1, {"periodic": ACROSS}),
        (1, 1, {"antiperiodic": ACROSS}),
        (2, 2, {"periodic": ACROSS | {"bottom": "top"}}),
        (1, 2, {"antiperiodic": ACROSS, "periodic": {"top": "bottom"}}),
    ],
)
def test_waves_on_sides_whose_vertices_do_not_match(a, b, conditions, order):
    problem = qv.Problem(
        lambda x, t: 2 + 1 / (9 + t**2),
        exact=lambda x: ufl.sin(a * ufl.pi * x[0] + 0.4) * ufl.cos(b * ufl.pi * x[1] + 0.2),
        **conditions,
    )
    run = adapt(problem, square(), order, theta=0.6, max_dofs=4000)
    assert rate(run.history[-6:]) < -0.4 * order
    effectivities = [level.effectivity for level in run.history[-4:]]
    assert max(effectivities) < 1.5 * min(effectivities)
    mesh = run.solution.mesh
    heights = (
        np.sort(mesh.vertices[np.unique(mesh.boundaries[name]), 1]) for name in ("left", "right")
    )
    np.testing.assert_allclose(*heights, atol=1e-12)
    y = np.linspace(0, 1, 11)
    for level in (run.history[0], run.history[-3]):
        certified = qv.certify(level.solution)
        assert certified.guaranteed
        assert certified.error() <= certified.gradient_bound
        left, right = (np.column_stack([np.full(11, x), y]) for x in (0, 1))
        np.testing.assert_allclose(certified(left), (-1) ** a * certified(right), atol=1e-11)
        np.testing.assert_allclose(
            certified.flux(left)[1:-1, 0], (-1) ** a * certified.flux(right)[1:-1, 0], atol=1e-8
        )
    assert certified.gradient_bound < 3 * certified.error()


def test_the_estimators_jumps_cross_the_seam():
    """A cell that is solved alone has the indicators of the same cell among its copies."""
    problem = qv.Problem(
        1, lambda x: ufl.sin(2 * ufl.pi * x[0] + 1), {"top": 0, "bottom": 0}, periodic=ACROSS
    )
    one, two = (
        qv.estimate(qv.solve(problem, qv.Mesh.rectangle(3 * n, 2, upper=(n, 1)), 2)).total
        for n in (1, 2)
    )
    np.testing.assert_allclose(
        two.reshape(2, 2, 3), np.stack([one.reshape(2, 3)] * 2, axis=1), rtol=1e-9
    )


def test_the_conductivity_of_a_periodic_cell():
    """Layers give the harmonic mean, and a checkerboard the geometric one."""
    mesh = qv.Mesh.rectangle(2, 2)
    for inside, truth in ((lambda x: x[0] < 0.5, 1.6), (lambda x: (x[0] < 0.5) == (x[1] < 0.5), 2)):
        cell = mesh.tagged(regions={"a": inside, "b": lambda x, inside=inside: ~inside(x)})
        problem = qv.Problem({"a": 4, "b": 1}, offset=(-1, 0), periodic=ACROSS | {"bottom": "top"})
        run = adapt(problem, cell, accuracy=1e-4, goals={"k": qv.Flux("right")})
        assert (run.stopped_by, run.measurements["k"].guaranteed) == ("accuracy", True)
        assert all(
            abs(level.measurements["k"].value - truth) <= level.measurements["k"].bound
            for level in run.history
        )


@pytest.mark.parametrize(("key", "turns"), [("periodic", 4), ("antiperiodic", 2)])
def test_a_sector_gives_the_field_of_the_whole_device(key, turns):
    def source(x):
        return 40 * r2(x) ** (turns / 2) * ufl.cos(turns * ufl.atan2(x[1], x[0]) + 0.5)

    data = {"in": lambda x, t: 1 + t**2, "out": 3}, source, {"outside": 0}
    whole = adapt(
        qv.Problem(*data), rings([0.5, 1], ["in", "out"], 16).curved(), accuracy=1e-4
    ).solution
    sector = rings([0.5, 1], ["in", "out"], 4, turn=0.25).curved().refined([0])
    part = adapt(qv.Problem(*data, **{key: {"first": "second"}}), sector, accuracy=1e-4).solution
    points = np.append(
        np.random.default_rng(0).uniform(0, 0.7, (30, 2)), [(0, 0), (0.3, 0), (0, 0.8)], axis=0
    )
    np.testing.assert_allclose(part(points), whole(points), atol=1e-5)
    assert 4 * part.energy[0] <= whole.energy[1]
    assert whole.energy[0] <= 4 * part.energy[1]


def test_curved_seams_whose_vertices_do_not_match():
    def bow(x):
        return 0.2 * x[1] * (1 - x[1])

    mesh = square().curved({"left": lambda x: x[0] - bow(x), "right": lambda x: x[0] - 1 - bow(x)})
    problem = qv.Problem(
        1, exact=lambda x: ufl.sin(2 * ufl.pi * x[0]) * (1 + x[1]), periodic=ACROSS
    )
    certified = adapt(problem, mesh, accuracy=1e-4).solution
    assert certified.mesh.areas.sum() == pytest.approx(1, abs=1e-12)
    assert certified.error() <= certified.bound < 1e-3


@pytest.mark.parametrize("slip", [3e-6j, 3e-6], ids=["along", "across"])
def test_seams_that_nearly_match_leave_the_bars_true(slip):
    """A slip along the seam is mended. One across it changes the domain, and is priced."""
    square = qv.Mesh.rectangle(4, 4)
    points = square.vertices @ [1, 1j]
    points[points == 1 + 0.5j] += slip
    boundaries = {name: square.boundaries[name] for name in ("left", "right")}
    mesh = qv.Mesh(
        np.column_stack([points.real, points.imag]), square.polygons, boundaries=boundaries
    )
    problem = qv.Problem(
        1,
        lambda x: 2 * np.pi**2 * ufl.cos(np.pi * x[0] + 1) * ufl.cos(np.pi * x[1]),
        antiperiodic={"left": "right"},
    )
    goal = qv.Integral(lambda x, u, grad_u: u * x[0] * ufl.cos(np.pi * x[1]) + grad_u[1] * x[0])
    run = adapt(problem, mesh, accuracy=1e-9, goals={"q": goal})
    found, moment = run.measurements["q"], -np.sin(1) / np.pi - 2 * np.cos(1) / np.pi**2
    assert run.stopped_by == ("accuracy" if slip.imag else "rounding")
    assert abs(found.value - moment * (1 / 2 - 2)) <= found.bound < 1e-3


def test_a_periodic_case_file_resumes(tmp_path):
    text = (
        "[mesh]\noutline = [[0, 0], [1, 0], [1, 1], [0, 1]]\ncells = 9\n"
        'boundaries = { a = "x < 1e-9", b = "x > 0.999999" }\n'
        '[problem]\nmu = 1\nf = "x"\ndirichlet = 0\n'
        'offset = ["y", 0]\nantiperiodic = { a = "b" }\n[adapt]\nmax_levels = '
    )
    case = tmp_path / "case.toml"
    for levels, more in ((2, []), (4, ["--resume"]), (4, ["--out", str(tmp_path / "anew")])):
        case.write_text(f"{text}{levels}")
        assert main(["solve", str(case), *more]) == 0
    resumed, anew = (
        np.load(tmp_path / name / "levels" / "0003.npz")["unknowns"]
        for name in ("case-results", "anew")
    )
    np.testing.assert_allclose(resumed, anew, atol=1e-12)
    for old, new in (("antiperiodic", "periodic"), ('"y", 0', '"y", 1')):
        case.write_text(f"{text}5".replace(old, new))
        assert main(["solve", str(case), "--resume"]) == 2


@pytest.mark.parametrize(
    ("mesh", "arguments", "message"),
    [
        (
            qv.Mesh.rectangle(2, 2, upper=(2, 1)),
            {"periodic": {"left": "top"}},
            "not congruent: their lengths are 1 and 2",
        ),
        (
            qv.Mesh.rectangle(2, 2).tagged(boundaries={"bent": lambda x: x[0] + x[1] > 1.5}),
            {"periodic": {"left": "bent"}},
            "not congruent.* misses by",
        ),
        (
            qv.Mesh.rectangle(2, 2),
            {"periodic": ACROSS, "dirichlet": {"top": lambda x: x[0]}},
            "contradict",
        ),
        (qv.Mesh.rectangle(2, 2), {"periodic": ACROSS, "dirichlet": {"right": 0}}, "share an edge"),
        (qv.Mesh.rectangle(2, 2), {"periodic": {"left": "left"}}, "share an edge"),
        (qv.Mesh.rectangle(2, 2), {"periodic": {"left": "rite"}}, "Did you mean 'right'"),
        (qv.Mesh.rectangle(2, 2), {"periodic": ["left", "right"]}, "dict of boundary names"),
        (qv.Mesh.rectangle(2, 2), {"offset": 1}, "pair"),
        (qv.Mesh.rectangle(2, 2), {"offset": lambda x: x[0]}, "pair"),
    ],
)
def test_bad_arguments(mesh, arguments, message):
    with pytest.raises(qv.InputError, match=message):
        qv.solve(qv.Problem(1, **arguments), mesh)


def test_the_motor_as_a_script_and_as_a_case_file(tmp_path):
    outputs = (
        succeed([sys.executable, EXAMPLES / "motor.py"], tmp_path),
        succeed([*COMMAND, "solve", EXAMPLES / "motor.toml", "--out", tmp_path / "out"]),
    )
    script, case = (
        np.array(re.findall(r"(?:: torque|^torque =) (\S+) ± (\S+)", output, re.M), dtype=float)
        for output in outputs
    )
    assert script.shape == (11, 2)
    assert (script[:, 1] < 0.033 * np.abs(script[:, 0])).all()
    assert abs(script[0, 0] - case[0, 0]) <= script[0, 1] + case[0, 1]
    # A quarter turn swaps the poles, which leaves the cogging and reverses the rest.
    assert script[0, 0] * script[-1, 0] < 0
