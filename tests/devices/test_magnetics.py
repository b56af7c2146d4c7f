"""Devices whose linkage, energy, force, torque and field have closed forms."""

import pickle
from functools import cache
from math import log, pi, radians, sin, sqrt

import numpy as np
import pytest
import ufl
from matplotlib.image import imread
from scipy.integrate import quad
from scipy.optimize import brentq
from support import adapt, assert_holds, measured

import dune_quasilinear_vem as qv
from dune_quasilinear_vem.shapes import disc, rectangle, sector

MU_0 = 4e-7 * pi


def brauer(x, t):
    return 4 * ufl.exp(2 * t**2) + 400


def brauer_field(b):
    return (4 * np.exp(2 * b**2) + 400) * b


@cache
def coaxial():
    return qv.Mesh.from_shapes(
        {"air": disc(0.04), "core": sector((0.02, 0.03), 360), "wire": disc(0.01)}
    )


def test_a_wire_in_a_linear_core():
    device = qv.Magnetics(coaxial(), {"core": 50}, coils={"A": qv.Coil(3, {"wire": 10})}, depth=0.2)
    inductance = 0.2 * 100 * MU_0 / (2 * pi) * (0.25 + log(4) + 49 * log(1.5))
    goals = {
        "linkage": (device.linkage("A"), 3 * inductance),
        "energy": (device.energy(), 9 * inductance / 2),
        "in the wire": (device.energy("wire"), 0.2 * 900 * MU_0 / (16 * pi)),
        "B": (device.flux_density((0, 0.025), (-2, 0)), 50 * MU_0 * 30 / (2 * pi * 0.025)),
        "B inside": (device.flux_density((0.005, 0), (0, 1)), MU_0 * 30 * 0.005 / (2 * pi * 1e-4)),
        "mean B": (device.flux_density((0.015, 0), (0, 1), 0.004), MU_0 * 30 / (2 * pi * 0.015)),
    }
    assert_holds(device, goals, 1e-5)


def test_a_wire_in_a_saturating_core():
    device = qv.Magnetics(coaxial(), {"core": brauer}, coils={"A": qv.Coil(500, {"wire": 1})})

    def b(r):
        return brentq(lambda b: brauer_field(b) - 500 / (2 * pi * r), 0, 3, xtol=1e-14)

    energy = quad(lambda r: 2 * pi * r * (np.expm1(2 * b(r) ** 2) + 200 * b(r) ** 2), 0.02, 0.03)[0]
    linkage = MU_0 * 500 / (2 * pi) * (0.25 + log(4 / 1.5)) + quad(b, 0.02, 0.03)[0]
    goals = {"energy": (device.energy("core"), energy), "linkage": (device.linkage("A"), linkage)}
    assert_holds(device, goals, 1e-5)


def test_coils_on_overlapping_regions_add_up():
    mesh = coaxial().tagged(regions={"all": lambda x: x[0] < 1})
    coils = {"A": qv.Coil(1, {"wire": 1}), "B": qv.Coil(-1, {"all": 1})}
    device = qv.Magnetics(mesh, coils=coils)
    mutual = MU_0 / (4 * pi) * (1 - 1 / 32)
    assert_holds(device, {"B": (device.linkage("B"), mutual - MU_0 / (8 * pi))}, 1e-5)


def test_a_wire_is_pushed_from_its_image():
    """u = 0 on the rim mirrors the current, with the other sign, to the distance 1/0.4."""
    mesh = qv.Mesh.from_shapes({"air": disc(1), "wire": disc(0.1, (0.4, 0))})
    device = qv.Magnetics(mesh, coils={"A": qv.Coil(1000, {"wire": 1})}, depth=3)
    force = -3 * MU_0 * 1e6 / (2 * pi * (2.5 - 0.4))
    goals = {
        "force": (device.force("wire", (1, 1)), force / sqrt(2)),
        "torque": (device.torque("wire", centre=(0, 2)), 2 * force),
    }
    assert_holds(device, goals, 1e-5)


@pytest.mark.parametrize("degrees", [30, 200])
def test_a_magnet_turns_in_a_uniform_field(degrees):
    mesh = qv.Mesh.from_shapes({"air": disc(1), "magnet": disc(0.3)})
    remanence = {"magnet": (np.cos(radians(degrees)), sin(radians(degrees)))}
    device = qv.Magnetics(mesh, remanence=remanence, dirichlet=lambda x: 0.5 * x[1])
    torque = -pi * 0.09 / MU_0 * 0.5 * sin(radians(degrees))
    assert_holds(device, {"torque": (device.torque("magnet"), torque)}, 1e-5)


def test_a_sector_has_its_share_of_the_torque():
    """A four-pole rotor in a four-pole field. Its inner wall slides, and its sides are tied."""
    mesh = qv.Mesh.from_shapes(
        {"air": sector((0.2, 1), 90), "rotor": sector((0.2, 0.5), 90)}
    ).tagged(
        boundaries={
            "first": lambda x: x[1] < 1e-9,
            "second": lambda x: x[0] < 1e-9,
            "outer": lambda x: np.hypot(*x) > 0.9999,
            "inner": lambda x: np.hypot(*x) < 0.2001,
        }
    )
    whole = qv.Mesh.from_shapes({"air": sector((0.2, 1), 360), "rotor": sector((0.2, 0.5), 360)})
    whole = whole.tagged(
        boundaries={"outer": lambda x: np.hypot(*x) > 0.5, "inner": lambda x: np.hypot(*x) < 0.5}
    )
    torques = []
    for own, seams in ((mesh, {"antiperiodic": {"first": "second"}}), (whole, {})):
        device = qv.Magnetics(
            own,
            {"rotor": 3},
            remanence={"rotor": lambda x: (x[0], -x[1])},
            dirichlet={"outer": lambda x: x[0] ** 2 - x[1] ** 2, "inner": 0},
            **seams,
        )
        torques.append(measured(device, device.torque("rotor"), 1e-4))
        if seams:
            with pytest.raises(qv.InputError, match="touches the boundary"):
                device.force("rotor", (1, 0))
    difference = 4 * torques[0] - torques[1]
    assert abs(difference.value) <= difference.bound < 1e-3 * abs(torques[1].value)


def test_the_bore_of_a_body_is_a_part_of_it():
    """A tube with no flux through its bore lies beside a wire. Forces come in opposite pairs."""
    parts = {"air": disc(4) - disc(0.5), "tube": disc(1) - disc(0.5), "wire": disc(0.3, (2, 0))}
    mesh = qv.Mesh.from_shapes({"yoke": disc(5) - disc(4)} | parts)
    device = qv.Magnetics(mesh, {"tube": 50, "yoke": 9}, coils={"A": qv.Coil(1e3, {"wire": 1})})
    forces = [measured(device, device.force(k, (1, 0)), 1e-3) for k in ("tube", "wire", "yoke")]
    total = forces[0] + forces[1] + forces[2]
    assert abs(total.value) <= total.bound < 0.01 * min(abs(force.value) for force in forces)


def test_an_endless_solenoid_with_a_saturating_core():
    regions = {"air": rectangle((0, 0), (4, 1)), "coil": rectangle((2, 0), (3, 1))}
    mesh = qv.Mesh.from_shapes(regions | {"core": rectangle((0, 0), (1, 1))})
    field, b = brauer_field(1.6), 1.6
    coils = {"A": qv.Coil(field / 10, {"coil": 10})}
    device = qv.Magnetics(mesh, {"core": brauer}, coils=coils, axisymmetric=True, neumann=0)
    linkage = 10 * pi * (b + MU_0 * field * (3 + 1.5))
    goals = {
        "linkage": (device.linkage("A"), linkage),
        "energy": (device.energy("core"), pi * (np.expm1(2 * b**2) + 200 * b**2)),
        "B on the axis": (device.flux_density((0, 0.5), (0, 1), radius=0.3), b),
    }
    assert_holds(device, goals, 1e-5)
    # rA is a cubic in each region, and so is v.
    assert qv.certify(qv.solve(device.problem, device.mesh, 2)).relative_bound < 1e-6


def test_a_magnetised_sphere():
    """In a shell that holds the flux, its dipole field gains the uniform field of its image."""
    mesh = qv.Mesh.from_shapes({"air": sector(1, (-90, 90)), "ball": sector(0.3, (-90, 90))})
    device = qv.Magnetics(mesh, remanence={"ball": (0, 1)}, axisymmetric=True)
    moment = 0.3**3 / 3
    goals = {
        "on the axis": (device.flux_density((0, 0.6), (0, 1)), 2 * moment * (1 / 0.6**3 - 1)),
        "near it": (device.flux_density((0.1, 0.6), (1, 0)), 3 * moment * 0.06 / 0.37**2.5),
        "beside": (device.flux_density((0.8, 0), (0, 1)), -moment * (1 / 0.8**3 + 2)),
    }
    assert_holds(device, goals, 1e-4)


def test_a_magnetised_sphere_is_drawn_into_a_stronger_field():
    """The applied rA = r²z/2 has ∂B_z/∂z = 1."""
    mesh = qv.Mesh.from_shapes({"air": sector(1, (-90, 90)), "ball": sector(0.3, (-90, 90))})
    conditions = {"dirichlet": {"outline": lambda x: x[0] ** 2 * x[1] / 2}}
    device = qv.Magnetics(mesh, remanence={"ball": (0, 1)}, axisymmetric=True, **conditions)
    assert_holds(device, {"force": (device.force("ball", (0, 1)), 4 * pi / 3 * 0.027 / MU_0)}, 1e-4)


def test_a_force_is_saved_resumed_and_pickled(tmp_path):
    mesh = qv.Mesh.from_shapes({"air": disc(1), "wire": disc(0.1, (0.4, 0))})
    device = pickle.loads(pickle.dumps(qv.Magnetics(mesh, coils={"A": qv.Coil(1e3, {"wire": 1})})))
    force = pickle.loads(pickle.dumps(device.force("wire", (1, 0))))
    options = {"output": tmp_path / "run", "resume": True, "order": 2}
    first = adapt(device.problem, device.mesh, accuracy=1e-2, goals={"F": force}, **options)
    second = adapt(device.problem, device.mesh, accuracy=1e-5, goals={"F": force}, **options)
    assert second.history[0].measurements == first.history[0].measurements
    assert second.measurements["F"].value == pytest.approx(-0.2 / 2.1, rel=1e-5)
    with pytest.raises(qv.InputError, match="another problem"):
        adapt(device.problem, device.mesh, goals={"F": device.force("wire", (0, 1))}, **options)


def test_the_colours_are_not_swamped_by_corners(tmp_path):
    frame = rectangle((-2, -2), (2, 2)) - rectangle((-1, -1), (1, 1))
    mesh = qv.Mesh.from_shapes({"air": disc(20), "iron": frame, "wire": disc(0.5)})
    device = qv.Magnetics(mesh, {"iron": 1000}, coils={"A": qv.Coil(1e4, {"wire": 1})})
    solution = adapt(device.problem, device.mesh, accuracy=1e-3).solution
    (ax,) = device.plot(solution, tmp_path / "b.png").axes
    at_corner = np.linalg.norm(solution.gradient((1.00001, 1.00001)))
    assert 1 < ax.collections[0].get_clim()[1] < 4 < at_corner
    assert 2 < ax.get_xlim()[1] < 4
    assert imread(tmp_path / "b.png").std() > 0.05


def test_a_linkage_that_depends_on_a_free_constant_is_warned_of():
    device = qv.Magnetics(coaxial(), coils={"A": qv.Coil(0, {"wire": 1})}, neumann=0)
    with pytest.warns(qv.DataWarning, match="free constant"):
        device.linkage("A")


def touching():
    regions = {"air": disc(3), "yoke": disc(1), "pole": rectangle((1, -1), (2, 1))}
    return qv.Magnetics(qv.Mesh.from_shapes(regions), {"yoke": 100, "pole": brauer})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: touching().force("pole", (1, 0)), r"'pole' touches 'yoke' at \(1, "),
        (lambda: touching().force(["air", "pole", "yoke"], (1, 0)), "the boundary 'outline'"),
        (lambda: touching().force("poles", (1, 0)), "Did you mean 'pole'"),
        (lambda: touching().force(["pole", "yoke"], (0, 0)), "direction must not be"),
        (lambda: touching().linkage("A"), "unknown coil"),
        (lambda: touching().flux_density((1.5, 0), (1, 0)), "give `radius`"),
        (lambda: touching().flux_density((5, 0), (1, 0)), "outside the domain"),
        (lambda: qv.Magnetics(coaxial(), {"core": -1}), "relative permeability"),
        (lambda: qv.Magnetics(coaxial(), {"iron": 2}), "unknown region 'iron'"),
        (lambda: qv.Magnetics(coaxial(), remanence={"core": 1.2}), r"pair \(Bx, By\)"),
        (lambda: qv.Magnetics(coaxial(), coils={"A": 3}), "must be a Coil"),
        (lambda: qv.Magnetics(coaxial(), f=1), "unknown argument 'f'"),
        (lambda: qv.Magnetics(coaxial(), axisymmetric=True), r"the mesh reaches \(-0.04"),
        (lambda: qv.Magnetics(coaxial(), axisymmetric=True, depth=2), "no depth"),
        (lambda: qv.Magnetics(qv.Mesh.rectangle(1, 1), axisymmetric=True).torque("a"), "no torque"),
        (lambda: qv.Coil(1, {}), "turns needs a region"),
        (lambda: qv.Coil("1", {"a": 1}), "current must be a finite number"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(qv.InputError, match=message):
        make()
