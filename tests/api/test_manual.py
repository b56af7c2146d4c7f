"""Runs the examples and every snippet of the manual."""

import os
import re
import shlex
import shutil
import sys

import pytest
from matplotlib.image import imread
from support import COMMAND, EXAMPLES, ROOT, succeed

import dune_quasilinear_vem as qv
from ufl_models import laws

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def snippets(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [p for p in PAGES if snippets(p, language)], ids=lambda p: p.name
    )


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(EXAMPLES, tmp_path / "examples")


@pages_with("python")
def test_python_snippets(page, folder):
    (folder / "page.py").write_text("\n".join(snippets(page, "python")))
    assert "level   1" in succeed(
        [sys.executable, "-W", "error::UserWarning:__main__", "page.py"], folder
    )


@pages_with("toml")
def test_case_snippets(page, folder):
    for number, text in enumerate(snippets(page, "toml")):
        (folder / f"{number}.toml").write_text(text)
        assert "results are in" in succeed([*COMMAND, "solve", f"{number}.toml"], folder)


@pages_with("sh")
def test_shell_snippets(page, folder):
    """The scripts have their own tests, and Docker's commands need an engine."""
    for line in "".join(snippets(page, "sh")).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "quasilinear-vem":
            assert succeed([*COMMAND, *arguments], folder)
        elif program != "docker":
            assert os.access(ROOT / program, os.X_OK)


@pytest.mark.parametrize(
    ("name", "figure", "expected"),
    [
        # These two values are NGSolve's, at order 4 and, with curved edges, 6.
        ("carreau_duct", r"flow rate: ([\d.]+)", pytest.approx(14.612, rel=1e-3)),
        ("soap_film", r"film: ([\d.]+)", pytest.approx(3.52371853082, rel=1e-8)),
        # Below saturation the gap takes nearly all of the current: B = μ₀ I / 2 mm.
        ("magnet", r" 500 A: ([\d.]+)", pytest.approx(0.314, rel=0.04)),
    ],
)
def test_examples(tmp_path, name, figure, expected):
    output = succeed([sys.executable, EXAMPLES / f"{name}.py"], tmp_path)
    assert float(re.search(figure, output)[1]) == expected
    assert imread(tmp_path / f"{name}.png").std() > 0.05


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(
            r'(?:\]\(|src=")([\w./]*)(?:#([\w-]+))?[)"]', page.read_text()
        ):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
                    for heading in headings
                ]


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs" / "python.md").read_text()
    classes = (
        qv.Mesh,
        qv.Solution,
        qv.Indicators,
        qv.Level,
        qv.Run,
        qv.Problem,
        qv.Certified,
        qv.Measurement,
        qv.Magnetics,
        type(qv.shapes.disc(1)),
    )
    members = [name for kind in classes for name in dir(kind) if not name.startswith("_")]
    assert [
        n
        for n in [*qv.__all__, *laws.__all__, *qv.shapes.__all__, *members]
        if not re.search(rf"[`.]{n}\b", text)
    ] == []
