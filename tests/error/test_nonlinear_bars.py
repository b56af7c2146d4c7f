"""Guaranteed bars for nonlinear laws and quantities."""

import numpy as np
import pytest
import ufl
from layered import LAWS, Layered, length
from support import SQUARE, adapt, disc

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._error.certificate.check.maximum import RadialPart, highest
from dune_quasilinear_vem._formulas.curves import Curves, Fluxes
from dune_quasilinear_vem._formulas.formula import formula_of
from dune_quasilinear_vem._formulas.slopes import slopes_of
from ufl_models import _energy, laws
from ufl_models._symbols import t, x

pytestmark = [
    pytest.mark.filterwarnings("ignore::dune_quasilinear_vem.TheoryWarning"),
    pytest.mark.filterwarnings("ignore::dune_quasilinear_vem.DataWarning"),
]


def assert_holds(run, truths):
    for level in run.history:
        for name, truth in truths.items():
            found = level.measurements[name]
            assert found.guaranteed
            assert abs(found.value - truth) <= found.bound < np.inf


@pytest.mark.parametrize("seed", range(3 * len(LAWS)))
def test_slabs_discs_and_rings_on_every_level(seed):
    assert_holds(*Layered.drawn(seed).run(max_dofs=400))


@pytest.mark.parametrize("seed", [39, 87], ids=["σ of a raised degree", "a sharp yield layer"])
def test_narrow_bars_with_the_truth_near_one_end(seed):
    assert_holds(*Layered.drawn(seed).run(max_dofs=2000))


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("with_radial_part", [False, True])
def test_the_pointwise_maximum_is_the_global_one(name, with_radial_part):
    """Dense samples of all gradients stay below the bound, and come near to it."""
    random, count, flux = np.random.default_rng(0), 300, LAWS[name][0](x, t) * t
    fluxes = Fluxes(slopes_of(flux, 0), np.ones(count))

    def vectors(sizes):
        angles = random.uniform(0, 2 * np.pi, count)
        return sizes * np.array([np.cos(angles), np.sin(angles)])

    size, errors = 10 ** random.uniform(-2, 0.3, count), 10 ** random.uniform(-4, 0, count)
    gradient, y = vectors(size), fluxes(size)
    fields = {
        "G": gradient,
        "sigma": (gradient + vectors(errors * size)) * y / size * (1 - errors / 2) / (1 + errors),
        "grad_z": vectors(size),
        "tau": vectors(y * errors / 3),
        "s": 10 ** random.uniform(0.3, 2, count),
    }
    radial = None
    if with_radial_part:
        height = random.uniform(-1, 1, count)
        radial = RadialPart(
            Curves(slopes_of(flux * t, 0), height), Curves(slopes_of(t / t, 0), height)
        )
    a, b = fields["tau"] + fields["s"] * fields["sigma"], fields["grad_z"] - fields["s"] * gradient

    def integrand(t):
        """For the best gradient of this length."""
        way = t * a - fluxes(t) * b
        way /= np.hypot(*way)
        given = fields | {"p": t * way, "flux_at_p": fluxes(t) * way}
        value = formula_of(_energy.bracket()).by_numpy(count, given)[0]
        return value + (radial.q(t) - radial.q(size)) if radial else value

    bound = highest(fluxes, radial, fields | {"negligible": np.zeros(count)})
    near = np.geomspace(1e-6, 0.5, 300)
    ratios = np.concatenate([1 - near, 1 + near, np.geomspace(1e-5, 1e4, 2500)])
    with np.errstate(all="ignore"):
        sampled = np.nanmax([integrand(ratio * size) for ratio in ratios], axis=0)
    at_gradient = ((fields["sigma"] - y / size * gradient) * fields["grad_z"]).sum(axis=0)
    assert (sampled <= bound + 1e-13 * y * size).all()
    assert np.median((bound - at_gradient) / (sampled - at_gradient)) < 1.3


@pytest.mark.parametrize(
    ("integrand", "guaranteed"),
    [
        (lambda x, u, g: x[0] * u + ufl.sin(x[1]) * g[0] + 3, True),
        (lambda x, u, g: ufl.conditional(x[0] < 0.5, u, g[1]), True),
        (lambda x, u, g: ufl.sqrt(1 + g[0] ** 2 + g[1] ** 2), True),
        (lambda x, u, g: (1 + x[0]) * (ufl.dot(g, g) / 2 - u), True),
        (lambda x, u, g: g[0] * g[0] * x[1] + x[1] * g[1] ** 2 + g[0], True),
        (lambda x, u, g: ufl.ln(1 + x[0] + ufl.inner(g, g)), True),
        (lambda x, u, g: g[0] ** 2 + 1.0000001 * g[1] ** 2, False),
        (lambda x, u, g: g[0] * g[1], False),
        (lambda x, u, g: u * g[0], False),
        (lambda x, u, g: u * length(g), False),
        (lambda x, u, g: ufl.conditional(u > 5, 0, u), False),
        (lambda x, u, g: abs(g[0]), False),
    ],
)
def test_the_kind_of_an_integrand_follows_from_its_form(integrand, guaranteed):
    def exact(x):
        return ufl.sin(x[0] + 0.3) * ufl.exp(x[1]) + x[0]

    problem = qv.Problem(lambda x, t: 2 + x[0] + x[1] * t**2, exact=exact)
    certified = qv.certify(qv.solve(problem, qv.Mesh.rectangle(2, 2), 2))
    found = certified.measure(qv.Integral(integrand))
    fine = qv.solve(qv.Problem(1), qv.Mesh.rectangle(16, 16), 3)
    truth = fine.integrate(lambda x, u, g: integrand(x, exact(x), ufl.grad(exact(x))))
    assert found.guaranteed == guaranteed
    assert abs(found.value - truth) <= found.bound < 2e-2


@pytest.mark.parametrize("kink", [0.5009, 0.499, 0.99999])
def test_a_kink_of_the_law_just_beside_an_edge(kink):
    """On one side v is exact, and no inner point of a rule lies on the other."""
    case = Layered("slab", "kinked", 1 / kink, 0)
    certified = qv.certify(qv.solve(case.problem, qv.Mesh.rectangle(2, 1), 2))
    for quantity, truth in case.goals().values():
        found = certified.measure(quantity)
        assert found.guaranteed
        assert abs(found.value - truth) <= found.bound < 1e-3


def test_a_soap_bubble_near_its_limit():
    """A spherical cap of the radius 1/S."""
    S, cosine = 0.985, np.sqrt(1 - 0.985**2)  # noqa: N806
    height = (1 - cosine) / S
    truths = {"volume": np.pi * height * (3 + height**2) / 6, "area": 2 * np.pi * height / S}
    goals = {
        "volume": qv.Integral(lambda x, u, g: u),
        "area": qv.Integral(lambda x, u, g: ufl.sqrt(1 + ufl.inner(g, g))),
    }
    run = adapt(qv.Problem(laws.minimal_surface(), 2 * S), disc(10, 12), accuracy=1e-2, goals=goals)
    assert run.stopped_by == "accuracy"
    assert_holds(run, truths)


def test_refining_never_widens_the_bar_of_a_thickening_fluid():
    sides = {"left": lambda x: x[0] < 1e-9, "right": lambda x: x[0] > 1 - 1e-9}
    mesh = qv.Mesh.voronoi(SQUARE, 9).tagged(boundaries=sides)
    problem = qv.Problem(laws.power_law(6), 1, {"left": 0, "right": 0})
    run = adapt(problem, mesh, accuracy=1e-3, goals={"q": qv.Flux("left")}, max_dofs=20_000)
    assert run.stopped_by == "accuracy"
    assert (np.diff([level.measurements["q"].bound for level in run.history]) < 0).all()
    assert_holds(run, {"q": -0.5})


def test_a_flux_that_is_zero_everywhere_ends_the_run_at_once():
    problem = qv.Problem(
        lambda x, t: 2 + ufl.sin(2 * ufl.pi * x[0]),
        offset=(-1, 0),
        periodic={"left": "right", "bottom": "top"},
    )
    goals = {"xx": qv.Flux("right"), "xy": qv.Flux("top")}
    run = adapt(problem, qv.Mesh.rectangle(4, 4), accuracy=1e-2, goals=goals)
    assert (run.stopped_by, len(run.history)) == ("zero_goal", 1)
    assert_holds(run, {"xx": np.sqrt(3), "xy": 0})


@pytest.mark.parametrize("key", ["periodic", "antiperiodic"])
@pytest.mark.parametrize("law", [lambda x, t: 1 + t**2, laws.power_law(3)])
def test_seams_offsets_and_robin_data_together(key, law):
    def exact(x):
        return ufl.sin((2 if key == "periodic" else 1) * ufl.pi * x[0] + 0.4) * ufl.exp(x[1]) / 8

    def offset(x):
        return (0, 2) if key == "periodic" else (exact(x), 3 * exact(x))

    def flux(x):
        gradient = ufl.grad(exact(x)) - ufl.as_vector(offset(x))
        return law(x, length(gradient)) * gradient

    problem = qv.Problem(
        law,
        exact=exact,
        dirichlet={},
        offset=offset,
        neumann={"bottom": lambda x: -flux(x)[1]},
        robin={"top": (3, lambda x: flux(x)[1] + 3 * exact(x))},
        **{key: {"left": "right"}},
    )
    fine = qv.solve(qv.Problem(1), qv.Mesh.rectangle(32, 16), 3)
    moment = fine.integrate(lambda x, u, g: x[0] * exact(x))
    goals = {"moment": qv.Integral(lambda x, u, g: x[0] * u)}
    assert_holds(
        adapt(problem, qv.Mesh.rectangle(4, 2), 2, goals=goals, max_levels=2), {"moment": moment}
    )
