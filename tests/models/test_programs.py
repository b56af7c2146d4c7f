"""The compiled interpreter and the compiled map, against NumPy."""

import numpy as np
import pytest
import ufl

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._api.wrapping import unwrap
from dune_quasilinear_vem._formulas.formula import Formula
from dune_quasilinear_vem._space.bending import bend
from ufl_models import laws
from ufl_models._symbols import t, x

CURVE = laws.bh_curve([0.5, 1.0, 1.5, 1.9], [100, 250, 1600, 3e4])(x, t)
OPERATIONS = [
    lambda a, b: a + b,
    lambda a, b: a - 0.3 * b,
    lambda a, b: a * b,
    lambda a, b: a / b,
    lambda a, b: ufl.sqrt(a),
    lambda a, b: abs(a) ** b,
    lambda a, b: a**7 + b**2,
    lambda a, b: 1 / a**3,
    lambda a, b: ufl.ln(a) + ufl.sin(b),
    ufl.atan2,
    ufl.max_value,
    ufl.min_value,
    lambda a, b: ufl.conditional(ufl.Or(a < b, b > 1), a, 2 * b),
]


@pytest.mark.parametrize("seed", range(20))
def test_random_formulas_give_what_numpy_gives(seed):
    random, made = np.random.default_rng(seed), [x[0], x[1], t, CURVE / 1000, 0.4 - t]
    for number in random.integers(len(OPERATIONS), size=8):
        made.append(OPERATIONS[number](*(made[k] for k in random.choice(len(made), 2, False))))
    formula, count = Formula(*made, 2.5), int(random.choice([1, 511, 1300]))
    inputs = {"x": random.normal(size=(2, count)), "t": random.uniform(0, 2.5, count)}
    inputs["t"][::7] = np.resize([0, 0.5, 1.9, np.nan, np.inf], len(inputs["t"][::7]))
    expected = formula.by_numpy(count, inputs)
    np.testing.assert_allclose(formula(count, inputs), expected, rtol=1e-9)

    starts = np.sort(random.integers(count + 1, size=12))
    rows, found = np.array([0, 1, 4, 9]), np.full(expected.shape, -7.0)
    formula.fill(found, inputs, rows, starts)
    is_filled = np.isin(np.searchsorted(starts, np.arange(count), "right") - 1, rows)
    np.testing.assert_allclose(found, np.where(is_filled, expected, -7), rtol=1e-9)


def test_the_compiled_map_is_the_shape():
    mesh = unwrap(qv.Mesh, qv.Mesh.from_shapes({"ring": qv.shapes.disc(2) - qv.shapes.disc(1)}))
    cells, shares = mesh.cells, np.random.default_rng(0).dirichlet([1, 1, 1], 7)
    straight, polygons = cells.points[cells.vertex].reshape(-1, 3) @ shares.T, np.arange(len(cells))
    points = np.array([straight.real.ravel(), straight.imag.ravel()])
    identities = np.outer([1, 0, 0, 1], np.ones(len(cells)))
    jacobians = bend(mesh.shape, polygons, 7 * np.arange(len(cells) + 1), points, identities)
    expected = mesh.shape.with_derivatives(polygons, straight)
    for found, own in zip([points, jacobians[:2], jacobians[2:]], expected, strict=True):
        np.testing.assert_allclose([1, 1j] @ found, own.ravel(), atol=1e-13)
