"""B–H curves, and the tables that they come in."""

import numpy as np
import pytest
from support import EXAMPLES, SQUARE

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._cases import tables
from dune_quasilinear_vem._cli.main import main
from dune_quasilinear_vem._formulas.formula import Formula
from ufl_models import _symbols, _weak_form, laws
from ufl_models._steps import spelled_out, tables_in

B, H = [0.5, 1.0, 1.5, 1.8], [100, 250, 1500, 9000]
VACUUM = 1 / (4e-7 * np.pi)


def field(law, b):
    return Formula(law(_symbols.x, _symbols.t) * _symbols.t)(len(b), {"t": np.array(b)})[0]


def test_a_curve_passes_through_its_points_and_saturates():
    law = laws.bh_curve(B, H)
    np.testing.assert_allclose(field(law, B), H)
    assert np.diff(field(law, [1.81, 2.81]))[0] == pytest.approx(VACUUM)
    assert (np.diff(field(law, np.linspace(1e-6, 3, 30_000))) > 0).all()


def test_in_a_users_own_form_a_curve_is_plain_ufl():
    law = laws.bh_curve(B, H)
    assert float(law(None, 1.5)) == pytest.approx(1000)
    ours = law(_symbols.x, _symbols.t)
    assert not tables_in(spelled_out(ours))
    t = {"t": np.linspace(0.1, 3, 50)}
    assert np.array_equal(Formula(spelled_out(ours))(50, t), Formula(ours)(50, t))


def test_a_saturated_ring_with_either_kind_of_curve():
    b, h = [0.5, 1, 1.3, 1.5, 1.6, 1.7, 1.8], [60, 150, 450, 1600, 3500, 6800, 11600]
    mesh = qv.Mesh.read(EXAMPLES / "magnet.msh")
    source = {"wire": 8000 / mesh.areas[mesh.regions["wire"]].sum()}

    def in_iron(law):
        problem = qv.Problem({"iron": law, "air": VACUUM, "wire": VACUUM}, source)
        return np.hypot(*qv.solve(problem, mesh, 2).gradient((-0.025, 0)))

    assert in_iron(laws.bh_curve(b, h)) == pytest.approx(1.84, abs=0.01)
    with pytest.warns(
        qv.DataWarning, match=r"reaches t = \d\.\d+, beyond a table that ends at 1\.8"
    ):
        assert in_iron(laws.table(b, h)) > 2.3
    with pytest.warns(qv.DataWarning, match="still far from that"):
        in_iron(laws.bh_curve(b[:3], h[:3]))


@pytest.mark.parametrize(
    ("b", "h", "note"),
    [
        ([0.5, *B], [100, *H], r"repeated rows \(1\)"),
        ([0, 0, *B], [0, 0, *H], "repeated rows"),
        ([0, *B], [5, *H], "rounded to zero"),
        (B[::-1], H[::-1], "sorted"),
        ([*B, 1.8], [*H[:3], 8900, 9100], r"averaged .* \(1.8, 9000\)"),
        ([*B[:3], 1.8007, 1.7993], [*H[:3], 8900, 9100], "averaged"),
        ([*B[:3], 1.79, 1.81], [*H, 9000], "averaged"),
    ],
)
def test_data_sheets_are_tidied(b, h, note):
    with pytest.warns(qv.DataWarning, match=note):
        np.testing.assert_allclose(field(laws.bh_curve(b, h), B), H)


@pytest.mark.parametrize(
    ("b", "h", "message"),
    [
        (H, B, "swapped"),
        (np.multiply(B, 1e4), H, "must be in T"),
        ([0.5, 1.5, 1.0, 1.8], H, r"\(1, 1500\) is off by 0.5"),
        ([1.2, *B], [0, *H], "not a hysteresis loop or a magnet's"),
        ([-0.5, *B], [-100, *H], "first quadrant"),
        ([0, 0], [0, 0], "positive"),
    ],
)
def test_what_is_no_curve_is_refused(b, h, message):
    with pytest.raises(qv.InputError, match=message):
        laws.bh_curve(b, h)


def test_a_long_table_is_as_short_a_formula_as_a_short_one():
    lengths = set()
    for rows in (20, 1000):
        b = np.linspace(0.1, 2, rows)
        lengths.add(
            len(Formula(_weak_form.tangent(laws.table(b, b**3 + b)(None, _symbols.t))[0, 0]).steps)
        )
    assert len(lengths) == 1


def write(tmp_path, heading, separator, *columns):
    rows = [separator.join(map(repr, map(float, row))) for row in zip(*columns, strict=True)]
    (tmp_path / "t.csv").write_text("\n".join([heading.replace("|", separator), *rows]))
    return tmp_path / "t.csv"


H_FIRST = [
    "# H|B", "#H|B", "% H|B", "// H [A/m]|B [T]", "H (A/m)|B (T)", "A/m|T", "H/(A/m)|B/T",
    "H_Am|B_T",
    "Field strength H (A/m)|Flux density B (T)", "H in A/m|B in T", '"H, A/m"|"B, T"', "H|B\nA/m|T",
    "Steel 1010\nH|B", "50 Hz\nh|b", "Feldstärke|Induktion",
    "Magnetic field strength|Flux density",
]  # fmt: skip


@pytest.mark.parametrize("separator", [",", ";", "\t", " ", "   "])
@pytest.mark.parametrize("heading", H_FIRST)
def test_h_is_never_taken_for_b(tmp_path, heading, separator):
    path = write(tmp_path, heading, separator, H, B)
    np.testing.assert_allclose(tables.read_magnetisation(path), [B, H])
    with pytest.raises(qv.InputError, match=r"columns = \[2, 1\]"):
        tables.read_columns(path)


@pytest.mark.parametrize("separator", [",", " ", "  "])
def test_b_is_told_from_the_polarisation(tmp_path, separator):
    j = np.subtract(B, np.divide(H, VACUUM))
    path = write(tmp_path, "H (A/m)|B (T)|J (T)", separator, H, B, j)
    assert tables.read_columns(path, ["B", "H"]) == (B, H)
    np.testing.assert_allclose(tables.read_magnetisation(path), [B, H])
    path = write(tmp_path, "H (A/m)|J (T)", separator, H, j)
    with pytest.warns(qv.DataWarning, match="polarisation"):
        np.testing.assert_allclose(tables.read_magnetisation(path), [B, H])


@pytest.mark.parametrize(
    ("heading", "b_unit", "h_unit"),
    [
        ("B (mT)|H (kA/m)", 1e-3, 1e3),
        ("B [kG]|H [Oe]", 0.1, 79.57747155),
        ("B/mT|H/(A/cm)", 1e-3, 100),
        ("B|H\nG|Oe", 1e-4, 79.57747155),
    ],
)
def test_units_are_converted_or_reported(tmp_path, heading, b_unit, h_unit):
    path = write(tmp_path, heading, ",", np.divide(B, b_unit), np.divide(H, h_unit))
    np.testing.assert_allclose(tables.read_magnetisation(path), [B, H])
    with pytest.warns(qv.DataWarning, match="as it stands"):
        tables.read_columns(path)


def test_headings_that_say_something_else(tmp_path):
    with pytest.warns(qv.DataWarning, match="took the column 'first' for t"):
        tables.read_columns(write(tmp_path, "first|second", ",", B, H))
    with pytest.raises(qv.InputError, match="no known unit"):
        tables.read_magnetisation(write(tmp_path, "B (T)|H (A/in)", ",", B, H))
    for heading in ("B|mu_r", "shear rate|viscosity (Pa s)", "B (T)|µ0H (T)"):
        for read in (tables.read_columns, tables.read_magnetisation):
            with pytest.raises(qv.InputError, match="are not"):
                read(write(tmp_path, heading, ",", B, H))


@pytest.mark.parametrize(
    "text",
    [
        "B H\n0,5 100\n1,0 250\n",
        "Steel 1010\nB H\n0.5 100\n1.0 250\n",
        "Steel 1010\n0.5 100\n% gap\n1 250",
    ],
)
def test_spaces_with_decimal_commas_and_titles(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    assert tables.read_columns(tmp_path / "t.csv") == (B[:2], H[:2])


def test_a_case_file_takes_a_curve(tmp_path):
    write(tmp_path, "H (A/m)|B (T)", ",", H, B)
    (tmp_path / "case.toml").write_text(
        "[mesh]\noutline = [[0, 0], [1, 0], [1, 1], [0, 1]]\ncells = 4\n[adapt]\nmax_levels = 1\n"
        '[problem]\nmu = { bh_curve = "t.csv" }\nf = 1000\n'
    )
    assert main(["solve", str(tmp_path / "case.toml")]) == 0
    expected = qv.solve(qv.Problem(laws.bh_curve(B, H), 1000), qv.Mesh.voronoi(SQUARE, 4))
    stored = np.load(tmp_path / "case-results" / "levels" / "0000.npz")["unknowns"]
    np.testing.assert_allclose(stored, expected.vertex_values)
