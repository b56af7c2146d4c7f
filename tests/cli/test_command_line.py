import shutil
import sys
import zipfile

import pytest
from support import COMMAND, PARTS, ROOT, run, succeed

HEADER = "level,dofs,H1 error,Estimated error,Effectivity," + ",".join(PARTS)


def test_help_loads_no_numerical_library():
    result = run([sys.executable, "-X", "importtime", *COMMAND[1:], "--help"])
    assert "doctor" in result.stdout
    assert not {"numpy", "ufl", "dune"} & {line.split()[-1] for line in result.stderr.splitlines()}


@pytest.mark.parametrize(
    "arguments",
    [[], ["solve"], ["paper", "--order", "7"], ["paper", "--jobs", "0"], ["solve", "none.toml"]],
)
def test_bad_arguments_give_one_line_and_status_2(tmp_path, arguments):
    result = run([*COMMAND, *arguments], tmp_path)
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 1)
    assert not list(tmp_path.iterdir())


def test_the_doctor_passes_a_working_machine_and_names_remedies(tmp_path):
    assert "patch test" in succeed([*COMMAND, "doctor", "--compile"])
    (tmp_path / "file").touch()
    for changes, remedy in (
        ({"PATH": str(tmp_path)}, "apt-get install g++"),
        ({"DUNE_PY_DIR": str(tmp_path / "file")}, "set DUNE_PY_DIR"),
    ):
        result = run([*COMMAND, "doctor"], **changes)
        assert result.returncode == 1
        assert remedy in result.stdout


def test_the_quick_reproduction_from_another_folder(tmp_path):
    output = succeed(
        [ROOT / "scripts" / "reproduce", "--quick", "--jobs", "2"], tmp_path, PYTHONPATH=""
    )
    results = tmp_path / "results"
    assert [len(list(results.glob(f"*.{kind}"))) for kind in ("csv", "png", "pdf")] == [18, 12, 12]
    header, *levels = (results / "problem3_quads_p1.csv").read_text().splitlines()
    assert header == HEADER
    assert len(levels) > 37
    for row in output.splitlines()[-18:]:
        _, _, _, _, _, rate, _, optimal, *_ = row.split()
        assert float(rate) < 0.75 * float(optimal)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_package_runs_outside_the_checkout(tmp_path, source):
    project, site, empty = (tmp_path / name for name in ("project", "site", "empty"))
    shutil.copytree(
        ROOT, project, ignore=shutil.ignore_patterns(".*", "__pycache__", "results", "build")
    )
    if source == "wheel":
        succeed([sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, project])
        (requirement,) = tmp_path.glob("*.whl")
        shipped = set(zipfile.ZipFile(requirement).namelist())
        needed = [*project.glob("dune_quasilinear_vem/**/*.hh"), *project.glob("[du]*/py.typed")]
        assert {str(path.relative_to(project)) for path in needed} <= shipped
    else:
        git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for command in (["init"], ["add", "."], ["commit", "--message", "test"]):
            succeed([*git, *command], project)
        requirement = f"git+{project.as_uri()}"
    offline = "--no-deps", "--no-index", "--no-build-isolation"
    succeed([sys.executable, "-m", "pip", "install", *offline, "--target", site, requirement])
    empty.mkdir()
    command = [
        site / "bin" / "quasilinear-vem",
        "paper",
        "--quick",
        "--problem",
        "2",
        "--order",
        "1",
    ]
    succeed(command, empty, PYTHONPATH=str(site))
    assert len(list(empty.glob("results/*.png"))) == 4
