"""The flux and its tangent at points, made safe for Newton's method."""

from dataclasses import dataclass

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals, length
from dune_quasilinear_vem._error.certificate.check.problem import ProblemOnTriangles
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud
from dune_quasilinear_vem._formulas import limiting
from dune_quasilinear_vem._formulas.regions import ByRegion, itself
from dune_quasilinear_vem._formulas.slopes import HUGE
from ufl_models import _weak_form

_BELIEVED = 2  # times the flux that another rule has seen
_LEAST_RATIO = 1e-9  # of a tangent's eigenvalues


def times(tensor: Reals, vector: Reals) -> Reals:
    """Apply a symmetric tensor (3, points) to a vector."""
    return tensor[:2] * vector[0] + tensor[1:] * vector[1]


def inverted(tensor: Reals) -> Reals:
    """Return the inverse of a symmetric tensor."""
    xx, xy, yy = tensor
    return np.array([yy, -xy, xx]) / (xx * yy - xy**2)


@dataclass(frozen=True)
class Linearisation:
    """Takes whole gradients. `tiny` stands for one of zero, at which a law may have no value."""

    law: ByRegion
    problem: ProblemOnTriangles
    tiny: float

    def flux(self, cloud: Cloud, gradient: Reals) -> Reals:
        """Return μG. It is NaN where the law has no value."""
        gradient = self.problem.less_offset(cloud, gradient)
        mu = self.law(itself, cloud, t=np.maximum(length(gradient), self.tiny))[0]
        return np.where(mu >= 0, np.minimum(mu, HUGE), np.nan) * gradient

    def limits(self, cloud: Cloud, gradient: Reals, flux: Reals) -> tuple[Reals, Reals]:
        """Return `limiting.limits` for what the law sees, and these sizes of the flux."""
        lengths = length(self.problem.less_offset(cloud, gradient)) + self.tiny
        return limiting.limits(self.law, cloud, lengths, flux)

    def shortened(self, cloud: Cloud, gradient: Reals, longest: Reals) -> Reals:
        """Return a gradient of which the law sees at most these lengths."""
        seen = self.problem.less_offset(cloud, gradient)
        return gradient + (limiting.shortened(seen, longest) - seen)

    def believed(self, cloud: Cloud, gradient: Reals, strongest: Reals | None) -> Reals:
        """Shorten a gradient where its flux is far above the strongest expected in its triangle."""
        if strongest is None:
            return gradient
        most = _BELIEVED * cloud.spread(strongest[cloud.index])
        return self.shortened(cloud, gradient, self.limits(cloud, gradient, most)[0])

    def tangent(self, cloud: Cloud, gradient: Reals, floor: Reals) -> Reals:
        """Return a positive tensor (3, points): the tangent, with |G| kept above `floor`."""
        gradient = self.problem.less_offset(cloud, gradient)
        tensor = self.law(_weak_form.tangent_entries, cloud, G=gradient, smoothing=floor)
        xx, xy, yy = tensor
        with np.errstate(all="ignore"):
            if (flat := ~((xx * yy - xy**2 > _LEAST_RATIO * (xx + yy) ** 2) & (xx > 0))).any():
                size = np.nan_to_num(np.abs(tensor[:, flat]).sum(axis=0), posinf=0)
                lowest = (xx + yy)[flat] / 2 - np.hypot((xx - yy) / 2, xy)[flat]
                shift = _LEAST_RATIO * size - 1.01 * np.nan_to_num(lowest, neginf=0).clip(None, 0)
                tensor[:, flat] = np.nan_to_num(tensor[:, flat], posinf=0, neginf=0)
                tensor[::2, flat] += np.where(size > 0, shift, np.nanmax(xx, initial=self.tiny))
        return tensor
