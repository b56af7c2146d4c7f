import csv
import json
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import ufl
from support import COMMAND, DATA, L_SHAPE, adapt, assert_same_mesh, environment, run, succeed

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._api.run import level_of, steps_of
from dune_quasilinear_vem._api.wrapping import unwrap, wrap
from ufl_models import paper

CASE = """
[mesh]
outline = [[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [0, -1]]
cells = 21
[problem]
mu = "1 + exp(-t^2)"
f = 1
[adapt]
order = 2
max_levels = 30
"""


def rows(folder):
    with (folder / "history.csv").open() as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def start(folder, **options):
    arguments = {"problem": paper.problem(2), "mesh": qv.Mesh.l_shape(2), "order": 3}
    return adapt(**arguments | options, output=folder)


def test_the_folder_holds_the_run(tmp_path):
    result = start(tmp_path, max_levels=3)
    names = "convergence.png history.csv levels mesh.png run.json solution.png solution.vtu"
    assert sorted(path.name for path in tmp_path.iterdir()) == names.split()
    record = json.loads((tmp_path / "run.json").read_text())
    assert (record["format"], record["versions"]["dune-vem"]) == (1, "2.12.0.4")
    assert "exp" in record["problem"]["mu"]
    for row, level in zip(rows(tmp_path), result.history, strict=True):
        level_, dofs, error, estimate, effectivity, *parts = map(float, row.values())
        assert (level_, dofs, error, estimate) == (
            level.number,
            level.n_dofs,
            level.error,
            level.estimate,
        )
        assert (effectivity, np.linalg.norm(parts)) == pytest.approx((estimate / error, estimate))
    assert_same_mesh(qv.Mesh.read(tmp_path / "solution.vtu"), result.solution.mesh)
    # Earlier levels must stay light: a space for each would multiply the memory.
    assert ["discrete" in vars(step.solution) for step in steps_of(result)] == [False, False, True]


def test_a_tighter_tolerance_goes_on_to_the_unbroken_result(tmp_path):
    start(tmp_path, tolerance=0.1, resume=True)
    resumed, unbroken = start(tmp_path, tolerance=0.02, resume=True), start(None, tolerance=0.02)
    assert_same_mesh(resumed.solution.mesh, unbroken.solution.mesh)
    np.testing.assert_allclose(
        resumed.solution.vertex_values, unbroken.solution.vertex_values, atol=1e-12
    )
    assert len(rows(tmp_path)) == len(resumed.history) == len(unbroken.history)
    assert_same_mesh(qv.Mesh.read(tmp_path / "solution.vtu"), unbroken.solution.mesh)


def test_an_earlier_run_is_never_touched_unasked(tmp_path):
    start(tmp_path, max_levels=4)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    other_law = qv.Problem(lambda x, t: 1 + ufl.exp(-1.000001 * t**2), exact=lambda x: x[0])
    for options, message in (
        ({}, "already holds results"),
        ({"resume": True, "order": 2}, "order = 3, not 2"),
        ({"resume": True, "stabilisation": 2}, "stabilisation"),
        ({"resume": True, "problem": paper.problem(3)}, "another problem"),
        ({"resume": True, "problem": other_law}, "another problem"),
        ({"resume": True, "mesh": qv.Mesh.l_shape(3)}, "another mesh"),
        ({"overwrite": True, "problem": qv.Problem(-1)}, "negative"),
    ):
        with pytest.raises(qv.InputError, match=message):
            start(tmp_path, max_levels=5, **options)
    assert len(start(tmp_path, max_levels=4, resume=True).history) == 4
    assert contents(tmp_path) == before
    start(tmp_path, max_levels=2, overwrite=True)
    assert len(list(tmp_path.glob("levels/*"))) == len(rows(tmp_path)) == 2
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_folder_in_use_a_newer_format_and_a_damaged_level_are_named(tmp_path):
    with pytest.raises(qv.InputError, match="in use"):
        start(tmp_path, callback=lambda level: level.number and start(tmp_path, resume=True))
    level = tmp_path / "levels" / "0001.npz"
    level.write_bytes(level.read_bytes()[:999])
    with pytest.raises(qv.InputError, match=r"0001\.npz is missing or damaged"):
        start(tmp_path, resume=True)
    (tmp_path / "run.json").write_text('{"format": 3}')
    with pytest.raises(qv.InputError, match="newer version"):
        start(tmp_path, resume=True)


@pytest.mark.parametrize("accident", ["SIGINT", "SIGKILL", "no space"])
def test_finished_levels_survive_and_the_run_resumes(tmp_path, accident):
    (tmp_path / "case.toml").write_text(CASE)
    command, out = [*COMMAND, "solve", "case.toml"], tmp_path / "case-results"
    problem = qv.Problem(lambda x, t: 1 + ufl.exp(-(t**2)), 1)
    unbroken = adapt(problem, qv.Mesh.voronoi(L_SHAPE, 21), 2, max_levels=30)
    if accident == "no space":
        # As on a full disk, a write fails part of the way through a file. MPI starts before that.
        code = (
            "import resource, sys; from dune_quasilinear_vem._native.modules import start; start();"
            "resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000));"
            "from dune_quasilinear_vem._cli.main import main;"
            "sys.exit(main(['solve', 'case.toml']))"
        )
        result = run([sys.executable, "-c", code], tmp_path)
        status, shown, errors = result.returncode, result.stdout, result.stderr
    else:
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}

        def hear_interrupts():  # a shell's background jobs inherit a deaf ear
            signal.signal(signal.SIGINT, signal.SIG_DFL)

        with subprocess.Popen(
            command, cwd=tmp_path, env=environment(), preexec_fn=hear_interrupts, **pipes
        ) as process:
            shown = "".join(process.stdout.readline() for _ in range(5))
            process.send_signal(getattr(signal, accident))
            errors, status = process.stderr.read(), process.wait()
    assert status == {"SIGINT": 130, "SIGKILL": -9, "no space": 1}[accident]
    assert "Traceback" not in errors
    assert 3 < shown.count("level ") <= len(rows(out)) < 30

    assert "resuming after level" in succeed([*command, "--resume"], tmp_path)
    estimates = [float(row["Estimated error"]) for row in rows(out)]
    np.testing.assert_allclose(estimates, [level.estimate for level in unbroken.history], rtol=1e-9)
    assert not list(out.rglob(".*"))


@pytest.mark.parametrize("name", ["format-1", "format-2"])
def test_a_stored_folder_opens_whole_and_resumes(tmp_path, name):
    """The stored files stand for what users have. Never write them again."""
    shutil.copytree(DATA / name, tmp_path, dirs_exist_ok=True)
    stored = rows(tmp_path / "case-results")
    case = tmp_path / "case.toml"
    case.write_text(case.read_text().replace("max_levels = 2", "max_levels = 3"))
    succeed([*COMMAND, "solve", case, "--resume"])
    succeed([*COMMAND, "solve", case, "--out", tmp_path / "anew"])
    resumed, anew = rows(tmp_path / "case-results"), rows(tmp_path / "anew")
    assert resumed[:2] == stored
    # The paper's marking is fixed. Versions differ in their forecasts, and so in the later meshes.
    same = 2 if name == "format-1" else 0
    assert float(resumed[same]["Estimated error"]) == pytest.approx(
        float(anew[same]["Estimated error"]), rel=1e-4
    )
    for goal in (key.removesuffix(" bound") for key in anew[0] if key[:-6] in anew[0]):
        bounds = [float(level[f"{goal} bound"]) for level in (resumed[1], resumed[2], anew[2])]
        assert bounds[1] < bounds[0] / 2
        assert abs(float(resumed[2][goal]) - float(anew[2][goal])) <= bounds[1] + bounds[2]


def test_the_unknowns_of_format_1_keep_their_meaning():
    from dune_quasilinear_vem._cases.case import Case
    from dune_quasilinear_vem._output.levels import StoredLevel
    from dune_quasilinear_vem._solver.discrete.options import Options

    problem = Case(DATA / "format-1" / "case.toml").problem
    stored = StoredLevel(DATA / "format-1" / "case-results" / "levels" / "0000.npz")
    options, mesh = Options.checked(4, "weighted", None, "batched", 1), wrap(qv.Mesh, stored.mesh)
    level = level_of(stored.step(unwrap(qv.Problem, problem), options))
    anew, points = qv.solve(problem, mesh, 4), mesh.centroids
    np.testing.assert_allclose(level.solution.gradient(points), anew.gradient(points), atol=1e-9)
