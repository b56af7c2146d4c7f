"""Fluxes that balance a source exactly, and have continuous normal components.

On each triangle a flux is a fixed field with the right divergence, plus the curl of any polynomial.
Multipliers on the edges join the triangles and impose the Neumann and Robin data. So holes, several
Dirichlet parts and line sources need no care of their own.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud, degree_of
from dune_quasilinear_vem._error.certificate.polynomials.reference import Reference, reference_for
from dune_quasilinear_vem._error.certificate.search.condensed import Condensed
from dune_quasilinear_vem._error.certificate.search.setting import Setting


class Balanced(NamedTuple):
    """A flux, and how it meets μ∇u·n + αu = g: σ·n + α(v + slack) − g = defect."""

    field: Reals  # (triangles, 2, modes), on the reference triangle
    multipliers: Reals  # by side; they approximate u − v
    slack: Reals
    defect: Reals
    jump: float  # what rounding leaves of the normal jumps, relative to the flux


def reference_of(field: Reals) -> Reference:
    """Return the tables for a flux's degree."""
    return reference_for(degree_of(field.shape[2]) - 1)


def outflows(field: Reals) -> Reals:
    """Return the moments (sides, degree + 2) of the outward flux."""
    return (field.reshape(len(field), -1) @ reference_of(field).outflows).reshape(
        3 * len(field), -1
    )


def first_field(setting: Setting, reference: Reference, source: Reals, wanted: Reals) -> Reals:
    """Return a field with the right divergence, and with what the curls cannot give of `wanted`."""
    moments = setting.natural.moments(wanted, reference.degree)
    moments[:, : reference.degree] = 0
    moments[:, 0] = np.repeat(-source[:, 0] / (3 * np.sqrt(2)), 3)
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
    multipliers, jump = np.zeros((3 * len(field), degree)), np.inf
    # The later rounds take away what rounding left of the jumps.
    for round_ in range(5):
        moments = outflows(field)
        slack = np.einsum("pi,pi->p", multipliers[natural.side], natural.legendre[:, :degree])
        excess = moments - natural.moments(wanted - natural.alpha * slack, degree)
        right_side[:, inner:] = excess[:, :degree].reshape(len(field), -1)
        jump = np.abs(system.gathered(right_side[:, inner:])).sum() / (
            np.abs(moments).sum() + 1e-300
        )
        if round_ == 4 or (round_ and jump < 1e-14):
            break
        del excess  # memory is at its peak here
        right_side = system(right_side)
        field = (right_side[:, :inner] @ curls).reshape(field.shape) + field
        multipliers += right_side[:, inner:].reshape(-1, degree)
        right_side[:, :inner] = 0
    defect = natural.outflow(moments) - wanted
    # Where α is positive, the gap takes all of the defect.
    slack = np.where(
        natural.is_robin, -defect / np.where(natural.is_robin, natural.alpha, 1), slack
    )
    defect += natural.alpha * slack
    defect[np.abs(defect) < 1e-12 * (np.abs(moments).mean() / natural.speed + np.abs(wanted))] = 0
    return Balanced(field, multipliers, slack, defect, float(jump))
