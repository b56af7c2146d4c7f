import numpy as np
import pytest
from support import EXAMPLES

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._cases import formulas, tables
from dune_quasilinear_vem._cases.case import Case
from dune_quasilinear_vem._cli.main import main

MESH = "[mesh]\noutline = [[0, 0], [1, 0], [1, 1], [0, 1]]\ncells = 4\n"
PROBLEM = MESH + "[problem]\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2 + 2**y", lambda x, y: -(x**2) + 2**y),
        ("2^3^2 / 4 - 1/2", lambda x, y: 127.5),
        ("1e-1*x[0] − sqrt(abs(y - 2)) * log(e)", lambda x, y: 0.1 * x - np.sqrt(2 - y)),
        (
            "max(x, y) * min(1, 2) + atan2(y, 1) / pi",
            lambda x, y: np.maximum(x, y) + np.arctan(y) / np.pi,
        ),
        (
            "conditional(0.2 < x <= 0.7 or not y < 0.5,\n 1, 2)",
            lambda x, y: 2 - ((x > 0.2) & (x <= 0.7) | (y >= 0.5)),
        ),
        ("+".join("x" * 500), lambda x, y: 500 * x),
    ],
    ids=lambda value: str(value)[:20] if isinstance(value, str) else "",
)
@pytest.mark.filterwarnings("ignore::dune_quasilinear_vem.DataWarning")
def test_formulas(text, expected):
    mesh = qv.Mesh.rectangle(3, 1)
    values = qv.solve(qv.Problem(1, 0, lambda x: formulas.parse(text, x)), mesh).vertex_values
    np.testing.assert_allclose(values, expected(*mesh.vertices.T), atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PROBLEM + 'mu = "1 + exq(t)"', "mu: unknown function 'exq'. Did you mean 'exp'"),
        (PROBLEM + 'mu = 1\nf = "t"', "f: unknown name 't'"),
        (PROBLEM + 'mu = "9^9^9^9"', "overflows"),
        (PROBLEM + 'mu = "(t - t + 9)^9^9^9"', "overflows"),
        (PROBLEM + 'mu = "1/0"', "divides by zero"),
        (PROBLEM + 'mu = "(-1)^0.5"', "domain"),
        (PROBLEM + 'mu = "2t"', "lacks a *"),
        (PROBLEM + 'mu = "1,5"', "decimals need a point"),
        (PROBLEM + 'mu = "1 +"', "no formula"),
        (PROBLEM + 'mu = "t.real"', "not allowed"),
        (PROBLEM + "mu = \"open('made', 'w')\"", "has no meaning"),
        (PROBLEM + 'mu = "exit()"', "unknown function"),
        (PROBLEM + 'mu = "t < 1"', "not allowed"),
        (PROBLEM + 'mu = "sin(t, t)"', "takes 1 argument"),
        (PROBLEM + f'mu = "{"1+" * 600}1"', "1000 characters"),
        (PROBLEM + f'mu = "{"sin(" * 40}t{")" * 40}"', "30 deep"),
        (PROBLEM + f'mu = "{"(" * 400}t{")" * 400}"', "no formula"),
        (PROBLEM + "mu = nan", "finite"),
        (PROBLEM + "mu = [1]", "finite number"),
        (PROBLEM + "mu = 1\ndirichlett = 0", "Did you mean 'dirichlet'"),
        (PROBLEM + "mu = 1\norder = 2", "belongs under [adapt]"),
        (PROBLEM + "mu = 1\n[adopt]", "Did you mean 'adapt'"),
        (PROBLEM + "mu = 1\n[adapt]\ntolerance = '1e-3'", "tolerance must be a finite number"),
        (PROBLEM + "mu = 1\n[adapt]\norder = 9", "at most 6"),
        (PROBLEM + "mu = 1\nneumann = { lid = 1 }", "Known: outline"),
        (PROBLEM + 'mu = { law = "careau" }', "Did you mean 'carreau'"),
        (PROBLEM + 'mu = { law = "carreau", k0 = 1 }', "needs k_inf"),
        (PROBLEM + 'mu = { law = "power_law", p = 3, q = 1 }', "unknown key 'q'"),
        (PROBLEM + 'mu = "iron.csv"', 'table = "iron.csv"'),
        (PROBLEM + 'mu = { table = "iron.csv" }', "iron.csv: cannot be read"),
        (PROBLEM + "mu = 1,5", "'mu = 1,5'"),
        (PROBLEM, "needs mu"),
        (PROBLEM.replace("4", "100000000000") + "mu = 1", "memory"),
        ("[problem]\nmu = 1", "either file, or outline and cells"),
        ("[problem]\nmu = 1\n[mesh]\nfile = 'none.msh'", "none.msh: cannot be read"),
        ("format = 2", "newer version"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_mistake_gives_one_line_and_status_2(tmp_path, capsys, text, message):
    (tmp_path / "case.toml").write_text(text)
    assert main(["solve", str(tmp_path / "case.toml")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert [path.name for path in tmp_path.iterdir()] == ["case.toml"]


def test_a_failed_solve_gives_status_1(tmp_path, capsys):
    (tmp_path / "case.toml").write_text(PROBLEM + 'mu = "1/(1 + t^2)"\nf = 100')
    assert main(["solve", str(tmp_path / "case.toml")]) == 1
    assert "stops growing" in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_case_file_means_what_the_python_call_means(tmp_path, encoding):
    text = (
        f"# µ in Pa·s\n{MESH}"
        'regions = { low = "y < 0.5", high = "y >= 0.5" }\nboundaries = { lid = "y > 0.999" }\n'
        '[problem]\nmu = { low = "1 + t^2", high = { law = "minimal_surface" } }\n'
        'f = { low = "x" }\ndirichlet = "x*y"\nrobin = { lid = [2, "x"] }\n'
    )
    (tmp_path / "case.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    case = Case(tmp_path / "case.toml")
    problem = qv.Problem(
        {"low": lambda x, t: 1 + t**2, "high": lambda x, t: (1 + t**2) ** -0.5},
        {"low": lambda x: x[0]},
        lambda x: x[0] * x[1],
        robin={"lid": (2, lambda x: x[0])},
    )
    mesh = case.mesh()
    ours, theirs = (qv.solve(p, mesh, 2).vertex_values for p in (problem, case.problem))
    assert len(mesh.regions["low"]) == 2
    np.testing.assert_allclose(theirs, ours, atol=1e-12)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "0.5,100\n1.25,2500\n",
        "B (T),H (A/m)\r\n0.5,100\r\n\r\n1.25,2.5e3\r\n,\r\n",
        "Steel M19, annealed;\n;\nB;H\n0,5;100\n1,25;2500\n",
        "sep=;\nB;H\n0.5;100\n1.25;2500",
        'B,H\n"0,5","100"\n"1,25","2500"\n',
        "B\tH\r0,5\t100\r1,25\t2,5E+03\r",
        "# measured\n  0.5   100\n 1.25  2500\n",
        ",B,H,\n,0.5,100,\n,1.25,2500,\n",
    ],
)
def test_tables_as_spreadsheets_save_them(tmp_path, text, encoding):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    assert tables.read_columns(tmp_path / "t.csv") == ([0.5, 1.25], [100, 2500])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,5;100\n1,25;2.500\n", "line 2: '2.500' may have a thousands mark"),
        ('1,"1,000"\n2,"2,500"\n', "thousands mark"),
        ("0,5,100\n1,25,2500\n", "more than two columns"),
        ("H (A/m),B (T)\n100,0.5\n2500,1.25\n", r"columns = \[2, 1\]"),
        ("B,H\n0.5,1OO\n1,200\n", "line 2: '1OO'"),
        ("B,H\n0.5,\n1,200\n2,300\n", "line 2"),
        ("0.5,100\n1,\n", "line 2"),
        ("B,H\n0.5,100\n#N/A,200\n2,300\n", "line 3: '#N/A'"),
        ("B,H\nn/a,100\n1,200\n2,300\n", "line 2: 'n/a'"),
        ("B,H\n", "no row"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(qv.InputError, match=message):
        tables.read_columns(tmp_path / "t.csv")


def test_columns_by_heading_or_number():
    b, h = tables.read_columns(EXAMPLES / "iron.csv")
    with pytest.warns(qv.DataWarning, match="taken for those"):
        assert tables.read_columns(EXAMPLES / "iron.csv", ["H (A/m)", 1]) == (h, b)
    assert tables.read_columns(EXAMPLES / "iron.csv", ["B", "H"]) == (b, h)
    with pytest.raises(qv.InputError, match="unknown column"):
        tables.read_columns(EXAMPLES / "iron.csv", ["B", "J"])
