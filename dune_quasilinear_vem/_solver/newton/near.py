"""Newton's method with the whole Jacobian, which converges quadratically from a good guess.

The stabilisation's weights depend on u, and that part of the Jacobian is not symmetric. So GMRES
finds each step, with the Cholesky factor of the rest as its preconditioner.
"""

import numpy as np

from dune_quasilinear_vem._base.arrays import EPS, Reals
from dune_quasilinear_vem._solver.newton.linear import Solver
from dune_quasilinear_vem._solver.newton.system import State, System

_MOST_STEPS, _MOST_PRODUCTS = 8, 30
_CONTRACTION = 0.5  # a step that keeps more of the error shows that the guess is not near
_FORCING = 0.01  # GMRES may leave this share of what the step itself will leave
_NUDGE = 1e-8  # of the solution, for the weights' difference quotient


def converged(system: System, state: State, tolerance: float) -> tuple[Reals, int] | None:
    """Return the solution and the number of steps, or None if full steps do not converge."""
    for steps in range(1, min(_MOST_STEPS, system.discrete.options.max_iterations) + 1):
        matrix = system.jacobian(state.iterate)
        if not state.energy_norm > 0 or (solve := system.factorise(matrix)) is None:
            return None
        linearised = _Linearised(system, state, solve)
        step, size = linearised.step(state)
        state = system.state(system.moved(state.iterate.values, step), state.iterate.smoothing)
        left = linearised.size(state)
        rounding = 16 * EPS * np.sqrt(matrix.diagonal() @ state.iterate.values[system.free] ** 2)
        # A last correction with the same Jacobian gains about half as much as the step did.
        if left <= rounding or 2 * left**2 <= tolerance * size * state.energy_norm:
            return system.moved(
                state.iterate.values, linearised.step(state, left / size if size else 1)[0]
            ), steps
        if not left <= _CONTRACTION * size:
            return None
    return None


class _Linearised:
    """The Jacobian at one state. Sizes are in the energy norm."""

    def __init__(self, system: System, state: State, solve: Solver) -> None:
        self._system, self._state, self._solve = system, state, solve

    def size(self, state: State) -> float:
        """Return about the length of the next step."""
        return float(np.sqrt(abs(self._solve(state.residual) @ state.residual)))

    def step(self, state: State, share: float | None = None) -> tuple[Reals, float]:
        """Return the step for a state's residual, and about its length. It is off by `share`."""
        from scipy.sparse.linalg import LinearOperator, gmres  # slow to import

        first = -self._solve(state.residual)
        size = float(np.sqrt(abs(first @ state.residual)))
        if not 0 < size < np.inf:
            return first, size
        relative = size / self._state.energy_norm
        unit = _NUDGE * np.linalg.norm(first) / relative

        def product(vector: Reals) -> Reals:
            nudge = unit / (np.linalg.norm(vector) or 1)
            change = self._system.change_by_weights(self._state.iterate, nudge * vector)
            return vector + self._solve(change / nudge)

        operator = LinearOperator((len(first),) * 2, product, dtype=float)
        aim = max(_FORCING * min(relative, 1) if share is None else share / 2, _NUDGE)
        return gmres(operator, first, rtol=aim, restart=_MOST_PRODUCTS, maxiter=1)[0], size
