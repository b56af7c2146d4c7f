"""Newton's method, with a line search and a Cholesky factor that is kept while it serves.

The matrix is not quite the Jacobian: it leaves out how the stabilisation's weights depend on u,
which keeps it symmetric, and it may be some steps old. Anderson's acceleration makes up for both.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from dune_quasilinear_vem._base.arrays import EPS, Reals
from dune_quasilinear_vem._solver.discrete.discretisation import LawError
from dune_quasilinear_vem._solver.newton.linear import Solver
from dune_quasilinear_vem._solver.newton.system import State, System

_GOOD_CONTRACTION = 0.3
_NEARLY_LINEAR = 1e-3  # relative steps below this leave the Jacobian as it is
_MAX_AGE = 12
_STAGNANT_TOLERANCE = 1e-9
_SLOPE_REDUCTION = 0.25
_MAX_TRIALS = 60
_RUNAWAY = 1e12


@dataclass
class Failure(Exception):  # noqa: N818
    """Newton's method gave up at this state."""

    reason: str
    state: State
    law_error: LawError | None = None


class Factor:
    """A factorised matrix, and what the steps that were taken with it have shown."""

    def __init__(self, solve: Solver, diagonal: Reals) -> None:
        self.solve, self.diagonal = solve, diagonal
        self.age = 0
        self._last: tuple[Reals, Reals, Reals] | None = None
        self._changes: list[tuple[Reals, Reals]] = []  # of the residual, and of where a step leads
        self._gram = np.zeros((_MAX_AGE, _MAX_AGE))

    def accelerated(self, values: Reals, residual: Reals, step: Reals) -> Reals:
        """Return the combination of the steps so far that has the smallest residual."""
        last, self._last = self._last, (values, residual, step)
        self.age += 1
        if last is None:
            return step
        step_change, count = step - last[2], self.age - 1
        self._changes.append((residual - last[1], values - last[0] + step_change))
        products = [change @ step_change for change, _ in self._changes]
        self._gram[count - 1, :count] = self._gram[:count, count - 1] = products
        scale = 1 / np.sqrt(np.abs(self._gram.diagonal()[:count]) + 1e-300)
        gram = scale[:, None] * self._gram[:count, :count] * scale
        overlaps = scale * [change @ step for change, _ in self._changes]
        shares = scale * np.linalg.lstsq(gram, overlaps, rcond=1e-10)[0]
        direction = step - sum(c * move for c, (_, move) in zip(shares, self._changes, strict=True))
        return direction if direction @ residual < 0 else step

    def discard(self) -> None:
        """Free the memory now, whoever else refers to this, since the next factor needs as much."""
        vars(self).clear()


def newton(
    system: System, state: State, tolerance: float, spent: int, factor: Factor | None = None
) -> tuple[Reals, int]:
    """Return the solution and the count of iterations, of which `spent` have been used before.

    It stops once the next step is below `tolerance` times the solution, in the energy norm, or
    down to what rounding does to the unknowns.
    """
    limit = system.discrete.options.max_iterations
    sizes, law_error, spent = [np.inf], None, min(spent, limit)
    ceiling = _RUNAWAY * np.abs(state.iterate.values).max()
    for iteration in range(spent + 1, limit + 2):
        values = state.iterate.values[system.free]
        if factor is not None:
            step, size = _step(factor, state)
            slow = (
                size > _GOOD_CONTRACTION * sizes[-1] and size > _NEARLY_LINEAR * state.energy_norm
            )
            if slow or factor.age >= _MAX_AGE:
                factor.discard()
                factor = None
        if factor is None:
            factor = _factorised(system, state)
            step, size = _step(factor, state)
        direction = factor.accelerated(values, state.residual, step)
        rounding = 16 * EPS * float(np.sqrt(factor.diagonal @ values**2))
        # A nearly singular law magnifies rounding, and the steps then stop shrinking earlier.
        stagnant = len(sizes) >= _MAX_AGE and size > sizes[-_MAX_AGE] / 2
        share = max(tolerance, _STAGNANT_TOLERANCE) if stagnant else tolerance
        if size <= max(share * state.energy_norm, rounding):
            return system.moved(state.iterate.values, direction), max(iteration - 1, 1)
        if iteration > limit:
            break
        length, state, law_error = _line_search(system, state, direction)
        if np.abs(state.iterate.values).max() > ceiling > 0:
            raise Failure("the iterates grow without bound", state)
        if length != 1 and (size > _NEARLY_LINEAR * state.energy_norm or not 0.1 < length < 10):
            factor.discard()
            factor = None
        sizes.append(size)
    raise Failure(
        f"the limit of {limit} iterations (max_iterations) is reached, with a step of "
        f"{size / max(state.energy_norm, 1e-300):.1e} of the solution",
        state,
        law_error,
    )


def _step(factor: Factor, state: State) -> tuple[Reals, float]:
    step = -factor.solve(state.residual)
    return step, float(np.sqrt(abs(step @ state.residual)))


def _factorised(system: System, state: State) -> Factor:
    """Factorise the Jacobian. Where the flux falls or is flat, add diffusion until it works."""
    matrix = system.jacobian(state.iterate)
    if solve := system.factorise(matrix):
        return Factor(solve, matrix.diagonal())
    typical = float(np.abs(state.iterate.projections.gradient).mean()) + state.iterate.smoothing
    at_rest = system.discrete.iterate(np.zeros_like(state.iterate.values), typical)
    diffusion = system.jacobian(at_rest)
    for share in 10.0 ** np.arange(-10, 7, 2):
        shifted = csc_array(matrix + share * diffusion)
        if solve := system.factorise(shifted):
            return Factor(solve, shifted.diagonal())
    raise Failure("the Jacobian is singular or not finite", state)


def _line_search(
    system: System, start: State, direction: Reals
) -> tuple[float, State, LawError | None]:
    """Find where the residual is nearly orthogonal to the direction: the energy's least there."""
    initial = -float(start.residual @ direction)
    low, low_slope, high, high_slope = 0.0, -1.0, np.inf, np.inf
    length, best, law_error = 1.0, None, None
    for _ in range(_MAX_TRIALS):
        try:
            values = system.moved(start.iterate.values, length * direction)
            state = system.state(values, start.iterate.smoothing)
            slope = float(state.residual @ direction) / initial
        except LawError as error:
            slope, law_error = np.inf, error
        if abs(slope) <= _SLOPE_REDUCTION:
            return length, state, law_error
        if slope < 0:
            low, low_slope, best = length, slope, state
        else:
            high, high_slope = length, slope if np.isfinite(slope) else np.inf
        if low > 1e6 or high - low < 0.01 * low:
            break
        secant = np.clip(low_slope / (low_slope - high_slope), 0.1, 0.9)
        length = 3 * low if high == np.inf else low + secant * (high - low)
    if best is None:
        raise Failure("the line search finds no better iterate", start, law_error)
    return low, best, law_error
