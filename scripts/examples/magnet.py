"""A wire drives an iron ring with an air gap into saturation."""

from pathlib import Path

import numpy as np

import dune_quasilinear_vem as qv
from dune_quasilinear_vem import shapes
from ufl_models import laws

b, h = np.loadtxt(Path(__file__).with_name("iron.csv"), delimiter=",", skiprows=1, unpack=True)
ring = shapes.disc(0.03) - shapes.disc(0.02)
cut = shapes.rectangle((0.01, -0.001), (0.04, 0.001))
regions = {"air": shapes.disc(0.06), "iron": ring - cut, "wire": shapes.disc(0.008)}
mesh = qv.Mesh.from_shapes(regions)

for current in (500, 2000, 8000):
    coils = {"wire": qv.Coil(current, {"wire": 1})}
    device = qv.Magnetics(mesh, {"iron": laws.bh_curve(b, h)}, coils=coils)
    in_gap = device.flux_density((0.025, 0), direction=(0, 1))
    run = qv.adapt(device.problem, device.mesh, accuracy=1e-3, goals={"B": in_gap}, verbose=False)
    print(f"{current:5} A: {run.measurements['B']} T in the gap")

device.plot(run.solution, "magnet.png")
