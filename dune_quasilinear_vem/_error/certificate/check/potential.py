"""Premise: v and z are continuous, agree across seams, and meet their Dirichlet data."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Reals, place
from dune_quasilinear_vem._base.gauss import gauss_rule
from dune_quasilinear_vem._error.certificate.check.problem import ROUNDING, ProblemOnTriangles
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud
from dune_quasilinear_vem._error.certificate.polynomials.lifting import Lifting
from dune_quasilinear_vem._error.certificate.polynomials.reference import on_side

# Data are followed down to 1e-13 of the domain, so a smaller jump than this share of the
# function's range cannot be told from a slope. It counts as rounding.
_LEAST_JUMP = 1e-10


class Sampled(NamedTuple):
    """A function at a cloud's points."""

    value: Reals
    gradient: Reals


class Potential:
    """A polynomial on each triangle, plus the lifting of what that misses of its Dirichlet data."""

    def __init__(
        self,
        problem: ProblemOnTriangles,
        unknowns: Reals,
        dirichlet: list[tuple[Any, Indices]],
        steps: Reals | float = 0,
    ) -> None:
        """On each side of a seam, the function shall exceed its partner's by `steps`."""
        self.problem, self.unknowns, self._steps = problem, unknowns, steps
        reference = problem.triangles.reference
        self.modes, self.at_vertices = reference.modes(unknowns), unknowns[:, reference.hats]
        self.lifting = Lifting(problem.law.uncut, unknowns, dirichlet)

    def __call__(self, cloud: Cloud) -> Sampled:
        return cloud.remembered(self, self._sampled)

    def _sampled(self, cloud: Cloud) -> Sampled:
        value, gradient = cloud.values(self.modes), cloud.gradient(self.modes)
        self.lifting.add_to(cloud, value, gradient)
        return Sampled(value, gradient)

    @property
    def traces(self) -> Reals:
        """The coefficients on each side: both end values, then those of s(1 − s)·Legendre."""
        return self.unknowns[:, self.problem.triangles.reference.side_unknowns].reshape(
            len(self.problem.partner), -1
        )

    @cached_property
    def mismatch(self) -> Reals:
        """By triangle, the most by which it jumps across a side or misses the Dirichlet data."""
        problem, traces = self.problem, self.traces
        theirs = problem.sign[:, None] * traces[problem.partner]
        theirs[problem.is_opposed, :2] = theirs[problem.is_opposed, 1::-1]
        theirs[problem.is_opposed, 3::2] *= -1
        theirs[:, :2] += np.reshape(self._steps, (-1, 1))
        jumps = np.abs(traces - theirs).max(axis=1) * (problem.partner >= 0) * ~problem.is_dirichlet
        return np.maximum(jumps.reshape(-1, 3).max(axis=1), self.lifting.mismatch)

    @cached_property
    def slippage(self) -> Reals:
        """By triangle, about the jump that comes of seams whose sides do not quite meet."""
        if not self.problem.slips.any():
            return np.zeros(len(self.modes))
        traces, lengths = self.traces, np.abs(self.problem.triangles.tangents).ravel()
        rises = np.abs(traces[:, 1] - traces[:, 0]) + np.abs(traces[:, 2:]).sum(axis=1)
        return (self.problem.slips * rises / lengths).reshape(-1, 3).max(axis=1)

    @property
    def tolerance(self) -> float:
        """The mismatch that counts as rounding."""
        size = np.abs(self.modes[:, 1:]).max()
        return float(
            _LEAST_JUMP * (np.ptp(self.at_vertices) + size)
            + ROUNDING * np.abs(self.at_vertices).max()
        )

    def fault(self) -> str | None:
        """Say where the function is not admissible, if anywhere."""
        worst = int(np.nan_to_num(self.mismatch, nan=np.inf).argmax())
        if self.mismatch[worst] <= self.tolerance:
            return None
        where = place(self.problem.triangles.corners[worst].mean())
        return f"jumps, or misses its Dirichlet data, by {self.mismatch[worst]:.1e} near {where}"

    def is_flat_on_axis(self, *, less_offset: bool) -> bool:
        """Tell whether the gradient vanishes on an axis where μ is 1/r, as finite energy needs."""
        problem, triangles = self.problem, self.problem.triangles
        sides = np.flatnonzero(
            problem.law.axis.sides & np.repeat(problem.law.is_infinite_on_axis, 3)
        )
        if not sides.size:
            return True
        along, weights = gauss_rule(triangles.widest.degree)
        cloud = Cloud(triangles, sides // 3, on_side(sides[:, None] % 3, along), weights)
        gradient = self(cloud).gradient
        if less_offset:
            gradient = problem.less_offset(cloud, gradient)
        heights = (triangles.areas / triangles.diameters)[cloud.index]
        return bool((np.hypot(*gradient) * cloud.spread(heights) <= self.tolerance).all())
