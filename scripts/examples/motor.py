"""One pole of a four-pole motor with surface magnets: its torque and its flux linkage.

u is the vector potential A_z, so B = (∂u/∂y, −∂u/∂x).
"""

from math import pi
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot
from ufl import sqrt

import dune_quasilinear_vem as qv
from ufl_models import laws

POLES, LENGTH, TURNS, CURRENT = 4, 0.05, 50, 12  # length in m, turns in each slot, current in A
REMANENCE, GAP = 1.2, 0.002  # T, m
VACUUM = 1 / (4e-7 * pi)

mesh = qv.Mesh.read(Path(__file__).with_name("motor.msh"), curved=True).curved()
b, h = np.loadtxt(Path(__file__).with_name("iron.csv"), delimiter=",", skiprows=1, unpack=True)


def radius(x: Any) -> Any:
    """Return the distance from the axis."""
    return sqrt(x[0] ** 2 + x[1] ** 2)


def torque_density(x: Any, u: Any, grad_u: Any) -> Any:
    """Return r B_r B_φ/μ₀ over the gap's width: Maxwell's stress, averaged over the gap."""
    radial, around = x[0] * grad_u[1] - x[1] * grad_u[0], -x[0] * grad_u[0] - x[1] * grad_u[1]
    return POLES * LENGTH * VACUUM / GAP * radial * around / radius(x)


materials: dict[str, Any] = {"iron": laws.bh_curve(b, h), "magnet": VACUUM / 1.05}
problem = qv.Problem(
    mu=materials | dict.fromkeys(("gap", "slot", "air"), VACUUM),
    f={"slot": TURNS * CURRENT / float(mesh.areas[mesh.regions["slot"]].sum())},
    dirichlet={"outside": 0},
    # A remanence (Bx, By), here a radial one, is the offset (−By, Bx).
    offset={"magnet": lambda x: (-REMANENCE * x[1] / radius(x), REMANENCE * x[0] / radius(x))},
    antiperiodic={"first": "second"},
)
goals: dict[str, Any] = {
    "torque": qv.Integral(torque_density, region="gap"),
    "linkage": qv.Mean(lambda x, u, grad_u: POLES * LENGTH * TURNS * u, region="slot"),
}
run = qv.adapt(problem, mesh, accuracy=1e-3, goals=goals, verbose=False)
print(f"torque: {run.measurements['torque']} N·m")
print(f"flux linkage: {run.measurements['linkage']} Wb")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
run.solution.mesh.plot(ax=left)
run.solution.plot(ax=right, field="gradient", edges=False, contours=18)
right.collections[0].set_clim(0, 2.2)  # the corners are singular
left.set_title("the adapted mesh")
right.set_title("flux density (T) and flux lines")
figure.savefig("motor.png")
