"""Fluxes that balance a source exactly, and have continuous normal components.

On each triangle a flux is a fixed field with the right divergence, plus the curl of any polynomial.
Multipliers on the edges join the triangles and impose the Neumann and Robin data. So holes, several
Dirichlet parts and line sources need no care of their own.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud
from dune_quasilinear_vem._error.certificate.polynomials.reference import (
    CONSTANT_MODE,
    Reference,
    reference_of,
)
from dune_quasilinear_vem._error.certificate.search.condensed import Condensed
from dune_quasilinear_vem._error.certificate.search.setting import Setting

_MOST_ROUNDS = 4
_LEAST_JUMP = 1e-14  # of the flux; below this, a further round gains nothing


class Balanced(NamedTuple):
    """A flux, and its multipliers by side, which approximate u − v."""

    field: Reals  # (triangles, 2, modes), on the reference triangle
    multipliers: Reals


def first_field(setting: Setting, reference: Reference, source: Reals, wanted: Reals) -> Reals:
    """Return a field with the right divergence, and with what the curls cannot give of `wanted`."""
    moments = setting.natural.moments(wanted, reference.degree)
    moments[:, : reference.degree] = 0
    moments[:, 0] = np.repeat(-source[:, 0] / (3 * CONSTANT_MODE), 3)
    data = np.hstack([source[:, : reference.size], moments.reshape(len(source), -1)])
    return (data @ reference.lifts).reshape(len(source), 2, -1)


def balanced(
    setting: Setting,
    system: Condensed,
    field: Reals,
    wanted: Reals,
    misfit_on: Callable[[Cloud], Reals],
) -> Balanced:
    """Take a Newton step for the least gap.

    `misfit_on` gives the law's gradient for the field, less the function's. `wanted` is g − αv.
    """
    reference, natural = reference_of(field), setting.natural
    degree = reference.degree
    inner, curls = reference.size - 1, reference.curls.reshape(reference.size - 1, -1)
    right_side = np.empty((len(field), inner + 3 * degree))
    right_side[:, :inner] = setting.tested(
        lambda cloud: misfit_on(cloud)[::-1] * [[1], [-1]], degree
    )[:, 1:]
    multipliers = np.zeros((3 * len(field), degree))
    # The later rounds take away what rounding left of the jumps.
    for round_ in range(_MOST_ROUNDS):
        excess = reference.side_moments(field)
        size = np.abs(excess).sum()
        excess -= natural.moments(wanted - natural.alpha * natural.slack(multipliers), degree)
        right_side[:, inner:] = excess[:, :degree].reshape(len(field), -1)
        del excess  # memory is at its peak here
        if round_ and np.abs(system.gathered(right_side[:, inner:])).sum() <= _LEAST_JUMP * size:
            break
        system.solve_in_place(right_side)
        change = (right_side[:, :inner] @ curls).reshape(field.shape)
        field = np.add(field, change, out=change)
        multipliers += right_side[:, inner:].reshape(-1, degree)
        right_side[:, :inner] = 0
    return Balanced(field, multipliers)
