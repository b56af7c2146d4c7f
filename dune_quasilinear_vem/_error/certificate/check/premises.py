"""The premises of the energy bound that no price can make up for."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dune_quasilinear_vem._error.certificate.check.network import Balance
from dune_quasilinear_vem._error.certificate.check.potential import Potential
from dune_quasilinear_vem._error.certificate.check.problem import ROUNDING, ProblemOnTriangles
from dune_quasilinear_vem._error.certificate.polynomials.clouds import SideCloud

# The manual lets the data of a floating part miss their balance by this share of ∫|f| + ∮|g|.
_BALANCED = 1e-6


def obstacle(v: Potential, balance: Balance) -> str | None:
    """Say why the theorem has nothing to offer, if so."""
    if falls := v.problem.law.falls:
        return falls
    if (unbalanced := np.abs(balance.net) > balance.error + _BALANCED * balance.gross).any():
        return (
            "with Neumann conditions alone the data must balance, but the integrals of f and of "
            f"the flux add up to {balance.net[unbalanced.argmax()]:.4g}, so there is no solution"
        )
    if not v.is_flat_on_axis(less_offset=True):
        return (
            "μ is infinite on the axis, so the energy is too, unless u is held at a constant "
            "there, and the offset and the slope of the Dirichlet data vanish"
        )
    return None


def unmet(v: Potential, balance: Balance) -> Iterator[str]:
    """Yield a caveat for each premise that could not be established."""
    problem, axis, net = v.problem, v.problem.law.axis, np.abs(balance.net)
    if fault := v.fault():
        yield f"the solution {fault}, whose effect is estimated"
    if ((net > balance.error) | (balance.error > _BALANCED * balance.gross)).any():
        yield (
            f"the Neumann data may miss their balance by {(net + balance.error).max():.1e}, so the "
            "result is for a source that is shifted to meet it"
        )
    if (axis.order(lambda cloud: cloud.data(problem.source)) < 0).any():
        yield "f is infinite on the axis, so its effect there is estimated"
    if not _data_vanish_on_axis(problem):
        yield (
            "μ vanishes on the axis and the boundary data do not, so their effect there is "
            "estimated; weigh them by r"
        )
    yield from problem.law.caveats


def _data_vanish_on_axis(problem: ProblemOnTriangles) -> bool:
    """Where μ is r, the trace inequality needs α and g to vanish with it."""
    weight = problem.law.axis_weight
    ends_on_axis = np.minimum(weight, np.roll(weight, -1, axis=1)).ravel() == 0
    if not (sides := np.flatnonzero(problem.is_natural & ends_on_axis)).size:
        return True
    s = np.tile(np.linspace(0, 1, problem.data_degree), (len(sides), 1))
    cloud = SideCloud(problem.triangles, sides, s, np.ones(s.shape))
    sizes = np.abs(replace(problem.robin, name=None).evaluate(cloud))
    on_axis = cloud.linear(weight) <= ROUNDING
    return bool((sizes[:, on_axis].max(axis=1) <= ROUNDING * sizes.max(axis=1)).all())
