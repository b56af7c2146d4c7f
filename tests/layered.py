"""Slabs, discs and rings, whose solutions follow from one integral.

In each of them the flux σ(r) is known from the source, so u′ is the law's inverse of it.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product

import numpy as np
import ufl
from numpy.polynomial.legendre import leggauss
from support import EXAMPLES, SQUARE, adapt, circle, disc

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._formulas.formula import Formula
from ufl_models import _symbols, laws

B, H = np.loadtxt(EXAMPLES / "iron.csv", delimiter=",", skiprows=1, unpack=True)
# Each law, the range of its largest flux, and the gradients at which it kinks or bends sharply.
LAWS = {
    "B-H": (laws.bh_curve(B, H), (H[2], 2 * H[-1]), [*B, 1.001 * B[-1]]),
    **{f"power {p}": (laws.power_law(p), (0.5, 2), []) for p in (1.2, 1.5, 3, 6)},
    "Carreau": (laws.carreau(1e3, 1, 10, 0.3), (30, 1000), []),
    "Bingham": (lambda x, t: 1 + 1 / ufl.sqrt(t**2 + 1e-4), (1.5, 4), [3e-3, 0.01, 0.03, 0.1]),
    "kinked": (lambda x, t: ufl.conditional(t < 1, 1, 8 - 7 / t), (1.5, 6), [1]),
    "minimal surface": (laws.minimal_surface(), (0.9, 0.99), []),
}


def length(vector):
    return ufl.sqrt(ufl.inner(vector, vector))


def graded_rule(ends):
    """Return Gauss's points and weights, on panels that shrink towards each of these ends."""
    half = np.append(0, 0.5 ** np.arange(40, 0, -1))
    shares = np.append(half, 1 - half[-2::-1])
    nodes = np.unique(np.concatenate([a + (b - a) * shares for a, b in pairwise(ends)]))
    s, weights = leggauss(12)
    widths = np.diff(nodes)[:, None]
    return (nodes[:-1, None] + widths * (s + 1) / 2).ravel(), (widths * weights / 2).ravel()


@dataclass
class Layered:
    """u is 0 at r = 1, and σ = −peak at the end where it is largest."""

    shape: str
    law: str
    peak: float
    seed: int
    INNER = 0.4  # of the ring

    @classmethod
    def drawn(cls, seed):
        law = list(LAWS)[seed % len(LAWS)]
        low, high = np.log(LAWS[law][1])
        peak = float(np.exp(np.random.default_rng(seed).uniform(low, high)))
        return cls(("slab", "disc", "ring")[seed // len(LAWS) % 3], law, peak, seed)

    @property
    def mu(self):
        return LAWS[self.law][0]

    @property
    def mesh(self):
        if self.shape == "slab":
            mesh = qv.Mesh.voronoi(SQUARE, 1 + self.seed % 5, seed=self.seed)
            return mesh.tagged(boundaries={"right": lambda x: x[0] > 1 - 1e-9})
        if self.shape == "disc":
            return disc(3 + self.seed % 4, 10)
        return qv.Mesh.voronoi(circle(12), 12, holes=[circle(10, self.INNER)]).curved()

    @property
    def problem(self):
        if self.shape == "ring":
            return qv.Problem(self.mu, 0, {"outline": 0}, neumann={"hole0": self.peak})
        if self.shape == "disc":
            return qv.Problem(self.mu, 2 * self.peak)
        return qv.Problem(self.mu, self.peak, {"right": 0})

    def flux(self, t):
        return Formula(self.mu(_symbols.x, _symbols.t) * _symbols.t)(t.shape, {"t": t})[0]

    @cached_property
    def profile(self):
        """Points r, their weights in r, the measure at each, and |u′|."""
        start, kinks = self.INNER * (self.shape == "ring"), np.array(LAWS[self.law][2], dtype=float)
        shares = self.flux(kinks[kinks > 0]) / self.peak
        places = self.INNER / shares if self.shape == "ring" else shares
        r, weights = graded_rule([start, *np.sort(places[(start < places) & (places < 1)]), 1])
        wanted = self.peak * (self.INNER / r if self.shape == "ring" else r)
        low, high = np.full(len(r), -200.0), np.full(len(r), 20.0)
        for _ in range(64):
            middle = (low + high) / 2
            is_short = self.flux(np.exp(middle)) < wanted
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return r, weights, np.ones(len(r)) if self.shape == "slab" else 2 * np.pi * r, np.exp(low)

    def goals(self):
        """Return quantities by name, each with its true value."""
        r, weights, measure, slope = self.profile
        inner = self.INNER * (self.shape == "ring")
        within = r if self.shape == "slab" else np.pi * (r**2 - inner**2)
        outward = (lambda x, g: x[0] * g[0]) if self.shape == "slab" else ufl.dot
        return {
            "total": (qv.Integral(lambda x, u, g: u), (within * slope) @ weights),
            "moment": (
                qv.Integral(lambda x, u, g: outward(x, g)),
                -(r * measure * slope) @ weights,
            ),
            "dissipation": (
                qv.Integral(lambda x, u, g: self.mu(x, length(g)) * ufl.inner(g, g)),
                (self.flux(slope) * slope * measure) @ weights,
            ),
        }

    def run(self, max_dofs):
        """Return a run for all goals, and their true values."""
        goals = self.goals()
        quantities = {name: quantity for name, (quantity, _) in goals.items()}
        limits = {"max_dofs": max_dofs, "max_levels": 3}
        run = adapt(self.problem, self.mesh, 1 + self.seed % 4, goals=quantities, **limits)
        return run, {name: truth for name, (_, truth) in goals.items()}


def print_bars_against_truth(law):
    """Print a law's row of the table in docs/accuracy.md."""
    bars = []
    for case in map(Layered.drawn, range(12 * len(LAWS))):
        if case.law == law:
            run, truths = case.run(2000)
            bars += [
                (level.measurements[name], truths[name])
                for level, name in product(run.history, truths)
            ]
    infinite = sum(np.isinf(bar.bound) for bar, _ in bars)
    ratios = np.array(
        [bar.bound / (abs(bar.value - truth) or 1e-300) for bar, truth in bars if bar.guaranteed]
    )
    least, median, high = np.quantile(ratios, [0, 0.5, 0.9], method="higher")
    counts = f"{len(bars)} | {infinite} | {(ratios >= 1).sum()}"
    print(f"| {law} | {counts} | {least:.2f} | {median:.1f} | {high:.0f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for law in LAWS:
        print_bars_against_truth(law)
