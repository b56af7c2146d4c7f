"""The torque of a four-pole motor with surface magnets, over the rotor's angle."""

from pathlib import Path

import numpy as np
from matplotlib import pyplot
from ufl import dot, sqrt

import dune_quasilinear_vem as qv
from dune_quasilinear_vem.shapes import disc, sector
from ufl_models import laws

b, h = np.loadtxt(Path(__file__).with_name("iron.csv"), delimiter=",", skiprows=1, unpack=True)
materials = {"stator": laws.bh_curve(b, h), "rotor": laws.bh_curve(b, h), "N": 1.05, "S": 1.05}
remanence = {"N": lambda x: 1.2 * x / sqrt(dot(x, x)), "S": lambda x: -1.2 * x / sqrt(dot(x, x))}
coils = {"phase": qv.Coil(12, {"go": 100, "back": -100})}
slots = sector((0.028, 0.039), (48, 72)) | sector((0.028, 0.039), (228, 252))
openings = sector((0.025, 0.028), (56, 64)) | sector((0.025, 0.028), (236, 244))
magnets = sector((0.02, 0.024), (10, 80)) | sector((0.02, 0.024), (190, 260))
fixed = {"stator": disc(0.045), "air": disc(0.026) | openings | openings.rotated(90)}
fixed |= {"go": slots, "back": slots.rotated(90), "rotor": disc(0.02)}

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
for angle in range(0, 91, 9):
    poles = {"N": magnets.rotated(angle), "S": magnets.rotated(angle + 90)}
    mesh = qv.Mesh.from_shapes(fixed | poles)
    motor = qv.Magnetics(mesh, materials, coils=coils, remanence=remanence, depth=0.05)
    goals = {"torque": motor.torque(["rotor", "N", "S"])}
    run = qv.adapt(motor.problem, motor.mesh, accuracy=0.03, goals=goals, verbose=False)
    print(f"{angle:2}°: torque {(torque := run.measurements['torque'])} N·m")
    right.errorbar(angle, torque.value, torque.bound, fmt=".", capsize=4, color="navy")
right.set(xlabel="rotor angle (degrees)", ylabel="torque (N·m)")
motor.plot(run.solution, "motor.png", ax=left)
