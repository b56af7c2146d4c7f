"""Starts Newton's method, and explains its failures."""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._base.errors import ConvergenceError
from dune_quasilinear_vem._formulas import law
from dune_quasilinear_vem._solver.discrete.discretisation import Discretisation, Iterate, LawError
from dune_quasilinear_vem._solver.newton import near
from dune_quasilinear_vem._solver.newton.iteration import Factor, Failure, newton
from dune_quasilinear_vem._solver.newton.steep import approached, limited_steps
from dune_quasilinear_vem._solver.newton.system import System

FULL_TOLERANCE = 1e-12
_SMOOTHING = 1e-10  # of the typical gradient
_NO_GRADIENT = 1e-40


class Guess(NamedTuple):
    """The unknowns to start from. Those of a coarser level are not `near` at every point."""

    values: Reals
    may_be_near: bool = False


def solve_system(
    discrete: Discretisation, guess: Guess | None = None, tolerance: float = FULL_TOLERANCE
) -> tuple[Iterate, int]:
    """Return the solution and the number of iterations."""
    system = System(discrete)
    if guess is not None and guess.may_be_near:
        with suppress(LawError), np.errstate(all="ignore"):
            if found := _from_near(system, guess.values, tolerance):
                return found
    if guess is not None:
        with suppress(Failure, LawError):  # with a steep law, a coarse solution can be a bad start
            return _from(system, guess.values, tolerance, 0, None)
    try:
        if not discrete.degenerate and law.ever_stiffens(discrete.law, discrete.data.mesh.chords):
            with suppress(Failure, LawError):
                return _from_rest(system, tolerance)
        values, factor = _linear_start(system)
        return _from(system, values, tolerance, 1, factor)
    except Failure as failure:
        raise ConvergenceError(_explanation(discrete, failure)) from None


def _from_near(system: System, guess: Reals, tolerance: float) -> tuple[Iterate, int] | None:
    guess = system.with_boundary_values(guess)
    smoothing = smoothing_for(system.discrete, guess)
    if (found := near.converged(system, system.state(guess, smoothing), tolerance)) is None:
        return None
    values, steps = found
    return system.discrete.iterate(system.centred(values), smoothing), steps


def _from_rest(system: System, tolerance: float) -> tuple[Iterate, int]:
    """Start with the law at t = 0. That overshoots the gradient, but the flux is about right."""
    discrete = system.discrete
    guess = system.with_boundary_values(np.zeros(discrete.space.size))
    smoothing = _SMOOTHING * _typical_gradient(discrete)
    guess, steps, factor = limited_steps(
        system, guess, smoothing, np.zeros(len(discrete.space.cells))
    )
    smoothing = smoothing_for(discrete, guess)
    values, iterations = newton(system, system.state(guess, smoothing), tolerance, steps, factor)
    return discrete.iterate(system.centred(values), smoothing), iterations


def _from(
    system: System, guess: Reals, tolerance: float, spent: int, factor: Factor | None
) -> tuple[Iterate, int]:
    guess = system.with_boundary_values(guess)
    smoothing = smoothing_for(system.discrete, guess)
    # The linear start may overshoot everywhere, and a coarser solution only in places.
    longest = partial(_typical_gradient, system.discrete) if factor else lambda: np.inf
    guess, steps, last = approached(system, guess, smoothing, longest)
    if steps:
        smoothing, spent, factor = smoothing_for(system.discrete, guess), spent + steps, last
    values, iterations = newton(system, system.state(guess, smoothing), tolerance, spent, factor)
    return system.discrete.iterate(system.centred(values), smoothing), iterations


def smoothing_for(discrete: Discretisation, values: Reals) -> float:
    """Return the ε in √(|G|² + ε²) that suits a function."""
    areas = discrete.space.cells.areas
    squares = (discrete.space.project(values).gradient ** 2).sum(axis=(1, 2))
    typical = float(np.sqrt(squares @ areas / areas.sum())) or discrete.largest_offset
    return max(_SMOOTHING * typical, _NO_GRADIENT)


def typical_gradient_for(smoothing: float) -> float:
    """Undo `smoothing_for`."""
    return smoothing / _SMOOTHING if smoothing > _NO_GRADIENT else 0.0


def _linear_start(system: System) -> tuple[Reals, Factor]:
    """Solve with μ frozen at the gradient that the data suggest.

    At u = 0 a law may vanish or be infinite, and boundary values alone would make a steep layer.
    """
    discrete, free = system.discrete, system.free
    zero = np.zeros(discrete.space.size)
    at_rest = system.state(zero, _typical_gradient(discrete))
    fixed, count = discrete.boundary.fixed, len(free)
    lower = system.jacobian(at_rest.iterate, np.concatenate([free, fixed]))
    lifted = system.with_boundary_values(zero)
    coupling = lifted[fixed] @ lower[count:, :count]
    lower = lower[:count, :count]
    solve = system.factorise(lower)
    if solve is None:
        raise ConvergenceError("the first linear system is singular: is mu zero somewhere?")
    guess, by_source = system.moved(lifted, -solve(coupling)), -solve(at_rest.residual)
    # Some laws have no value beyond some gradient, and the linear solution may overshoot it.
    for share in 0.5 ** np.arange(10):
        damped = system.moved(guess, share * by_source)
        with suppress(LawError):
            discrete.iterate(damped, smoothing_for(discrete, damped))
            break
    return damped, Factor(solve, lower.diagonal())


def _typical_gradient(discrete: Discretisation) -> float:
    cells, boundary = discrete.space.cells, discrete.boundary
    size = np.sqrt(cells.areas.sum())
    robin = boundary.alpha > 0.1 * boundary.alpha.max(initial=0)  # else g/α says nothing of u
    levels = np.append(boundary.dirichlet_samples, boundary.g[robin] / boundary.alpha[robin])
    supply = sum(np.abs(discrete.f[block.points]) @ block.weights for block in discrete.rule)
    supply += (np.abs(boundary.g) * boundary.measures)[~robin].sum()
    if discrete.data.fixed_flux:
        supply += np.abs(np.asarray(discrete.fixed_moments)[:, :, 0]).sum() / size
    by_source = law.gradient_for(discrete.law, cells, supply / (4 * size))
    return max(
        by_source, discrete.largest_offset, float(np.ptp(levels) / size) if levels.size else 0.0
    )


def _explanation(discrete: Discretisation, failure: Failure) -> str:
    cells = discrete.space.cells
    gradients = discrete.largest_gradients(failure.state.iterate.projections)
    message = f"Newton's method does not converge: {failure.reason}"
    if cause := law.yield_stress(discrete.law, cells):
        return f"{message}; {cause}"
    if cause := law.stall(discrete.law, cells, gradients):
        return f"{message}. There may be no solution, as {cause}"
    cause = law.jump(discrete.law, cells, 2 * gradients) or str(failure.law_error or "")
    return f"{message}; {cause}" if cause else message
