"""Meshes, checks and ways to run things that several test files share."""

import json
import os
import subprocess
import sys
from collections import Counter
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import ufl

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._base.arrays import as_xy

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
EXAMPLES = ROOT / "scripts" / "examples"
PARTS = ("residual", "oscillation", "stabilisation", "inconsistency")
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
L_SHAPE = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]
U_SHAPE = [(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]
COMMAND = [sys.executable, "-m", "dune_quasilinear_vem"]


@cache
def reference(name):
    return json.loads((DATA / f"{name}.json").read_text())


def reference_mesh(name):
    return qv.Mesh(reference(name)["vertices"], reference(name)["polygons"])


def reference_problem():
    return qv.Problem(
        lambda x, t: x[0] * x[1] + 2 + 1 / (t**2 + 1),
        f=lambda x: x[0] + ufl.sin(3 * x[1]) + 4,
        dirichlet=lambda x: x[0] * x[1],
    )


def u_in_square():
    """A U, which has no kernel, and the rectangle in its notch."""
    return qv.Mesh(U_SHAPE, [range(8), [4, 3, 6, 5]])


def moved(mesh, scale=1, shift=0):
    return qv.Mesh(
        mesh.vertices * scale + shift,
        mesh.polygons,
        regions=mesh.regions,
        boundaries=mesh.boundaries,
    )


def circle(count, radius=1, centre=(0, 0)):
    angles = 2 * np.pi * np.arange(count) / count
    return centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])


def disc(cells=12, corners=20):
    """Return the unit disc, with curved edges."""
    return qv.Mesh.voronoi(circle(corners), cells).curved(
        {"outline": lambda x: x[0] ** 2 + x[1] ** 2 - 1}
    )


def rings(radii, names, count=12, turn=1):
    """Return straight polygons between circles about the origin, over this share of a full turn."""
    closed, angles = turn == 1, np.linspace(0, 2 * np.pi * turn, count + 1)
    angles = angles[: count + (not closed)]
    points = np.append(0, np.outer(radii, np.exp(1j * angles)))
    ids = 1 + np.arange(len(radii) * len(angles)).reshape(len(radii), -1)
    ids = np.column_stack([ids, ids[:, 0]]) if closed else ids
    polygons = [[0, ids[0, k], ids[0, k + 1]] for k in range(count)]
    polygons += [[a[k], b[k], b[k + 1], a[k + 1]] for a, b in pairwise(ids) for k in range(count)]
    boundaries = {"outside": list(pairwise(ids[-1]))}
    if not closed:
        boundaries |= {
            "first": list(pairwise([0, *ids[:, 0]])),
            "second": list(pairwise([0, *ids[:, -1]])),
        }
    return qv.Mesh(as_xy(points), polygons, regions=np.repeat(names, count), boundaries=boundaries)


def sides(polygon):
    return list(zip(polygon, polygon[1:] + polygon[:1], strict=True))


def length(mesh, pairs):
    ends = mesh.vertices[np.array(pairs)]
    return np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).sum()


def assert_tiles(mesh, area, perimeter):
    """Check a mesh from its public lists alone. An unmatched inner edge adds to the perimeter."""
    uses = Counter(side for polygon in mesh.polygons for side in sides(polygon))
    assert set(uses.values()) == {1}
    boundary = [(a, b) for a, b in uses if (b, a) not in uses]
    np.testing.assert_allclose(length(mesh, boundary), perimeter, rtol=1e-9)
    outlines = (mesh.vertices[list(p)] - mesh.vertices[p[0]] for p in mesh.polygons)
    areas = [(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 for x, y in (o.T for o in outlines)]
    assert min(areas) > 0
    np.testing.assert_allclose(mesh.areas, areas, rtol=1e-9)
    np.testing.assert_allclose(sum(areas), area, rtol=1e-9)


def assert_same_mesh(a, b):
    assert np.array_equal(a.vertices, b.vertices)
    assert a.polygons == b.polygons
    for ours, theirs in ((a.regions, b.regions), (a.boundaries, b.boundaries)):
        assert {k: v.tolist() for k, v in ours.items()} == {
            k: v.tolist() for k, v in theirs.items()
        }


def adapt(*arguments, **options):
    return qv.adapt(*arguments, verbose=False, **options)


def rate(levels, what="error"):
    """Fit the exponent of N."""
    dofs, values = np.array([(level.n_dofs, getattr(level, what)) for level in levels]).T
    return np.polyfit(np.log(dofs), np.log(values), 1)[0]


def environment(**changes):
    return os.environ | {"PYTHONPATH": str(ROOT)} | changes


def run(command, cwd=None, **changes):
    return subprocess.run(
        list(map(str, command)), cwd=cwd, env=environment(**changes), capture_output=True, text=True
    )


def succeed(command, cwd=None, **changes):
    result = run(command, cwd, **changes)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def measured(device, quantity, accuracy):
    run = adapt(device.problem, device.mesh, accuracy=accuracy, goals={"goal": quantity})
    assert run.measurements["goal"].guaranteed, run.measurements["goal"].caveats
    return run.measurements["goal"]


def assert_holds(device, goals, accuracy):
    """Each goal is a quantity and its true value, which the bar of every level must hold."""
    quantities = {name: quantity for name, (quantity, _) in goals.items()}
    run = adapt(device.problem, device.mesh, accuracy=accuracy, goals=quantities)
    assert run.stopped_by == "accuracy"
    for level in run.history:
        for name, (_, truth) in goals.items():
            found = level.measurements[name]
            assert found.guaranteed, (name, found.caveats)
            assert abs(found.value - truth) <= found.bound + 1e-12 * abs(truth), (
                name,
                found,
                truth,
            )
    return run
