"""Premise: a quantity is of a kind that has a bracket.

In each region q is either linear in u and ∇u, or quadratic in ∇u where the law is linear, or linear
plus a function of |∇u|. Any other q is linearised at v, and gets a caveat.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import ufl

from dune_quasilinear_vem._error.certificate.check.law import Factors
from ufl_models import _energy
from ufl_models._integrands import form_of
from ufl_models._structure import Separated, separated

ZERO = ufl.zero()


class Terms(NamedTuple):
    """One region's integrand. All but `whole` leave out its radial part."""

    whole: Any
    q: Any
    by_value: Any
    by_gradient: tuple[Any, ...]
    quadratic: tuple[Any, ...] = (ZERO,) * 3
    radial: Separated | None = None
    is_polynomial: bool = True
    caveat: str | None = None


@lru_cache(maxsize=256)
def linearised(q: Any, caveat: str | None = None) -> Terms:
    """Return the terms of q's linear part at v."""
    _, by_value, *by_gradient = _energy.linearised(q)
    return Terms(q, q, by_value, tuple(by_gradient), is_polynomial=False, caveat=caveat)


@lru_cache(maxsize=256)
def terms_of(weight: Any, integrand: Any, law: Factors, has_offset: bool) -> Terms:
    """Tell the kinds apart."""
    form, q = form_of(integrand), weight * integrand
    terms = linearised(q)._replace(is_polynomial=form.degree <= 2)
    if form.degree <= 1:
        return terms
    if not form.is_linear_in_u:
        return terms._replace(caveat="the quantity is nonlinear in u")
    if form.degree == 2 and law.is_linear:
        return terms._replace(quadratic=tuple(_energy.quadratic_part(q)))
    if form.radial is None:
        return terms._replace(
            caveat="the quantity is neither a function of |∇u| nor quadratic where the law is "
            "linear"
        )
    radial = separated(weight * form.radial)
    if has_offset or not (law.is_linear or radial.scale == law.scale):
        return terms._replace(
            caveat="the quantity and the law depend on different lengths of the gradient"
        )
    linear, by_value, *by_gradient = _energy.linearised(weight * form.linear)
    return Terms(q, linear, by_value, tuple(by_gradient), radial=radial)
