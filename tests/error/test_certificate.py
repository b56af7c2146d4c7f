"""The bound is true, its premises hold, and it is sharp."""

import pickle
import re
import runpy
from dataclasses import replace

import numpy as np
import pytest
import ufl
from manufactured import SIDES, Case
from support import DATA, L_SHAPE, ROOT, SQUARE, adapt, circle, moved, reference_mesh

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._api.wrapping import unwrap, wrap
from dune_quasilinear_vem._base.arrays import as_xy
from dune_quasilinear_vem._error.estimator import Estimate
from dune_quasilinear_vem._formulas.formula import values_at
from ufl_models import _symbols, laws, paper

outside_theory = pytest.mark.filterwarnings("ignore::dune_quasilinear_vem.TheoryWarning")
coarse_data = pytest.mark.filterwarnings("ignore::dune_quasilinear_vem.DataWarning")


def with_noise(solution, size, seed):
    inner = unwrap(qv.Solution, solution).solution
    values = inner.values + size * np.random.default_rng(seed).normal(size=len(inner.values))
    return wrap(qv.Solution, Estimate(replace(inner, values=values)))


@coarse_data
@pytest.mark.parametrize("seed", range(60))
def test_the_bound_is_never_below_the_error(seed):
    case = Case.drawn(seed)
    solution = qv.solve(case.problem, case.mesh, case.order)
    if seed % 5 == 0:
        solution = with_noise(solution, 10.0 ** -(seed % 3 + 1), seed)
    certified = qv.certify(solution)
    assert certified.guaranteed
    # The test's own difference of energies is good to about 1e-7.
    assert case.energy_error(certified) <= certified.bound + 2e-7
    assert certified.energy[0] - 1e-12 <= case.energy <= certified.energy[1] + 1e-12
    assert certified.error() <= certified.gradient_bound
    assert certified.original_error[0] <= solution.error() <= certified.original_error[1]
    assert 2 * certified.gaps.sum() <= certified.bound**2


def across_edges(certified):
    """Return points on both sides of every helper triangle's edges, and the normals."""
    triangles = unwrap(qv.Certified, certified).pair.setting.triangles
    sides = triangles.sides[(triangles.sides >= 0).all(axis=1), 0]
    tangents = triangles.tangents.ravel()[sides, None]
    points = triangles.corners.ravel()[sides, None] + tangents * [0.13, 0.5, 0.91]
    return (
        as_xy(points + 1e-11j * tangents),
        as_xy(points - 1e-11j * tangents),
        as_xy(1j * tangents / abs(tangents)),
    )


@coarse_data
@pytest.mark.parametrize("seed", range(18))
def test_v_is_continuous_and_sigma_is_balanced(seed):
    case = Case.drawn(seed + 100)
    data = {
        "dirichlet": {"left": case.exact},
        "neumann": {"right": lambda x: x[1] ** 2, "bottom": 1},
    }
    problem = qv.Problem(case.law[0], lambda x: 1 + x[0] * x[1], robin={"top": (2, 1)}, **data)
    certified = qv.certify(with_noise(qv.solve(problem, case.mesh, case.order), 1e-2, seed))
    here, there, normals = across_edges(certified)
    np.testing.assert_allclose(certified(here), certified(there), atol=1e-8)
    np.testing.assert_allclose(
        ((certified.flux(here) - certified.flux(there)) * normals).sum(-1), 0, atol=1e-6
    )
    s = np.random.default_rng(seed).random(20)
    left, right, bottom = (SIDES[name][1](s) for name in ("left", "right", "bottom"))
    np.testing.assert_allclose(
        certified(as_xy(left)), values_at(case.exact(_symbols.x), left), atol=1e-12
    )
    np.testing.assert_allclose(certified.flux(as_xy(right))[:, 0], s**2, atol=1e-9)
    np.testing.assert_allclose(certified.flux(as_xy(bottom))[:, 1], -1, atol=1e-9)
    centres = as_xy(unwrap(qv.Certified, certified).pair.setting.triangles.corners.mean(axis=1))
    divergence = sum(
        (certified.flux(centres + step) - certified.flux(centres - step))[:, k] / 2e-6
        for k, step in enumerate(1e-6 * np.eye(2))
    )
    np.testing.assert_allclose(-divergence, 1 + centres.prod(axis=1), atol=1e-5)


@pytest.mark.parametrize("order", range(1, 7))
def test_polynomials_of_one_degree_more_are_certified_to_rounding(order):
    problem = qv.Problem(2, exact=lambda x: (0.3 + x[0] - x[1] / 2) ** (order + 1))
    certified = qv.certify(qv.solve(problem, reference_mesh("non_convex"), order))
    assert certified.error() <= certified.gradient_bound < 1e-9


@outside_theory
@pytest.mark.parametrize(
    ("problem", "lower", "upper"),
    [
        (qv.Problem(1, 1), -0.107037901355, -0.107037901335),
        (qv.Problem(laws.power_law(4), 1), -0.3433342125, -0.3433341923),
        (qv.Problem(laws.carreau(1e4, 1, 100, 0.2), 300), -1.3614050614, -1.3614050591),
    ],
)
def test_known_energies_lie_in_the_bracket_and_the_bound_is_sharp(problem, lower, upper):
    run = adapt(problem, qv.Mesh.l_shape(1), 2, accuracy=3e-3)
    assert run.stopped_by == "accuracy"
    for certified in (level.solution for level in run.history):
        assert certified.guaranteed
        assert certified.energy[0] <= upper
        assert lower <= certified.energy[1]
    assert certified.bound < 1.6 * np.sqrt(2 * (certified.energy[1] - upper))


@pytest.mark.parametrize(
    ("number", "mesh", "order"), [(1, "voronoi", 3), (2, "quads", 1), (3, "voronoi", 2)]
)
def test_sharpness_on_the_papers_runs(number, mesh, order):
    ratios = runpy.run_path(str(ROOT / "scripts" / "benchmarks" / "bounds.py"))["ratios"]
    for _, lower, upper, bound in ratios(number, mesh, order, 6000):
        assert lower <= 1 <= upper < 1.6
        assert 1 <= bound < 2


def test_holes_interior_curves_and_line_sources():
    ring = qv.Mesh.voronoi(circle(12), 14, holes=[circle(6, 0.3)])
    plate = qv.Mesh.read(DATA / "gmsh" / "4.1.msh")
    ring_problem = qv.Problem(1, exact=lambda x: ufl.ln(x[0] ** 2 + x[1] ** 2))
    kinked = {"f": lambda x: -2, "exact": lambda x: x[1] ** 2 - abs(x[0] - 1) * (1 + x[1])}
    for problem, mesh in (
        (ring_problem, ring),
        (qv.Problem(1, neumann={"interface": lambda x: 2 + 2 * x[1]}, **kinked), plate),
        (
            qv.Problem(
                1, robin={"interface": (3, lambda x: 2 + 2 * x[1] + 3 * x[1] ** 2)}, **kinked
            ),
            plate,
        ),
        (
            qv.Problem(
                1,
                dirichlet=dict.fromkeys(["interface", "ends"], kinked["exact"]),
                neumann={"40": lambda x: abs(x[0] - 1)},
                **kinked,
            ),
            plate.tagged(boundaries={"ends": lambda x: x[1] > 1e-9}),
        ),
    ):
        certified = qv.certify(qv.solve(problem, mesh, 2))
        assert certified.guaranteed
        assert certified.error() <= certified.bound < 3 * certified.error() + 1e-10


def test_parts_without_a_dirichlet_boundary():
    problem = qv.Problem(
        lambda x, t: 2 + 1 / (1 + t**2),
        exact=lambda x: ufl.cos(ufl.pi * x[0]) * ufl.cos(ufl.pi * x[1]),
        neumann=0,
    )
    certified = qv.certify(qv.solve(problem, qv.Mesh.voronoi(SQUARE, 20), 3))
    assert certified.guaranteed
    assert certified.error() <= certified.gradient_bound < 5 * certified.error()
    assert certified.integrate(lambda x, u, grad_u: u) == pytest.approx(0, abs=1e-14)
    found = certified.measure(qv.Integral(lambda x, u, grad_u: x[0] * x[1] * u))
    assert abs(found.value - 4 / np.pi**4) <= found.bound < 1e-6


@pytest.mark.parametrize(("factor", "unit"), [(1e6, 1), (1, 1e-3), (1e-6, 1e4)])
def test_units_change_neither_the_relative_bound_nor_the_marking(factor, unit):
    def run(factor, unit):
        problem = qv.Problem(
            lambda x, t: factor * (1 + ufl.exp(-((unit * t) ** 2))),
            lambda x: factor * 5 * ufl.cos(x[0] / unit) / unit**2,
        )
        return adapt(problem, moved(qv.Mesh.voronoi(L_SHAPE, 21), unit), 2, accuracy=2e-3).history

    for plain, scaled in zip(run(1, 1), run(factor, unit), strict=True):
        assert scaled.solution.mesh.polygons == plain.solution.mesh.polygons
        assert scaled.relative_bound == pytest.approx(plain.relative_bound, rel=1e-4)


@outside_theory
@coarse_data
@pytest.mark.parametrize(
    ("problem", "caveat", "has_bound"),
    [
        (
            qv.Problem(1, 0, {"top": 1, "left": 0}),
            r"jump at \(0, 1\), so the energy is infinite",
            False,
        ),
        (qv.Problem(lambda x, t: 1 / (1 + t**2), 0.1), "falls at t ≈ 1", False),
        (
            qv.Problem(lambda x, t: ufl.conditional(x[0] < 0.3, 9, 1 + t**2), 1),
            "a nonlinear law jumps inside a polygon",
            True,
        ),
        (
            qv.Problem(1, lambda x: abs(x[0] - 0.3) ** -0.05),
            "no bound that intervals can find",
            True,
        ),
        (
            qv.Problem(lambda x, t: x[0], 1, {"right": 0}, neumann={"top": 1}),
            "weigh them by r",
            True,
        ),
        (
            qv.Problem(lambda x, t: 1 / x[0], lambda x: x[1], {"right": 0}),
            "infinite on the axis",
            False,
        ),
        (qv.Problem(1, 1, neumann={"top": -1 + 1e-8}), "miss their balance by 1.0e-08", True),
        (
            qv.Problem(1, 1, {"top": lambda x: x[0] + 1e-8, "left": 0}),
            "Dirichlet data, by 5.0e-09",
            True,
        ),
    ],
)
def test_what_is_not_guaranteed_says_why(problem, caveat, has_bound):
    certified = qv.certify(qv.solve(problem, qv.Mesh.rectangle(4, 4), 2))
    assert not certified.guaranteed
    assert re.search(caveat, " ".join(certified.caveats))
    assert np.isfinite(certified.bound) == has_bound
    assert not np.isnan([*certified.energy, certified.relative_bound, certified((0.4, 0.4))]).any()
    if not has_bound:
        with pytest.raises(qv.InputError, match=caveat):
            adapt(problem, qv.Mesh.rectangle(4, 4), accuracy=1e-3)


def test_a_narrow_source_is_inside_the_bound():
    problem = qv.Problem(
        1, exact=lambda x: ufl.exp(-((x[0] - 0.37) ** 2 + (x[1] - 0.61) ** 2) / 1e-6)
    )
    with pytest.warns(qv.DataWarning, match="misses"):
        certified = qv.certify(qv.solve(problem, qv.Mesh.rectangle(2, 2), 2))
    assert certified.error() == pytest.approx(np.sqrt(np.pi), rel=1e-3)
    assert certified.error() <= certified.bound


def test_a_bounded_flux_goes_on_marking_until_it_has_a_bound():
    problem = qv.Problem(
        laws.minimal_surface(), 0, exact=lambda x: ufl.ln(ufl.cos(x[1]) / ufl.cos(x[0]))
    )
    run = adapt(
        problem, qv.Mesh.rectangle(2, 2, lower=(-1.5, -1.5), upper=(1.5, 1.5)), accuracy=3e-3
    )
    assert "no bound yet" in run.history[0].solution.caveats[0]
    assert (run.stopped_by, run.solution.guaranteed, run.solution.gradient_bound) == (
        "accuracy",
        True,
        None,
    )


def test_a_certified_solution_is_a_solution(tmp_path):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    solution = qv.solve(paper.problem(1), qv.Mesh.voronoi(SQUARE, 16), 2)
    certified = qv.certify(solution)
    assert (certified.original, qv.estimate(certified), qv.certify(certified)) == (
        solution,
        qv.estimate(solution),
        certified,
    )
    assert certified.error() < solution.error() / 5
    np.testing.assert_allclose(
        certified(solution.mesh.vertices), certified.vertex_values, atol=1e-13
    )
    copy = pickle.loads(pickle.dumps(certified))
    assert (copy.bound, copy((0.3, 0.4))) == (certified.bound, pytest.approx(certified((0.3, 0.4))))
    certified.plot(tmp_path / "flux.png", field="flux", contours=5)
    certified.write(tmp_path / "p.vtu", polynomials=True)
    certified.write(tmp_path / "v.vtu")
    reader = vtkXMLUnstructuredGridReader(file_name=str(tmp_path / "v.vtu"))
    reader.Update()
    assert np.array_equal(
        vtk_to_numpy(reader.GetOutput().GetCellData().GetArray("gap")), certified.gaps
    )
    assert reader.GetOutput().GetFieldData().GetArray("bound").GetValue(0) == certified.bound
    with pytest.raises(qv.InputError, match="must be a Solution"):
        qv.certify(solution.mesh)
