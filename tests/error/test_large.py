"""On a large mesh v and σ come from an iteration. Here small meshes count as large."""

import numpy as np
import pytest
import ufl
from support import SQUARE

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._error.certificate.search import setting, two_level
from ufl_models import laws, paper

TOTAL = qv.Integral(lambda x, u, grad_u: u * x[0])


def wave(x):
    return ufl.sin(2 * np.pi * x[0])


PROBLEMS = {
    "Dirichlet": paper.problem(1),
    "Robin": qv.Problem(laws.carreau(10, 1, 5, 0.5), 30, robin={"left": (2, 1)}),
    "floating": qv.Problem(1, wave, neumann=0),
    "periodic": qv.Problem(1, wave, periodic={"left": "right", "bottom": "top"}),
    "antiperiodic": qv.Problem(1, 1, antiperiodic={"left": "right"}),
    "power": qv.Problem(lambda x, t: t**2, 1),
}


def certified(name, order):
    mesh = qv.Mesh.voronoi(SQUARE, 60).tagged(
        boundaries={
            "left": lambda x: x[0] < 1e-9,
            "right": lambda x: x[0] > 1 - 1e-9,
            "bottom": lambda x: x[1] < 1e-9,
            "top": lambda x: x[1] > 1 - 1e-9,
        }
    )
    return qv.certify(qv.solve(PROBLEMS[name], mesh, order))


@pytest.mark.filterwarnings("ignore::dune_quasilinear_vem.TheoryWarning")
@pytest.mark.parametrize("patience", [1000, 0], ids=["iterated", "given up"])
@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_iteration_gives_the_bounds_of_the_factors(name, order, patience, monkeypatch):
    direct = certified(name, order)
    bar = direct.measure(TOTAL)
    monkeypatch.setattr(setting, "_MANY_TRIANGLES", 0)
    monkeypatch.setattr(two_level, "_PATIENCE", patience)
    iterated = certified(name, order)
    assert iterated.guaranteed
    assert iterated.bound == pytest.approx(direct.bound, rel=1e-3, abs=1e-9)
    assert iterated.measure(TOTAL).bound == pytest.approx(bar.bound, rel=1e-2, abs=1e-11)


def test_slivers_do_not_stall_the_iteration(monkeypatch):
    squares = qv.Mesh.rectangle(12, 12)
    vertices = squares.vertices.copy()
    vertices[np.isclose(vertices[:, 0], 5 / 12), 0] = 0.5 - 1e-4
    solution = qv.solve(paper.problem(1), qv.Mesh(vertices, squares.polygons), 2)
    direct, sizes, factorised = qv.certify(solution), [], two_level.factorised

    def watched(lower):
        sizes.append(lower.shape[0])
        return factorised(lower)

    monkeypatch.setattr(setting, "_MANY_TRIANGLES", 0)
    monkeypatch.setattr(two_level, "factorised", watched)
    assert qv.certify(solution).bound == pytest.approx(direct.bound, rel=1e-3)
    assert 0 < max(sizes) < solution.n_dofs / 2  # only the hats and the slivers get a factor
