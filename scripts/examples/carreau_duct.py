"""The flow rate of a shear-thinning fluid along a square duct."""

from typing import Any

from matplotlib import pyplot

import dune_quasilinear_vem as qv
from ufl_models import laws

viscosity = laws.carreau(k0=10, k_inf=0.01, relaxation=2, n=0.4)  # Pa·s, Pa·s, s
pressure_gradient = 4000  # Pa/m
duct = qv.Mesh.voronoi([(0, 0), (0.02, 0), (0.02, 0.02), (0, 0.02)], cells=30)  # m

# u is the velocity along the duct, and 0 at the wall.
problem = qv.Problem(viscosity, f=pressure_gradient)
goals: dict[str, Any] = {
    "flow rate": qv.Integral(lambda x, u, grad_u: 1e6 * u),
    "velocity": qv.Mean(lambda x, u, grad_u: u, near=(0.01, 0.01), radius=0.002),
}
run = qv.adapt(problem, duct, accuracy=1e-6, goals=goals, verbose=False)
print(f"flow rate: {run.measurements['flow rate']} ml/s")
print(f"velocity about the axis: {run.measurements['velocity']} m/s")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
run.solution.plot(ax=left)
run.solution.plot(ax=right, field="gradient", edges=False)
left.set(title="velocity (m/s)", xticks=[0, 0.01, 0.02], yticks=[0, 0.01, 0.02])
right.set(title="shear rate (1/s)", xticks=[0, 0.01, 0.02], yticks=[0, 0.01, 0.02])
figure.savefig("carreau_duct.png")
