"""Meshes of drawings have the right areas and regions, and never fold."""

import signal
import sys
from math import acos, pi, sqrt

import gmsh
import numpy as np
import pytest
from support import adapt, assert_same_mesh, succeed

import dune_quasilinear_vem as qv
from dune_quasilinear_vem.shapes import disc, polygon, rectangle, sector

LENS = 2 * acos(0.5) - sqrt(3) / 2  # of two unit discs whose centres are 1 apart


def areas(mesh):
    return {name: mesh.areas[own].sum() for name, own in mesh.regions.items()}


def gapped_ring(scale=1):
    ring, cut = disc(3 * scale) - disc(2 * scale), rectangle((scale, 0), (4 * scale, 4 * scale))
    return {"air": disc(6 * scale), "iron": ring, "gap": ring & cut}


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        (disc(1) & disc(1, (1, 0)), LENS),
        (disc(1) | disc(1).shifted((0, 1)), 2 * pi - LENS),
        (disc(1) - disc(1, (1, 0)).rotated(77), pi - LENS),
        (disc(1) | disc(1).rotated(10), pi),
        (sector((1, 2), (30, 300), (5, 5)), 9 * pi / 4),
        (sector(2, 90), pi),
        (sector((1, 2), (10, 370)), 3 * pi),
        (polygon([(0, 0), (2, 0), (2, 2), (0, 2)], {1: 180, 3: -180}), 4),
        (polygon([(0, 2), (2, 2), (2, 0), (0, 0), (0, 2)], {0: -180}), 4 + pi / 2),
        (polygon([(1, 0), (0, 1)], {0: 90}), pi / 4 - 1 / 2),
        (rectangle((0, 0), (4, 2)) - disc(1, (1, 1)) - disc(0.5, (3, 1)), 8 - 1.25 * pi),
        (rectangle((0, 0), (1, 1)) | rectangle((1, 1), (2, 2)) | disc(1, (9, 9)), 2 + pi),
        (disc(1) - disc(0.9, (0.1, 0)), 0.19 * pi),
        (disc(1.0001) - disc(1), 2.0001e-4 * pi),
    ],
)
def test_areas_are_exact(shape, area):
    assert qv.Mesh.from_shapes({"all": shape}).areas.sum() == pytest.approx(area, rel=1e-10)


@pytest.mark.parametrize("scale", [1e-7, 1, 1e4])
def test_a_later_name_covers_an_earlier_one_at_any_scale(scale):
    mesh = qv.Mesh.from_shapes(gapped_ring(scale))
    gap = sum(s * (r * r * acos(1 / r) - sqrt(r * r - 1)) / 2 for s, r in ((1, 3), (-1, 2)))
    expected = {"air": 31 * pi, "iron": 5 * pi - gap, "gap": gap}
    assert areas(mesh) == pytest.approx({k: a * scale**2 for k, a in expected.items()}, rel=1e-12)
    radii = np.linalg.norm(mesh.vertices[mesh.boundaries["outline"]], axis=-1)
    np.testing.assert_allclose(radii, 6 * scale)


def test_a_micron_in_a_kilometre():
    mesh = qv.Mesh.from_shapes({"field": disc(1e3), "speck": disc(1e-6, (1, 2))})
    assert areas(mesh)["speck"] == pytest.approx(1e-12 * pi, rel=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_shapes_on_a_lattice_touch_in_every_way_and_are_meshed(seed):
    random = np.random.default_rng(seed)

    def some_shape():
        centre, size = random.integers(-2, 3, 2), random.integers(1, 3)
        kinds = disc(size, centre), rectangle(centre, centre + size), sector(size, 270, centre)
        return kinds[random.integers(3)].rotated(7 * seed)

    a, b = some_shape() | some_shape(), some_shape()
    box = {"box": disc(7)}
    both = areas(qv.Mesh.from_shapes(box | {"a or b": a | b}))
    assert sum(both.values()) == pytest.approx(49 * pi, rel=1e-11)
    parts = areas(qv.Mesh.from_shapes({"b": b, "rest": disc(7) - (a | b)}))
    assert parts["rest"] == pytest.approx(both["box"], rel=1e-10)
    assert parts["b"] == pytest.approx(qv.Mesh.from_shapes({"b": b}).areas.sum(), rel=1e-10)


def test_tangent_discs_get_a_guaranteed_bar():
    """With one μ the inner discs change nothing."""
    mesh = qv.Mesh.from_shapes({"a": disc(1), "b": disc(0.5, (0.5, 0)), "c": disc(0.5, (-0.5, 0))})
    flow = qv.Integral(lambda x, u, grad_u: u)
    found = adapt(qv.Problem(1, f=1), mesh, accuracy=1e-6, goals={"q": flow}).measurements["q"]
    assert found.guaranteed
    assert abs(found.value - pi / 8) <= found.bound + 1e-12 < 1e-6


def test_size_limits_the_edges():
    mesh = qv.Mesh.from_shapes({"a": rectangle((0, 0), (2, 1))}, size=0.1)
    corners = mesh.vertices[np.array(mesh.polygons)]
    assert np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=-1).max() < 0.16


@pytest.mark.parametrize("bulge", [0, 50])
def test_periodic_sides_need_no_care(bulge):
    """A hole near one side gives it other vertices. With one μ, u is linear all the same."""
    cell = polygon([(0, 0), (2, 0), (2, 1), (0, 1)], {1: bulge, 3: -bulge})
    mesh = qv.Mesh.from_shapes({"cell": cell, "spot": disc(0.1, (1.88, 0.37))}).tagged(
        boundaries={
            "left": lambda x: (x[0] < 1) & (abs(x[1] - 0.5) < 0.4999),
            "right": lambda x: (x[0] > 1) & (abs(x[1] - 0.5) < 0.4999),
            "ends": lambda x: abs(x[1] - 0.5) > 0.4999,
        }
    )
    problem = qv.Problem(1, f=2, dirichlet={"ends": 0}, periodic={"left": "right"})
    flow = qv.Integral(lambda x, u, grad_u: u)
    found = adapt(problem, mesh, accuracy=1e-6, goals={"q": flow}).measurements["q"]
    assert found.guaranteed
    assert abs(found.value - 1 / 3) <= found.bound


def test_the_same_mesh_inside_a_users_own_gmsh_session():
    alone = qv.Mesh.from_shapes(gapped_ring())
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.add("mine")
        gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        for option in ("ElementOrder", "RecombineAll", "MeshSizeFactor", "Smoothing"):
            gmsh.option.setNumber(f"Mesh.{option}", 2 if option != "RecombineAll" else 1)
        assert_same_mesh(qv.Mesh.from_shapes(gapped_ring()), alone)
        assert (gmsh.model.getCurrent(), gmsh.model.getEntities(2)) == ("mine", [(2, 1)])
        assert gmsh.option.getNumber("Mesh.ElementOrder") == 2
    finally:
        gmsh.finalize()


def test_signal_handlers_stay_as_they_were():
    script = f"""
import os, signal
from pathlib import Path
import dune_quasilinear_vem as qv
def handled():
    rows = Path("/proc/self/status").read_text().splitlines()
    return [int(r.split()[1], 16) % 2**31 for r in rows if r.startswith(("SigIgn", "SigCgt"))]
signal.signal({int(signal.SIGTERM)}, lambda *_: None)
before = handled(), os.popen("echo $PATH $PYTHONPATH").read()
qv.Mesh.from_shapes(dict(a=qv.shapes.disc(1)))
print(before == (handled(), os.popen("echo $PATH $PYTHONPATH").read()))
"""
    assert succeed([sys.executable, "-c", script]) == "True\n"


def test_without_gmsh_only_meshing_fails(monkeypatch):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    with pytest.raises(qv.SetupError, match="libGLU"):
        qv.Mesh.from_shapes(gapped_ring())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: disc(0), "radius must be greater than 0"),
        (lambda: disc(1, 3), r"centre must be a pair \(x, y\)"),
        (lambda: disc(1e-20, (1, 0)), "no length beside its coordinates"),
        (lambda: rectangle((1, 0), (0, 1)), "upper must lie above"),
        (lambda: sector((2, 1), 90), "the second of radii"),
        (lambda: sector(1, 400), "at most 360"),
        (lambda: polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), r"crosses .* at \(0.5, 0.5\)"),
        (lambda: polygon([(0, 0), (1, 0), (2, 0)]), "touches itself"),
        (lambda: polygon([(0, 0), (1, 0), (np.nan, 1)]), "finite"),
        (lambda: polygon([(0, 0), (1, 0), (1, 1)], {3: 90}), "sides are 0 to 2"),
        (lambda: polygon([(0, 0), (1, 0)]), "three points"),
        (lambda: qv.Mesh.from_shapes({}), "needs a shape"),
        (lambda: qv.Mesh.from_shapes(disc(1)), "dict by name"),
        (lambda: qv.Mesh.from_shapes({"a": 1}), "must be a Shape"),
        (lambda: qv.Mesh.from_shapes({"a": disc(1), "b": disc(2)}), "'a' is empty, or later"),
        (lambda: qv.Mesh.from_shapes({"a": disc(1)}, size=1e-4), "size is so small"),
        (lambda: qv.Mesh.from_shapes({"a": disc(1 + 2e-8) - disc(1)}), "too thin to mesh"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(qv.InputError, match=message):
        make()
