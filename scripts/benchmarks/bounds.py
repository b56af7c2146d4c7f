"""The certificate and the paper's estimate, against the true errors on the paper's 18 settings."""

import math
from typing import Any

from ufl import dot, exp, grad, ln

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._api.wrapping import unwrap
from dune_quasilinear_vem._cli.paper import first_mesh
from ufl_models import paper

# φ of each problem's law, and the law itself, as functions of t².
_LAWS: dict[int, Any] = {
    1: (lambda s: s + ln(1 + s) / 2, lambda s: 2 + 1 / (1 + s)),
    2: (lambda s: (s - exp(-s)) / 2, lambda s: 1 + exp(-s)),
}


def energy_error(number: int, certified: qv.Certified) -> float:
    """Return √(2 (J(v) − J(u))), from the exact gradient."""
    (phi, mu), model = _LAWS[min(number, 2)], unwrap(qv.Problem, paper.problem(number))
    assert model.exact is not None
    exact = grad(model.exact.u)
    s = dot(exact, exact)
    excess = certified.integrate(
        lambda x, u, g: phi(dot(g, g)) - phi(s) - mu(s) * dot(exact, g - exact)
    )
    return math.sqrt(2 * excess)


def ratios(
    number: int, mesh: str, order: int, dofs: int
) -> list[tuple[float, float, float, float]]:
    """Return some ratios on each of three late levels of the paper's run.

    They are the estimate and both ends of `original_error` over the error, and the bound over the
    energy error.
    """
    run = qv.adapt(
        paper.problem(number), first_mesh(number, mesh), order, max_dofs=dofs, verbose=False
    )
    rows = []
    for level in run.history[-9::4]:
        certified = qv.certify(level.solution)
        if not (certified.guaranteed and certified.original_error and level.error):
            raise RuntimeError(f"the bound is not guaranteed: {certified.caveats}")
        error = level.error
        lower, upper = certified.original_error
        rows.append(
            (
                level.estimate / error,
                lower / error,
                upper / error,
                certified.bound / energy_error(number, certified),
            )
        )
    return rows
