"""The check is given spoiled fields. It must refuse them, or return a result that still holds."""

import numpy as np
import pytest
import ufl
from layered import Layered
from manufactured import Case

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._api.quantities import quantity_on
from dune_quasilinear_vem._api.wrapping import unwrap
from dune_quasilinear_vem._error.certificate.check.adjoint import Adjoint, Ends
from dune_quasilinear_vem._error.certificate.check.bound import Proof
from dune_quasilinear_vem._error.certificate.check.bracket import Bracket
from dune_quasilinear_vem._error.certificate.check.energy import energy_bracket
from dune_quasilinear_vem._error.certificate.check.flux import Flux
from dune_quasilinear_vem._error.certificate.check.goal import Goal
from dune_quasilinear_vem._error.certificate.check.potential import Potential
from dune_quasilinear_vem._error.certificate.polynomials.clouds import plain_clouds
from dune_quasilinear_vem._error.certificate.search.adjoint import Adjoints
from dune_quasilinear_vem._error.certificate.search.multiplier import choose
from dune_quasilinear_vem._native.modules import kernels
from ufl_models import _symbols

pytestmark = [
    pytest.mark.filterwarnings("ignore::dune_quasilinear_vem.DataWarning"),
    pytest.mark.filterwarnings("ignore::dune_quasilinear_vem.TheoryWarning"),
]
TOTAL = qv.Integral(lambda x, u, grad_u: u)


def pair_of(case):
    certified = qv.certify(qv.solve(case.problem, case.mesh, getattr(case, "order", 2)))
    return certified, unwrap(qv.Certified, certified).pair


def size_for(values, random):
    return np.abs(values).max() * 10 ** random.uniform(-6, 0)


def spoiled_function(kind, function, random):
    """Return other unknowns. Only those of the kind "vertex" stay admissible."""
    problem, unknowns = function.problem, function.unknowns.copy()
    triangles, reference = problem.triangles, problem.triangles.reference
    size, hats = size_for(unknowns, random), unknowns[:, reference.hats]
    held = triangles.vertex.ravel()[problem.is_dirichlet]
    if kind == "jump":
        side = random.choice(np.flatnonzero(problem.partner >= 0))
        unknowns[side // 3, random.choice(reference.side_unknowns[side % 3])] += size
    elif kind == "boundary":
        hats[triangles.vertex == random.choice(held)] += size
    elif kind == "noise":
        unknowns += size * random.normal(size=unknowns.shape)
    else:
        shifts = size * random.normal(size=len(triangles.cells.points))
        shifts[held] = shifts[
            np.roll(triangles.vertex, -1, axis=1).ravel()[problem.is_dirichlet]
        ] = 0
        hats += shifts[triangles.vertex]
        unknowns[:, : reference.inner] += size * random.normal(size=(len(hats), reference.inner))
    return unknowns


def spoiled_flux(kind, flux, problem, random):
    field, slack, reference = flux.field.copy(), flux.slack.copy(), flux.reference
    size, triangle = size_for(field, random), random.integers(len(field))
    if kind == "jump":  # a curl has no divergence
        field[triangle] += size * reference.curls[random.integers(5)]
    elif kind == "divergence":  # without any outflow
        field[triangle] += size * reference.lifts[1 + random.integers(2)].reshape(2, -1)
    elif kind == "boundary":  # a constant field is continuous, and misses only the boundary data
        a, b = problem.triangles.tangents[:, 0], -problem.triangles.tangents[:, 2]
        field[:, :, 0] += size * np.column_stack([b.imag, -a.imag])
    elif kind == "noise":
        field += size * random.normal(size=field.shape)
        slack += random.normal(size=slack.shape) / 10
    elif kind == "scaled":
        field *= random.uniform(0, 1.5)
    return Flux(problem, field, slack)


def flux_of_the_law(pair, v):
    """Return the flux that makes the gap nearly zero, whatever v is."""
    problem, reference, parts = pair.setting.problem, pair.reference, []
    for cloud in plain_clouds(problem.triangles, 2 * reference.degree + 4):
        flux = problem.law.flux(cloud, v(cloud).gradient)
        pulled = kernels().pull_fluxes(problem.triangles.jacobians[:, cloud.index], flux)
        local = (cloud.rows(pulled) / cloud.det).reshape(2, -1)
        parts.append(cloud.moments(local, reference.degree + 1).transpose(1, 0, 2))
    return Flux(problem, np.concatenate(parts), 0 * pair.flux.multipliers)


def with_dirichlet(seed):
    case = Case.drawn(seed)
    case.kinds["left"], case.order = "dirichlet", 1 + seed % 4
    return case


@pytest.mark.parametrize("seed", range(12))
def test_an_inadmissible_v_is_refused(seed):
    _, pair = pair_of(with_dirichlet(seed))
    random, problem = np.random.default_rng(seed), pair.setting.problem
    assert not pair.proof.caveats
    for kind in ("jump", "boundary", "noise"):
        v = Potential(problem, spoiled_function(kind, pair.v, random), problem.dirichlet)
        (caveat, *_) = Proof(pair.network, v, pair.proof.sigma, pair.proof.bound).caveats
        assert "jumps, or misses its Dirichlet data" in caveat


@pytest.mark.parametrize("seed", range(24))
def test_any_flux_gives_a_bound_that_holds(seed):
    case, random = with_dirichlet(seed), np.random.default_rng(seed)
    certified, pair = pair_of(case)
    problem, honest = pair.setting.problem, pair.proof.sigma
    pair.v = Potential(problem, spoiled_function("vertex", pair.v, random), problem.dirichlet)
    error = case.energy_error(certified)
    kinds = "jump", "divergence", "boundary", "noise", "scaled"
    fluxes = [spoiled_flux(kind, honest, problem, random) for kind in kinds]
    for sigma in (*fluxes, flux_of_the_law(pair, pair.v)):
        proof = Proof(pair.network, pair.v, sigma, error)
        assert not proof.caveats
        assert error <= proof.bound + 2e-7 < np.inf  # the test's own error is good to about 1e-7


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 11, 12, 13, 20, 21])
def test_without_a_least_slope_any_flux_gives_a_bound_that_holds(seed):
    case, random = Layered.drawn(seed), np.random.default_rng(seed)
    _, pair = pair_of(case)
    problem, (_, upper) = pair.setting.problem, energy_bracket(pair.proof)
    v = Potential(problem, 0.9 * pair.v.unknowns, problem.dirichlet)
    fluxes = [spoiled_flux(k, pair.proof.sigma, problem, random) for k in ("jump", "scaled")]
    for sigma in (*fluxes, flux_of_the_law(pair, v)):
        proof = Proof(pair.network, v, sigma, pair.proof.bound)
        assert not proof.caveats
        assert -np.inf < energy_bracket(proof)[0] <= upper


def brackets(pair, quantity, random):
    """Yield the bracket of each spoiled pair of z and τ, and whether that z is admissible."""
    problem, data = pair.setting.problem, pair.setting.discrete.data
    goal = Goal(data, quantity_on(data, quantity, "q"), pair.v)
    solved = Adjoints(pair).solve(goal)
    (_, z, tau), best = solved.adjoint, choose(pair, solved, locally=False)

    def other_z(unknowns):
        return Potential(problem, unknowns, goal.dirichlet, goal.steps)

    of_tau = "jump", "divergence", "boundary", "noise"
    fields = [(z, spoiled_flux(kind, tau, problem, random), True) for kind in of_tau]
    fields.append((other_z(0 * z.unknowns), Flux(problem, 0 * tau.field, 0 * tau.slack), True))
    kinds = "vertex", "jump", "boundary"
    fields += [
        (other_z(spoiled_function(kind, z, random)), tau, kind == "vertex") for kind in kinds
    ]
    for function, flux, is_admissible in fields:
        s = Ends(*(own * 10 ** random.uniform(0, 2) for own in best))
        yield Bracket(pair.proof, Adjoint(goal, function, flux), s, 1, 1), is_admissible


@pytest.mark.parametrize("seed", range(16))
def test_spoiled_adjoints_are_refused_or_give_a_bracket_that_holds(seed):
    random = np.random.default_rng(seed)
    if seed % 4:
        case = with_dirichlet(seed)
        truth = case.inside(ufl.as_ufl(case.exact(_symbols.x)))
    else:
        case = Layered.drawn(seed + 2)
        truth = case.goals()["total"][1]
    _, pair = pair_of(case)
    if seed % 2:  # the adjoint then has to make up for a wrong σ
        sigma = spoiled_flux("jump", pair.proof.sigma, pair.setting.problem, random)
        pair.proof = Proof(pair.network, pair.v, sigma, pair.proof.bound)
    for bracket, is_admissible in brackets(pair, TOTAL, random):
        assert bool(bracket.caveats) != is_admissible
        low, high = bracket.ends
        assert bracket.caveats or -np.inf < low <= truth <= high < np.inf
