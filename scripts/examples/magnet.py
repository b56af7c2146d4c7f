"""A wire drives an iron ring with an air gap into saturation.

u is the vector potential A_z, so t = |∇u| is the flux density B, and the flux μ·t is the field H.
"""

from math import pi
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot

import dune_quasilinear_vem as qv
from ufl_models import laws

mesh = qv.Mesh.read(Path(__file__).with_name("magnet.msh")).curved()
b, h = np.loadtxt(Path(__file__).with_name("iron.csv"), delimiter=",", skiprows=1, unpack=True)
vacuum = 1 / (4e-7 * pi)
reluctivity: dict[str, Any] = {"iron": laws.bh_curve(b, h), "air": vacuum, "wire": vacuum}
wire_area = float(mesh.areas[mesh.regions["wire"]].sum())
in_gap = qv.Mean(lambda x, u, grad_u: -grad_u[0], near=(0.025, 0), radius=0.001)

for current in (500, 2000, 8000):  # A
    problem = qv.Problem(reluctivity, f={"wire": current / wire_area}, dirichlet={"outside": 0})
    run = qv.adapt(problem, mesh, accuracy=1e-3, goals={"B": in_gap}, verbose=False)
    print(f"{current:5} A: {run.measurements['B']} T in the gap")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
run.solution.mesh.plot(ax=left)
run.solution.plot(ax=right, field="gradient", edges=False, contours=14)
left.set_title("the adapted mesh")
right.set_title(f"flux density (T) at {current} A")
figure.savefig("magnet.png")
