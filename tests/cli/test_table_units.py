"""A B–H table's units are converted or refused."""

import numpy as np
import pytest

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._cases.tables import read_magnetisation
from ufl_models import laws


def table(tmp_path, heading, after_row="", footer=""):
    text = f"B / T,{heading}\n0.5,1{after_row}\n1,2\n1.5,16\n{footer}"
    (tmp_path / "steel.csv").write_text(text, encoding="utf-8")
    return read_magnetisation(tmp_path / "steel.csv")


@pytest.mark.parametrize(
    ("heading", "factor"),
    [
        ("H / kA m-1", 1e3),
        ("H (kA_per_meter)", 1e3),
        ("H in kA m⁻¹", 1e3),
        ("H [kiloampere per metre]", 1e3),
        ("H / A cm-1", 100),
        ("H (A_per_meter)", 1),
        ("Magnetic field strength", 1),
    ],
)
def test_units_are_converted(tmp_path, heading, factor):
    assert table(tmp_path, heading)[1] == pytest.approx(factor * np.array([1, 2, 16]))


@pytest.mark.parametrize(
    "heading", ["H (A/in)", "H thousands", "H x1000 A/m", "H (10^3 A/m)", "H / 10³ A/m", "H (mA/m)"]
)
def test_other_units_are_refused(tmp_path, heading):
    with pytest.raises(qv.InputError, match="no known unit"):
        table(tmp_path, heading)


def test_remarks_and_a_footer_are_passed_over(tmp_path):
    assert list(table(tmp_path, "H", " # the knee, roughly", "Measured at 50 Hz\nEnd\n")[1]) == [
        1,
        2,
        16,
    ]
    with pytest.raises(qv.InputError, match="line 5"):
        table(tmp_path, "H", footer="1.8,n/a\n")


def test_a_last_row_that_no_material_has_is_named():
    b, relative = (
        np.array([0.5, 1, 1.5, 1.8, 2.1, 3, 15]),
        np.array([1200, 1000, 450, 120, 30, 10, 2]),
    )
    with pytest.raises(qv.InputError, match="row B = 15 T"):
        laws.bh_curve(b, b / (4e-7 * np.pi * relative))
