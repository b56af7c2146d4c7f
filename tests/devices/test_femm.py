"""FEMM's models: small ones with closed forms, and files that xfemm wrote and solved."""

import re
from cmath import rect
from math import cos, log, pi, radians, sin

import numpy as np
import pytest
from fem_files import Model
from matplotlib.image import imread
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from support import COMMAND, DATA, adapt, assert_holds, measured, run, succeed

import dune_quasilinear_vem as qv

MU_0 = 4e-7 * pi
FILES = DATA / "femm"


def wire(centre=0j, **head):
    """Ten turns of 3 A and the radius 1, in a shell of radius 4 that has the default label."""
    model = Model(**head)
    zero = model.add("Bdry", "zero", BdryType=0)
    model.circle(4, (zero, zero))
    model.circle(1, centre=centre, group=2)
    copper = model.add("Block", "Kupferdraht ø1 µ€", LamType=3, Mu_x=9, Sigma=58)
    circuit = model.add("Circuit", "A", TotalAmps_re=3, CircuitType=1)
    model.label(centre, copper, circuit, group=2, turns=10)
    model.label(9j, model.air, flags=2)
    return model


def wire_linkage(depth):
    return depth * 300 * MU_0 / (2 * pi) * (0.25 + log(4))


@pytest.mark.parametrize(
    ("unit", "metres"),
    [
        *{"inches": 0.0254, "millimeters": 1e-3, "centimeters": 1e-2, "meters": 1}.items(),
        *{"mils": 2.54e-5, "microns": 1e-6}.items(),
    ],
)
def test_each_unit_of_length(tmp_path, unit, metres):
    device = qv.Magnetics.read(wire(LengthUnits=unit, Depth=7).saved(tmp_path))
    assert device.mesh.areas.sum() == pytest.approx(16 * pi * metres**2)
    assert_holds(device, {"linkage": (device.linkage("A"), wire_linkage(7 * metres))}, 1e-5)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_windows_line_ends_and_code_pages(tmp_path, encoding):
    (tmp_path / "M.FEM").write_bytes(wire().text.replace("\n", "\r\n").encode(encoding))
    regions = qv.Magnetics.read(tmp_path / "M.FEM").mesh.regions
    assert {"Kupferdraht ø1 µ€", "air", "group 0", "group 2"} <= regions.keys()


def test_currents_and_moved_groups(tmp_path):
    moves = {"shift": {2: (0, 2)}, "rotate": {"group 2": 33}}
    device = qv.Magnetics.read(wire().saved(tmp_path), currents={"A": 100}, **moves)
    assert device.currents == {"A": 100}
    assert_holds(device, {"F": (device.force("group 2", (0, 1)), -0.2 / (8 - 2))}, 1e-5)


def test_a_hole_has_no_tangential_field(tmp_path):
    model = wire()
    model.circle(0.5)
    model.tables["Holes"].append((0, 0, 0))
    model.tables["BlockLabels"][0] = (0.7, *model.tables["BlockLabels"][0][1:])
    device = qv.Magnetics.read(model.saved(tmp_path))
    inside = (1 - 0.5**4) / 4 - 0.25 * 0.75 + 0.5**4 * log(2)
    linkage = 300 * MU_0 / (2 * pi) * (log(4) + inside / 0.75**2)
    assert_holds(device, {"linkage": (device.linkage("A"), linkage)}, 1e-5)


def test_a_mixed_boundary(tmp_path):
    model = wire()
    model.lists["Bdry"].clear()
    model.add("Bdry", "leaky", BdryType=2, c0=1e5, c1=0.5)
    device = qv.Magnetics.read(model.saved(tmp_path))
    at_rim = (30 / (8 * pi) - 0.5) / 1e5
    assert_holds(device, {"linkage": (device.linkage("A"), wire_linkage(1) + 10 * at_rim)}, 1e-5)


def open_magnet(direction, far_radius=2, **material):
    """A round magnet in open space. Its own field is H = −B/μ₀ there, whatever its curve."""
    model = Model()
    rims = [model.add("Bdry", name, BdryType=4) for name in ("top", "bottom")]
    model.circle(2, rims)
    model.circle(far_radius, rims, centre=4.5)
    model.circle(1, group=1)
    model.label(0j, model.add("Block", "magnet", **material), direction=direction, group=1)
    model.label(1.5j, model.air)
    model.label(4.5 + 0j, model.air)
    return model


@pytest.mark.parametrize(("direction", "far_radius"), [(30, 2), ("atan2(1, 3^0.5)*180/PI", 0.4)])
def test_a_linear_magnet_in_open_space(tmp_path, direction, far_radius):
    model = open_magnet(direction, far_radius, Mu_x=2, Mu_y=2, LamFill=0.5, H_c=8e5)
    device = qv.Magnetics.read(model.saved(tmp_path), rotate={1: 15})
    b = 8e5 * MU_0 / (1 + 1 / 1.5)
    goals = {
        "B": (device.flux_density((0.2, 0), (1, 1)), b),
        "energy": (device.energy("magnet"), pi * 1.5 * b**2 / (2 * MU_0)),
    }
    assert_holds(device, goals, 1e-5)


def test_a_nonlinear_magnet_has_a_fixed_term_in_its_field(tmp_path):
    curve = [(0, 0), (0.1, 5e3), (0.3, 4e4), (0.6, 1.5e5), (0.9, 3e5)]
    device = qv.Magnetics.read(open_magnet(90, curve=curve, H_c=3e5).saved(tmp_path))
    h = CubicSpline(*np.transpose(curve), bc_type="natural")
    b = brentq(lambda b: h(b) - 3e5 + b / MU_0, 0, 1, xtol=1e-15)
    goals = {
        "B": (device.flux_density((0, 0), (0, 1), radius=0.9), b),
        "energy": (device.energy("magnet"), pi * (h.integrate(0.9, b) + 3e5 * (0.9 - b))),
    }
    solution = assert_holds(device, goals, 1e-5).solution
    for own in (solution, solution.original):
        np.testing.assert_allclose(own.flux((0.1, 0.2)), [b / MU_0, 0], atol=1e3)

    low, high = solution.energy
    assert low <= pi * (b**2 / (2 * MU_0) + h.integrate(0, b) - 3e5 * b) <= high


def test_a_halbach_ring_by_its_formula(tmp_path):
    model = open_magnet(0, H_c=1 / MU_0)
    model.circle(0.5)
    model.tables["BlockLabels"].pop(0)
    model.label(0.7j, 2, direction="2*theta + 90 -- outward at the top")
    model.label(0j, model.air)
    device = qv.Magnetics.read(model.saved(tmp_path))
    assert_holds(device, {"B": (device.flux_density((0, 0), (0, -1)), log(2))}, 1e-5)


@pytest.mark.parametrize("outer", [2, 0.3])
def test_a_sphere_in_axisymmetric_open_space(tmp_path, outer):
    model = Model(ProblemType="axisymmetric", extZo=2 + outer, extRo=outer, extRi=2)
    rim, far = model.add("Bdry", "rim", BdryType=4), (2 + outer) * 1j
    model.arc(2, -90, 90, rim)
    model.arc(outer, -90, 90, rim, centre=far)
    model.arc(1, -90, 90)
    for a, b in ((-2j, -1j), (-1j, 1j), (1j, 2j), (2j, far + outer * 1j)):
        model.segment(a, b)
    model.label(0.5 + 0j, model.add("Block", "magnet", H_c=1 / MU_0), direction=90)
    model.label(1.5 + 0j, model.air)
    model.label(far + outer / 2, model.air, flags=1)
    device = qv.Magnetics.read(model.saved(tmp_path))
    goals = {
        "B": (device.flux_density((0, 1.5), (0, 1)), 2 / 3 / 1.5**3),
        "energy": (device.energy(), 2 * pi / 9 / MU_0),
    }
    assert_holds(device, goals, 1e-4)


def machine(span, kind, inner=0, outer=0):
    """A round magnet inside an air gap, in a uniform field of 0.5 T."""
    model = Model(Coordinates="cartesian")
    gap = model.add("Bdry", "gap", BdryType=kind, innerangle=inner, outerangle=outer)
    applied = model.add("Bdry", "applied", BdryType=0, A_2=0.5)
    for radius, boundary in ((0.3, 0), (0.5, gap), (0.55, gap), (1, applied)):
        for first in range(0, span, 90):
            model.arc(radius, first, first + 90, boundary)
    for low, high in ((0, 0.3), (0.3, 0.5), (0.55, 1)) * (span < 360):
        side = model.add("Bdry", f"side {low}", BdryType=5)
        for turn in (1, rect(1, radians(span))):
            model.segment(low * turn + 0j, high * turn + 0j, side)
    model.label(0.1j, model.add("Block", "magnet", H_c=1 / MU_0))
    model.label(0.4j, model.air)
    model.label(0.8j, model.air)
    return model


@pytest.mark.parametrize(
    ("span", "kind", "inner", "outer", "more"),
    [(360, 6, 50, 20, 0), (180, 7, 3, 0, 0), (180, 7, 0, -40, 20), (180, 7, 250, 0, 0)],
)
def test_an_air_gap_turns_the_inside(tmp_path, span, kind, inner, outer, more):
    device = qv.Magnetics.read(
        machine(span, kind, inner, outer).saved(tmp_path), rotate={"gap": more}
    )
    torque = -pi * 0.09 / MU_0 * 0.5 * sin(radians(inner - outer + more)) * span / 360
    goals = {name: (device.torque(name), torque) for name in ("inside gap", "magnet")}
    assert_holds(device, goals, 1e-4)


def test_a_prescribed_potential_in_polar_coordinates(tmp_path):
    model = Model(Coordinates="polar", LengthUnits="centimeters")
    given = model.add("Bdry", "given", A_0=1, A_2=0.01, Phi=60)
    model.segment(1 + 0j, 2 + 0j, given)
    model.segment(1j, 2j, given)
    model.arc(1, 0, 90)
    model.arc(2, 0, 90)
    model.label(1 + 1j, model.air)
    device = qv.Magnetics.read(model.saved(tmp_path))
    found = measured(device, qv.Value((0.01, 0.01)), 1e-6)
    assert abs(found.value - 1.45 * cos(pi / 3)) <= found.bound


RELAY = {"winding": 6.40748e-4, "bars": 1.14120e-5}
SOLENOID = {"coil": 0.0359122, "ring": 2.22142e-5}


@pytest.mark.parametrize(
    ("name", "linkages", "point", "potential", "energy", "force"),
    [
        # From xfemm, on the fine meshes of models.lua.
        ("relay.fem", RELAY, (0.001, -0.015), -3.9566e-5, 0.100595, -3.0162),
        ("solenoid.fem", SOLENOID, (0.03, 0.02), 2.63344e-5 / (2 * pi), 0.129921, -3.5646),
        ("solenoid.ans", SOLENOID, (0.03, 0.02), 2.63344e-5 / (2 * pi), 0.129921, -3.5646),
    ],
)
@pytest.mark.filterwarnings("ignore:the solution reaches")
def test_files_that_xfemm_wrote(name, linkages, point, potential, energy, force):
    device = qv.Magnetics.read(FILES / name)
    goals = {coil: device.linkage(coil) for coil in device.currents}
    goals |= {"energy": device.energy(), "force": device.force("group 1", (0, 1))}
    done = adapt(device.problem, device.mesh, accuracy=2e-3, goals=goals)
    assert all(found.guaranteed for found in done.measurements.values())
    values = {goal: found.value for goal, found in done.measurements.items()}
    assert values == pytest.approx(linkages | {"energy": energy, "force": force}, rel=5e-3)
    assert done.solution(point) == pytest.approx(potential, rel=5e-3)


def test_the_command(tmp_path):
    path = wire(Depth=2, centre=1.2 + 1.6j).saved(tmp_path)
    options = ["--accuracy", "1e-3", "--force", "2", "--torque", "2"]
    output = succeed([*COMMAND, "solve", path, *options])
    value, bound = map(float, re.search(r"^linkage of A = (\S+) ± (\S+) Wb", output, re.M).groups())
    image = 600 * MU_0 / (2 * pi) * log(1 - 4 / 16)
    assert abs(value - wire_linkage(2) - image) <= bound < 1.1e-3 * value
    for line in ("energy = .* J", "torque on group 2 = .* N·m", "y force on group 2 = .* N"):
        assert re.search(f"^{line}$", output, re.M)
    assert imread(tmp_path / "model-results" / "flux_density.png").std() > 0.05
    again = succeed([*COMMAND, "solve", path, *options, "--resume"])
    assert again.splitlines()[-5:] == output.splitlines()[-5:]
    refused = run([*COMMAND, "solve", path, "--force", "0"])
    assert refused.returncode == 2
    assert "the body 'group 0' touches" in refused.stderr


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[Frequency] = 0", "[Frequency] = 50", "line 2: the frequency is 50 Hz"),
        ("[Format] = 4.0", "[Format] = 1", "line 1: format 1"),
        ("meters", "furlongs", "line 3: 'furlongs' is none of"),
        ("[Depth] = 1", "[Depth] = 1,5", "line 4: a number is needed"),
        ("[Depth] = 1", '[PrevType] = 1\n[PrevSoln] = "a.ans"', "previous solution"),
        ("[Depth] = 1", "[ProblemType] = axisymmetric", "negative r"),
        ("<LamType> = 3", "<LamType> = 0", "has two permeabilities.*anisotropy"),
        ("<LamType> = 3", "<LamType> = 1\n<LamFill> = 0.9", "laminated on edge.*anisotropy"),
        ("<LamType> = 3", "<BHPoints> = 2\n0 0\n0 5", "B does not grow"),
        ("<LamType> = 3", "<BHPoints> = 2\n1 1\n2 5", r"must rise from \(0, 0\)"),
        ("<EndBdry>\n", "", "line 6: 1 entries are announced"),
        ("[NumPoints] = 4", "[NumPoints] = 5", "entries are announced"),
        ("[NumPoints] = 4", "[NumPoints] = 3", "stands where a key"),
        ("0\t1\t180", "0\t9\t180", "a point's index is 9, but must be from 0 to 3"),
        ("0\t1\t180", "0\t1\t400", "an arc must turn"),
        ("<BdryType> = 0", "<BdryType> = 6", "two concentric circles"),
        ("1\t2\n", "1\t0\n", r"the region around \(.*\) m has no label"),
        ("0.0\t9.0\t1", "0.0\t0.5\t1", "shares its region with the one of line"),
        ("0.0\t0.0\t2", "0.0\t0.0\t0", "the label has no material"),
        ("[NumBlockLabels]", "[Solution]", r"\[NumBlockLabels\] is missing"),
    ],
)
def test_a_broken_model_gets_its_line_or_its_place(tmp_path, old, new, message):
    assert old in wire().text
    (tmp_path / "broken.fem").write_text(wire().text.replace(old, new))
    with pytest.raises(qv.InputError, match=f"broken.fem: .*{message}"):
        qv.Magnetics.read(tmp_path / "broken.fem")


def test_what_cannot_be_stated_is_refused_by_name(tmp_path):
    def refusal(model, **options):
        with pytest.raises(qv.InputError) as caught:
            qv.Magnetics.read(model.saved(tmp_path), **options)
        return str(caught.value)

    for values, message in (({"I_re": 1}, "point current"), ({"A_re": 1}, "single point")):
        model = wire()
        model.point(2j, model.add("Point", "pin", **values))
        assert message in refusal(model)
    marker = tmp_path / "ran"
    assert "magnetisation" in refusal(open_magnet(f"execute('touch {marker}')", H_c=1))
    assert not marker.exists()
    assert "unknown circuit 'B'" in refusal(wire(), currents={"B": 1})
    assert "unknown group '7'" in refusal(wire(), rotate={7: 1})
    with pytest.raises(qv.InputError, match="format for heat flow"):
        qv.Magnetics.read(tmp_path / "model.feh")
