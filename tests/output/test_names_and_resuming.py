"""A folder never passes off one goal as another, and its names stay text."""

import csv
import json
from xml.etree import ElementTree

import numpy as np
import pytest
import ufl
from support import COMMAND, adapt, run

import dune_quasilinear_vem as qv

MESH = qv.Mesh.rectangle(2, 2)
TOTAL = qv.Integral(lambda x, u, g: u)


def above(level):
    return qv.Integral(lambda x, u, g: ufl.max_value(u - level, 0) ** 2)


def steeper(slope):
    return qv.Integral(lambda x, u, g: ufl.max_value(g[0] - slope, 0) ** 2)


def rows_of(folder):
    with (folder / "history.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("f", "first", "second"),
    [
        (1e3, above(40), above(60)),
        (1e-9, above(4e-11), above(6e-11)),
        (1e9, steeper(1e8), steeper(1.1e8)),
        (
            1,
            qv.Mean(lambda x, u, g: u, near=(0.3, 0.3), radius=1e-4),
            qv.Mean(lambda x, u, g: u, near=(0.3, 0.4), radius=1e-4),
        ),
    ],
)
def test_another_goal_is_refused_at_any_scale(tmp_path, f, first, second):
    options = {"order": 1, "max_levels": 1, "output": tmp_path, "resume": True}
    stored = adapt(qv.Problem(1, f), MESH, goals={"q": first}, **options).measurements
    assert adapt(qv.Problem(1, f), MESH, goals={"q": first}, **options).measurements == stored
    with pytest.raises(qv.InputError, match=r"goal q.* differs"):
        adapt(qv.Problem(1, f), MESH, goals={"q": second}, **options)


def test_a_folder_without_scaled_sums_is_measured_again(tmp_path):
    options = {"accuracy": 1e-2, "output": tmp_path, "resume": True}
    adapt(qv.Problem(1, 1e3), MESH, goals={"q": above(40)}, **options)
    for path in tmp_path.glob("levels/*.npz"):
        arrays = dict(np.load(path))
        record = json.loads(str(arrays["record"]))
        del record["scaled_fingerprint"]
        np.savez(path, **arrays | {"record": json.dumps(record)})
    adapt(qv.Problem(1, 1e3), MESH, goals={"q": above(40)}, **options)
    with pytest.warns(qv.DataWarning, match="if it has changed"):
        adapt(qv.Problem(1, 1e3), MESH, goals={"q": above(60)}, **options)


def test_a_stored_bound_that_does_not_hold_for_the_rebuilt_fields_is_pointed_out(tmp_path):
    options = {"accuracy": 1e-2, "output": tmp_path, "resume": True}
    bound = adapt(qv.Problem(1, 1), MESH, **options).solution.bound
    path = max(tmp_path.glob("levels/*.npz"))
    arrays = dict(np.load(path))
    record = json.loads(str(arrays["certificate"]))
    record["verdict"][0] /= 2  # as if another version had found a better v
    np.savez(path, **arrays | {"certificate": json.dumps(record)})
    with pytest.warns(qv.DataWarning, match=f"their bound is {bound:.3g}"):
        adapt(qv.Problem(1, 1), MESH, **options).solution((0.1, 0.1))


def test_each_column_holds_what_its_heading_says(tmp_path):
    goals = {
        "a": TOTAL,
        "a bound": qv.Integral(lambda x, u, g: 100 * u),
        "=1+1": TOTAL,
        "\x1b[31mΦ": TOTAL,
    }
    adapt(qv.Problem(1, 1), MESH, 1, goals=goals, max_levels=1, output=tmp_path)
    (tmp_path / ".unfinished-1-solution.vtu").touch()
    goals = dict(reversed(goals.items()))
    done = adapt(qv.Problem(1, 1), MESH, 1, goals=goals, max_levels=2, output=tmp_path, resume=True)
    headings = {"a": "a", "a bound": "goal a bound", "=1+1": "goal =1+1", "\x1b[31mΦ": r"\x1b[31mΦ"}
    for row, level in zip(rows_of(tmp_path), done.history, strict=True):
        for name, found in level.measurements.items():
            assert (float(row[headings[name]]), float(row[f"{headings[name]} bound"])) == (
                found.value,
                found.bound,
            )
    assert r"goal:\x1b[31mΦ" in {
        e.get("Name") for e in ElementTree.parse(tmp_path / "solution.vtu").iter()
    }
    (tmp_path / ".unfinished-1-run.json").touch()
    adapt(qv.Problem(1, 1), MESH, 1, goals=goals, max_levels=2, output=tmp_path, resume=True)
    assert not list(tmp_path.glob(".unfinished-*"))


CASE = """
[mesh]
outline = [[0, 0], [1, 0], [1, 1], [0, 1]]
cells = 4
[problem]
mu = 1
f = 1
[goals]
"Φ\\u001b" = { integral = "u" }
[adapt]
accuracy = 1e-2
"""


def test_a_case_runs_in_an_ascii_locale_and_opens_in_python(tmp_path):
    (tmp_path / "a.toml").write_text(CASE, encoding="utf-8")
    done = run(
        [*COMMAND, "solve", "a.toml"], tmp_path, LC_ALL="C", PYTHONUTF8="0", PYTHONCOERCECLOCALE="0"
    )
    assert done.returncode == 0
    assert r"\u03a6\x1b = 0.035" in done.stdout
    before = rows_of(tmp_path / "a-results")
    opened = adapt(**qv.read_case(tmp_path / "a.toml"), output=tmp_path / "a-results", resume=True)
    assert opened.measurements["Φ\x1b"].value == float(before[-1][r"Φ\x1b"])
    assert len(opened.history) == len(before)


def test_deep_keys_are_refused(tmp_path):
    (tmp_path / "a.toml").write_text(
        CASE.replace("f = 1", "f" + ".a" * 2000 + " = 1"), encoding="utf-8"
    )
    with pytest.raises(qv.InputError, match="nested more than"):
        qv.read_case(tmp_path / "a.toml")


def test_a_full_disk_at_the_first_level_claims_no_saved_level(tmp_path):
    (tmp_path / "a.toml").write_text(CASE, encoding="utf-8")
    done = run(
        ["bash", "-c", 'trap "" XFSZ; ulimit -f 2; exec "$@"', "-", *COMMAND, "solve", "a.toml"],
        tmp_path,
    )
    assert done.returncode == 1
    assert "0000.npz" in done.stderr
    assert "saved" not in done.stderr
