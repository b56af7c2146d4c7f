import math
import sys

import numpy as np
import pytest
import scipy.special
import ufl
from support import adapt, succeed

import dune_quasilinear_vem as qv


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mu": lambda x, t: math.exp(t)}, "math and numpy.*ufl.exp"),
        ({"mu": lambda x, t: 1 + np.exp(-t)}, "math and numpy.*ufl.exp"),
        ({"f": lambda x: math.sin(x[0])}, "^f .*ufl.sin"),
        ({"f": np.sin}, "ufl.sin"),
        ({"mu": lambda x, t: 1 if t < 1 else 2}, "ufl.conditional"),
        ({"mu": lambda t: t}, r"arguments \(x, t\)"),
        ({"mu": "1 + t"}, "lambda x, t"),
        ({"mu": None}, "mu is missing"),
        ({"f": lambda x: x}, "scalar"),
        ({"f": lambda x: None}, "finite number"),
        ({"f": 10**400}, "f must be a finite number"),
        ({"f": np.float32("inf")}, "f must be a finite number"),
        ({"f": np.nan}, "f must be a finite number"),
        ({"f": lambda x: np.nan * x[0]}, "f contains nan"),
        ({"f": lambda x: ufl.sqrt(x[0] - 0.5)}, r"f is NaN or infinite at \(0\.[0-4]"),
        ({"dirichlet": lambda x: 1 / x[0]}, r"dirichlet is NaN or infinite at \(0, "),
        ({"mu": -1}, "mu is negative"),
        ({"mu": 0}, "mu is zero"),
        ({"mu": lambda x, t: x[0] - 0.5}, "mu is negative"),
        ({"mu": lambda x, t: 1 - t, "dirichlet": lambda x: 5 * x[0]}, "mu is negative.* t = 5"),
        ({"mu": lambda x, t: ufl.sqrt(t - 1)}, "mu is NaN"),
        ({"bounds": (2, 1)}, "M in bounds"),
    ],
)
def test_bad_data_get_a_message_that_names_the_cause(arguments, message):
    with pytest.raises(qv.InputError, match=message):
        qv.solve(qv.Problem(**{"mu": 1} | arguments), qv.Mesh.rectangle(2, 2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 7}, "stops at degree 13"),
        ({"order": 0}, "at least 1"),
        ({"order": True}, "whole number"),
        ({"order": 3, "quadrature_degree": 5}, "at least 6"),
        ({"quadrature_degree": 14}, "at most 13"),
        ({"stabilisation": 0}, "greater than 0"),
        ({"stabilisation": "weigthed"}, "weighted"),
        ({"stabilisation": "linear"}, "bounds"),
        ({"assembly": "fast"}, "batched"),
        ({"theta": 2}, "theta"),
        ({"tolerance": -1}, "tolerance"),
        ({"max_levels": 0}, "max_levels"),
        ({"resume": True}, "output"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(qv.InputError, match=message):
        adapt(qv.Problem(lambda x, t: 1 + t**2, 1), qv.Mesh.rectangle(2, 2), **options)


@pytest.mark.parametrize(
    ("symbolic", "numeric"),
    [
        (
            lambda x: ufl.atan2(x[1] - 2, x[0]) * ufl.erf(x[0]),
            lambda x, y: np.arctan2(y - 2, x) * scipy.special.erf(x),
        ),
        (lambda x: ufl.bessel_J(1, x[0]) + 2 ** x[1], lambda x, y: scipy.special.j1(x) + 2**y),
        (lambda x: np.float64(2) * abs(x[0] - x[1]) ** 1.5, lambda x, y: 2 * abs(x - y) ** 1.5),
        (lambda x: ufl.det(ufl.outer(x, x) + ufl.Identity(2)), lambda x, y: 1 + x**2 + y**2),
        (lambda x: ufl.div(ufl.grad(ufl.dot(x, x) ** 2)), lambda x, y: 16 * (x**2 + y**2)),
        (
            lambda x: ufl.sign(x[0] - 0.4) * ufl.max_value(x[0], x[1]),
            lambda x, y: np.sign(x - 0.4) * np.maximum(x, y),
        ),
        (
            lambda x: ufl.conditional(ufl.And(x[0] > 0.4, ufl.Not(x[1] > 0.4)), ufl.ln(x[0]), 0),
            lambda x, y: np.log(np.maximum(x, 0.1)) * ((x > 0.4) & (y <= 0.4)),
        ),
        (
            lambda x: sum(ufl.sin(k * x[0]) / k for k in range(1, 600)),
            lambda x, y: sum(np.sin(k * x) / k for k in range(1, 600)),
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::dune_quasilinear_vem.DataWarning")
def test_ufl_is_evaluated_as_numpy_would(symbolic, numeric):
    mesh = qv.Mesh.rectangle(3, 1)
    values = qv.solve(qv.Problem(1, 0, symbolic), mesh).vertex_values
    np.testing.assert_allclose(values, numeric(*mesh.vertices.T), atol=1e-13)


@pytest.mark.parametrize("before", ["qv.solve", "qv.solve(problem, qv.Mesh.l_shape(1), 2)"])
def test_dunes_constant_still_works_when_dune_is_imported_later(before):
    code = (
        "import dune_quasilinear_vem as qv, ufl_models.paper as p; problem = p.problem(2);"
        f"{before}; import dune.ufl, ufl.algorithms as a; c = dune.ufl.Constant(1, name='c');"
        "print(a.expand_derivatives(a.replace(2 * c, {c: 3 * c})).ufl_shape)"
    )
    assert succeed([sys.executable, "-c", code]).strip() == "()"


def test_a_new_problem_runs_no_compiler():
    code = (
        "import dune_quasilinear_vem as qv, random, sys; c = 1 + random.random();"
        "p = qv.Problem(lambda x, t: c + t**2, exact=lambda x: c * x[0] * x[1]);"
        "qv.adapt(p, qv.Mesh.l_shape(2), 2, max_levels=3).solution.integrate(lambda x, u, g: c * u)"
    )
    assert "level   2" in succeed([sys.executable, "-c", code], DUNE_CXX_COMPILER_LAUNCHER="false")
