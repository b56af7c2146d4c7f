"""Open boundaries: Kelvin's second disc, and the first-order condition."""

import numpy as np
import pytest
import ufl
from support import adapt, circle

import dune_quasilinear_vem as qv


def two_discs(counts, names):
    polygons = np.split(np.arange(sum(counts)), counts[:1])
    points = np.vstack([circle(counts[0]), circle(counts[1], centre=(3, 0))])
    return qv.Mesh(points, polygons, regions={"model": [0]}).curved().tagged(boundaries=names)


WHOLE = {"a": lambda x: x[0] < 1.5, "b": lambda x: x[0] > 1.5}
HALVES = {
    name + side: lambda x, on=on, sign=sign: on(x) & (sign * x[1] > 0)
    for name, on in WHOLE.items()
    for side, sign in (("+", 1), ("-", -1))
}


@pytest.mark.parametrize(
    ("names", "pairs"), [(WHOLE, {"a": "b"}), (HALVES, {"a+": "b+", "a-": "b-"})]
)
@pytest.mark.parametrize(("counts", "order"), [((16, 16), 2), ((12, 10), 3)])
def test_a_round_magnet_keeps_half_of_its_remanence(names, pairs, counts, order):
    problem = qv.Problem(1, offset={"model": (0.6, 0.8)}, periodic=pairs)
    goals = {"B": qv.Mean(lambda x, u, g: 0.6 * g[0] + 0.8 * g[1], region="model")}
    found = adapt(
        problem, two_discs(counts, names), order, accuracy=1e-6, goals=goals
    ).measurements["B"]
    assert found.guaranteed
    assert abs(found.value - 0.5) <= found.bound < 1e-6


def test_opposite_constants_on_two_pieces_are_refused():
    with pytest.raises(qv.InputError, match="joins separate pieces"):
        qv.solve(qv.Problem(1, 1, antiperiodic={"a": "b"}), two_discs((12, 12), WHOLE))


def test_the_estimate_sees_no_jump_across_a_parallel_seam():
    problem = qv.Problem(1, offset={"model": (0, 1)}, periodic={"a": "b"})
    run = adapt(problem, two_discs((12, 12), WHOLE), 3, tolerance=1e-3, max_dofs=20_000)
    assert run.stopped_by == "tolerance"


def test_a_closed_curve_may_be_tied_to_a_hole():
    outer = circle(8, 3)
    ring = qv.Mesh.voronoi(outer, 12, holes=[circle(4)])
    points = np.vstack([ring.vertices, circle(4, centre=(6, 0))])
    mesh = qv.Mesh(points, [*ring.polygons, len(ring.vertices) + np.arange(4)]).tagged(
        boundaries={
            "hole": lambda x: np.hypot(*x) < 1.1,
            "plug": lambda x: x[0] > 4,
            "rim": lambda x: abs(np.hypot(*x) - 3) < 0.5,
        }
    )
    problem = qv.Problem(1, dirichlet={"rim": lambda x: x[0] + 2 * x[1]}, periodic={"hole": "plug"})
    assert qv.solve(problem, mesh, 2)((6.2, 0.1)) == pytest.approx(0.4, abs=1e-10)


def test_a_magnetised_sphere_gets_no_warning():
    z = np.r_[np.exp(1j * np.pi * (np.arange(9) / 8 - 0.5)), 0]
    mesh = qv.Mesh(np.c_[z.real.round(15), z.imag], [[k, k + 1, 9] for k in range(8)]).curved()
    mesh = mesh.tagged(boundaries={"axis": lambda x: x[0] < 1e-9, "far": lambda x: x[0] > 1e-9})
    problem = qv.Problem(
        lambda x, t: 1 / x[0],
        offset=lambda x: ufl.as_vector([x[0], 0]),
        dirichlet={"axis": 0},
        robin={"far": (lambda x: 1 / x[0], 0)},
    )
    run = adapt(problem, mesh, accuracy=1e-3)
    assert run.solution.gradient((0.5, 0.1))[0] / 0.5 == pytest.approx(2 / 3, rel=1e-3)
