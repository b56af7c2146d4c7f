"""The global maximum over p of a bracket's integrand. `_native/maximum.hh` has the proof."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._error.certificate.polynomials import effort
from dune_quasilinear_vem._formulas.curves import Curves, Fluxes
from dune_quasilinear_vem._formulas.formula import Formula
from dune_quasilinear_vem._native.modules import kernels
from ufl_models import _energy

_VECTORS = "G", "sigma", "grad_z", "tau"


class RadialPart(NamedTuple):
    """The part q(t) of a quantity that depends on |p| alone, and q(t)/(t·y) with the flux y."""

    q: Curves
    growth: Curves


@cache
def _integrand() -> Any:
    order = [(name, (k,)) for name in (*_VECTORS, "p", "flux_at_p") for k in (0, 1)]
    return Formula(_energy.bracket()).program_for([*order, ("s", ())])


@np.errstate(all="ignore")
def highest(fluxes: Fluxes, radial: RadialPart | None, fields: dict[str, Reals]) -> Reals:
    """Return an upper bound of the maximum at each point.

    `fields` has G, sigma, grad_z, tau and s, and by how much the bound may be too high without
    harm, as `negligible`.
    """
    rows = np.vstack([fields[name] for name in (*_VECTORS, "s", "negligible")])
    of_radial = tuple(curves.native for curves in radial or ())
    return kernels().highest(_integrand(), fluxes.native, of_radial, rows, effort.OF_MAXIMUM)
