"""The fields of a goal, and the integrand of its bracket at points."""

from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._error.certificate.check.bound import Proof
from dune_quasilinear_vem._error.certificate.check.flux import Flux
from dune_quasilinear_vem._error.certificate.check.goal import Goal
from dune_quasilinear_vem._error.certificate.check.maximum import highest
from dune_quasilinear_vem._error.certificate.check.potential import Potential
from dune_quasilinear_vem._error.certificate.polynomials import effort
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud
from dune_quasilinear_vem._formulas.formula import Formula
from ufl_models import _energy

_LINEAR = Formula(_energy.linear_bracket())


class Ends(NamedTuple):
    """Something for −Q and for Q."""

    lower: Any
    upper: Any


SIGNS = Ends(-1, 1)


class Adjoint(NamedTuple):
    """The fields of a goal. τ leaves out the derivative of q by the gradient."""

    goal: Goal
    z: Potential
    tau: Flux


def maximum_at(
    proof: Proof, adjoint: Adjoint, cloud: Cloud, sign: int, s: Reals, expected: float
) -> Reals:
    """Bound the integrand of ±Q over all p. `s` is by point. `expected` is a half width."""
    goal, law, areas = adjoint.goal, proof.problem.law, proof.problem.triangles.areas
    coefficients = goal.coefficients_at(cloud)
    fields = {
        "G": proof.problem.less_offset(cloud, proof.v(cloud).gradient),
        "sigma": proof.problem.plus_fixed(cloud, proof.sigma(cloud)),
        "grad_z": sign * adjoint.z(cloud).gradient,
        "tau": sign * (adjoint.tau(cloud) + coefficients.by_gradient),
        "s": s,
        "negligible": cloud.spread(effort.NEGLIGIBLE * expected / len(areas) / areas[cloud.index]),
    }
    has_closed_form = (
        law.is_linear & ~np.array([bool(own.radial) for own in goal.terms])[goal.region]
    )
    share = cloud.spread(goal.energy[cloud.index])
    if sign > 0 and share.any():
        is_closed = cloud.spread(has_closed_form[cloud.index])
        fields |= _for_energy(fields, law.flux(cloud, fields["G"]), share * ~is_closed)
    found = np.empty(cloud.size)
    for number, points in cloud.groups(np.where(has_closed_form, -1, goal.region)):
        own = {name: values[..., points] for name, values in fields.items()}
        if number < 0:
            mu, (xx, xy, yy) = law.weight(cloud)[points], sign * coefficients.quadratic[:, points]
            of_energy = sign * share[points] * mu / 2 if share.any() else 0
            own |= {"mu": mu, "C": np.array([[xx + of_energy, xy], [xy, yy + of_energy]])}
            found[points] = _LINEAR(len(own["s"]), own)[0]
        else:
            radial = goal.radial_part(
                cloud, number, points, sign * coefficients.radial_weight[points]
            )
            found[points] = highest(law.fluxes(cloud, goal.laws[number], points), radial, own)
    return np.where(fields["s"] > 0, np.fmin(found, np.inf), np.inf)


def _for_energy(fields: dict[str, Reals], flux: Reals, share: Reals) -> dict[str, Reals]:
    """Return the τ and s that make room for a part c·φ of q.

    Since φ is convex, its R lies between 0 and c·(a(p) − a(G))·d.
    """
    return {"tau": fields["tau"] + share * (fields["sigma"] - flux), "s": fields["s"] - share}


def integrand_at_v(proof: Proof, adjoint: Adjoint, cloud: Cloud) -> Reals:
    """Return the integrand of Q for p = ∇v, which is (σ − a(∇v))·∇z."""
    gradient = proof.problem.less_offset(cloud, proof.v(cloud).gradient)
    misfit = proof.problem.plus_fixed(cloud, proof.sigma(cloud)) - proof.problem.law.flux(
        cloud, gradient
    )
    return (misfit * adjoint.z(cloud).gradient).sum(axis=0)
