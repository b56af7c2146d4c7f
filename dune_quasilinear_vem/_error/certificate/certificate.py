"""The bound of a solution's error, and what follows from it."""

import warnings
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals, frozen, place
from dune_quasilinear_vem._base.errors import DataWarning
from dune_quasilinear_vem._base.memory import require_memory
from dune_quasilinear_vem._error.certificate.check.energy import energy_bracket, gradient_bounds
from dune_quasilinear_vem._error.certificate.field import ContinuousField
from dune_quasilinear_vem._error.certificate.search.pair import Pair
from dune_quasilinear_vem._error.certificate.search.potential import projected_gradient
from dune_quasilinear_vem._error.estimator import Estimate
from dune_quasilinear_vem._error.quantities import Measurement

_BYTES_PER_UNKNOWN = 2000  # about half of what order 2 takes
_AT_REST = 100  # a flux within so many times its rounding, on every triangle, is zero
_SAME_BOUND = 1e-3  # a rebuilt v may differ by rounding
_RESTING_ROUNDING = 1e-13  # the relative bound that such a solution's rounding is given


class Verdict(NamedTuple):
    """All that outlasts the fields. `shares` are the squared indicators, by polygon."""

    bound: float
    relative_bound: float
    rounding: float  # the least relative bound that rounding allows
    caveats: tuple[str, ...]
    gaps: Reals
    shares: Reals


def _warn_if_weaker(bound: float, stored: Verdict) -> None:
    """Compare with a folder's bound. It holds only u_h, of which versions make different v."""
    if bound > (1 + _SAME_BOUND) * stored.bound and stored.relative_bound > 4 * stored.rounding:
        warnings.warn(
            f"this level was certified by another version, with the bound {stored.bound:.3g}. "
            f"Its fields are now made anew, and their bound is {bound:.3g}",
            DataWarning,
            stacklevel=2,
        )


class Certificate:
    """The fields are rebuilt when needed, like those of the solution itself."""

    def __init__(self, estimate: Estimate, stored: Verdict | None = None) -> None:
        self.estimate, self.solution = estimate, estimate.solution
        self._verdict = stored

    @classmethod
    def checked(cls, estimate: Estimate) -> "Certificate":
        """Return one whose check is done."""
        certificate = cls(estimate)
        certificate._verdict = certificate._judge()
        return certificate

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("estimate", "solution", "_verdict")}

    @property
    def verdict(self) -> Verdict:
        """The check's, which is not called before someone asks."""
        if self._verdict is None:
            self._verdict = self._judge()
        return self._verdict

    def release(self) -> None:
        """Free all that can be rebuilt."""
        self.__dict__ = self.__getstate__()
        self.solution.release()

    @cached_property
    def pair(self) -> Pair:
        count = len(self.solution.values)
        require_memory(_BYTES_PER_UNKNOWN * count, f"the certificate of {count} unknowns")
        pair = Pair(self.solution)
        if self._verdict is not None:
            _warn_if_weaker(pair.proof.bound, self._verdict)
        return pair

    @cached_property
    def field(self) -> ContinuousField:
        return ContinuousField(self.pair)

    @property
    def obstacle(self) -> str | None:
        """Why no mesh has a bound, if none has."""
        if (jumps := self.solution.survey.jumps).size:
            return f"the Dirichlet data jump at {place(jumps[0])}, so the energy is infinite"
        return self.pair.obstacle

    def _judge(self) -> Verdict:
        pair, proof = self.pair, self.pair.proof
        bound, caveats, norm = proof.bound, proof.caveats, self._norm()
        if obstacle := self.obstacle:
            bound, caveats = np.inf, (f"there is no bound: {obstacle}",)
        # Where v is exact, as a constant can be, rounding does no harm.
        floor = np.sqrt(np.minimum(pair.noises**2, pair.shares).sum()) + proof.allowance
        with np.errstate(divide="ignore"):
            relative, rounding = (float(np.divide(e, norm)) if e else 0.0 for e in (bound, floor))
        gaps, shares = (
            frozen(pair.setting.triangles.by_polygon(v)) for v in (proof.gaps, pair.shares)
        )
        return Verdict(bound, relative, rounding, caveats, gaps, shares)

    def _norm(self) -> float:
        """Return √(∫σ·∇v). If there is no source and no flux anywhere, v's own size stands in."""
        pair, proof, natural = self.pair, self.pair.proof, self.pair.setting.natural
        has_source = pair.source.moments.any() or natural.g[natural.alpha == 0].any()
        flux = np.sqrt(np.abs(proof.work) + proof.gaps)
        if has_source or not (flux <= _AT_REST * pair.noises).all():
            return float(np.sqrt(abs(proof.work.sum())))
        on_sides = natural.integrate(natural.alpha * natural.trace(pair.v.unknowns) ** 2).sum()
        return float(max(np.sqrt(on_sides), (pair.noise + proof.allowance) / _RESTING_ROUNDING))

    def vetted(self, found: Measurement) -> Measurement:
        """Take a measurement's bar away, if no mesh has a bound."""
        if obstacle := self.obstacle:
            return Measurement(found.value, np.inf, (f"there is no bound: {obstacle}",))
        return found

    @cached_property
    def energy(self) -> tuple[float, float]:
        """The least and the greatest that J(u) can be."""
        if self.obstacle:
            return (np.inf if self.solution.survey.jumps.size else -np.inf), np.inf
        return energy_bracket(self.pair.proof)

    @cached_property
    def gradient_bounds(self) -> tuple[float, tuple[float, float]] | None:
        """A bound of ‖∇u − ∇v‖ and a bracket of ‖∇u − G‖."""
        bounds = gradient_bounds(self.pair.proof, partial(projected_gradient, self.solution))
        return (np.inf, (0.0, np.inf)) if bounds and self.obstacle else bounds
