"""A soap film on a bent wire: the surface of least area over a disc."""

import numpy as np
from ufl import inner, sqrt

import dune_quasilinear_vem as qv
from ufl_models import laws

angles = np.linspace(0, 2 * np.pi, 48, endpoint=False)
disc = qv.Mesh.voronoi(np.column_stack([np.cos(angles), np.sin(angles)]), cells=60).curved()

# The wire rises and falls three times on its way round.
problem = qv.Problem(
    laws.minimal_surface(), dirichlet=lambda x: 0.3 * (x[0] ** 3 - 3 * x[0] * x[1] ** 2)
)
area = qv.Integral(lambda x, u, grad_u: sqrt(1 + inner(grad_u, grad_u)))
run = qv.adapt(problem, disc, accuracy=1e-6, goals={"area": area}, verbose=False)
print(f"area of the film: {run.measurements['area']}, over a flat area of {disc.areas.sum():.4f}")
run.solution.plot("soap_film.png")
