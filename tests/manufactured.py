"""Random problems with exact solutions, and the truth about an approximation of one."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import ufl
from numpy.polynomial.legendre import leggauss
from support import SQUARE, U_SHAPE

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._base.arrays import as_xy
from dune_quasilinear_vem._formulas.formula import values_at
from ufl_models import _symbols

# μ, and φ = ∫ μ t dt.
LAWS = [
    (lambda x, t: 3, lambda x, t: 1.5 * t**2),
    (lambda x, t: 2 + 1 / (1 + t**2), lambda x, t: t**2 + ufl.ln(1 + t**2) / 2),
    (lambda x, t: 1 + ufl.exp(-(t**2)), lambda x, t: (t**2 + 1 - ufl.exp(-(t**2))) / 2),
    (lambda x, t: 1 + (1.1 + x[0]) * t**2, lambda x, t: t**2 / 2 + (1.1 + x[0]) * t**4 / 4),
    (
        lambda x, t: 0.1 + 50 * (1 + t**2) ** -0.4,
        lambda x, t: 0.05 * t**2 + 50 / 1.2 * ((1 + t**2) ** 0.6 - 1),
    ),
    (lambda x, t: ufl.exp(3 * x[0] * x[1]), lambda x, t: ufl.exp(3 * x[0] * x[1]) * t**2 / 2),
]
# Each side's outward normal, and the point at s along it.
SIDES = {
    "left": ((-1, 0), lambda s: 1j * s),
    "right": ((1, 0), lambda s: 1 + 1j * s),
    "bottom": ((0, -1), lambda s: s + 0j),
    "top": ((0, 1), lambda s: s + 1j),
}


def norm(vector):
    return ufl.sqrt(ufl.inner(vector, vector))


def square_mesh(random):
    third = np.array(U_SHAPE) / 3
    mesh = [
        lambda: qv.Mesh(SQUARE, [range(4)]),
        lambda: qv.Mesh(third, [range(8), [4, 3, 6, 5]]),
        lambda: qv.Mesh.voronoi(SQUARE, random.integers(2, 12), seed=random.integers(99)),
        lambda: qv.Mesh.rectangle(*random.integers(1, 4, 2)),
    ][random.integers(4)]()
    for _ in range(random.integers(3)):
        mesh = mesh.refined(random.random(len(mesh)) < 0.3)
    return mesh.tagged(
        boundaries={
            k: lambda x, n=n: n[0] * (x[0] - 0.5) + n[1] * (x[1] - 0.5) > 0.5 - 1e-9
            for k, (n, _) in SIDES.items()
        }
    )


@dataclass
class Case:
    mesh: qv.Mesh
    order: int
    law: tuple
    exact: object
    kinds: dict

    @classmethod
    def drawn(cls, seed):
        random = np.random.default_rng(seed)
        a, b, c, d = map(float, random.uniform(-3, 3, 4))

        def exact(x):
            return ufl.sin(a * x[0] + b * x[1] + c) + d * x[0] * ufl.exp(x[1]) / 3

        kinds = dict(zip(SIDES, random.choice(["dirichlet", "neumann", "robin"], 4), strict=True))
        if set(kinds.values()) == {"neumann"}:
            kinds["top"] = "robin"
        return cls(
            square_mesh(random), seed % 6 + 1, LAWS[random.integers(len(LAWS))], exact, kinds
        )

    def flux(self, x):
        gradient = ufl.grad(self.exact(x))
        return self.law[0](x, norm(gradient)) * gradient

    def alpha(self, name, x):
        """On the top it vanishes at one end."""
        return 0 if self.kinds[name] != "robin" else x[0] ** 4 if name == "top" else 1 + x[1]

    def g(self, name, x):
        return ufl.dot(self.flux(x), ufl.as_vector(SIDES[name][0])) + self.alpha(
            name, x
        ) * self.exact(x)

    @property
    def problem(self):
        conditions = {"dirichlet": {}, "neumann": {}, "robin": {}}
        for name, kind in self.kinds.items():
            data = {"dirichlet": self.exact, "neumann": partial(self.g, name)}
            conditions[kind][name] = data.get(
                kind, (partial(self.alpha, name), partial(self.g, name))
            )
        return qv.Problem(self.law[0], exact=self.exact, **conditions)

    def along(self, name, function):
        """Integrate `function(points)` over a side, on panels that end at the vertices."""
        ends = np.unique(np.append(np.linspace(0, 1, 33), self.mesh.vertices.ravel().clip(0, 1)))
        s, weights = leggauss(12)
        points = SIDES[name][1]((ends[:-1, None] + np.diff(ends)[:, None] * (s + 1) / 2).ravel())
        return function(points) @ np.outer(np.diff(ends), weights / 2).ravel()

    def on_side(self, name, expression):
        return self.along(name, partial(values_at, ufl.as_ufl(expression)))

    def energy_error(self, certified):
        phi, x = self.law[1], _symbols.x
        exact = ufl.grad(self.exact(x))
        excess = certified.integrate(
            lambda x, u, g: phi(x, norm(g)) - phi(x, norm(exact)) - ufl.dot(self.flux(x), g - exact)
        )
        for name in SIDES:
            alpha = ufl.as_ufl(self.alpha(name, x))
            excess += self.along(
                name,
                lambda p, alpha=alpha: (
                    values_at(alpha, p)
                    * (certified(as_xy(p)) - values_at(self.exact(x), p)) ** 2
                    / 2
                ),
            )
        return np.sqrt(2 * max(excess, 0))

    def inside(self, expression):
        s, weights = leggauss(150)
        points = ((s[:, None] + 1) + 1j * (s + 1)) / 2
        return weights @ values_at(ufl.as_ufl(expression), points) @ weights / 4

    @property
    def energy(self):
        x, u = _symbols.x, self.exact(_symbols.x)
        total = self.inside(self.law[1](x, norm(ufl.grad(u))) + ufl.div(self.flux(x)) * u)
        for name in (name for name, kind in self.kinds.items() if kind != "dirichlet"):
            total += self.on_side(name, self.alpha(name, x) * u**2 / 2 - self.g(name, x) * u)
        return total
