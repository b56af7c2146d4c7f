"""Fills faces with triangles, through Gmsh."""

import ctypes
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Points, as_points, cross
from dune_quasilinear_vem._base.errors import InputError, SetupError
from dune_quasilinear_vem._mesh.drawings.faces import Faces

_GROWTH = 1.0  # of a triangle's size, with its distance from the nearest chord
_MODEL = "dune-quasilinear-vem"
# All that bears on the mesh, since a user's own session may have set it otherwise.
_OPTIONS = {
    "General.Terminal": 0, "General.NumThreads": 1, "General.AbortOnError": 2,
    "Geometry.AutoCoherence": 0, "Geometry.Tolerance": 1e-15, "Geometry.ScalingFactor": 1,
    "Geometry.OldCircle": 0, "Mesh.ToleranceEdgeLength": 0, "Mesh.MaxNumThreads2D": 1,
    "Mesh.Algorithm": 5, "Mesh.ElementOrder": 1, "Mesh.RecombineAll": 0, "Mesh.Smoothing": 1,
    "Mesh.SubdivisionAlgorithm": 0, "Mesh.RandomSeed": 1, "Mesh.RandomFactor": 1e-14,
    "Mesh.MeshSizeFactor": 1, "Mesh.MeshSizeMin": 0, "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeFromCurvature": 0, "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshOnlyVisible": 0, "Mesh.MeshOnlyEmpty": 0, "Mesh.FlexibleTransfinite": 0,
    "Mesh.MaxRetries": 0, "Mesh.OldInitialDelaunay2D": 0, "Mesh.MinimumLineNodes": 2,
}  # fmt: skip
_SIGNAL_ACTION_BYTES = 512  # more than any system's `struct sigaction`
_in_use = threading.Lock()


class Filling(NamedTuple):
    """Anticlockwise triangles. The chords' points come first, with their own numbers."""

    points: Points
    triangles: Indices
    face: Indices


def _gmsh() -> Any:
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise SetupError(
            f"meshing a drawing needs Gmsh's Python package ({error}). `scripts/setup` installs "
            'it; or use `pip install ".[geometry]"`. Its wheel is for x86-64, and needs libGLU, '
            "libGL, libXcursor, libXft, libXinerama and libgomp"
        ) from None
    return gmsh


@contextmanager
def _process_kept() -> Iterator[None]:
    """Undo what starting Gmsh does to the signal handlers and the search paths."""
    libc = ctypes.CDLL(None)
    libc.getenv.restype = ctypes.c_char_p
    paths = {name: libc.getenv(name.encode()) for name in ("PATH", "PYTHONPATH")}
    actions = {int(k): ctypes.create_string_buffer(_SIGNAL_ACTION_BYTES) for k in signal.Signals}
    for number, action in actions.items():
        libc.sigaction(number, None, action)
    try:
        yield
    finally:
        for number, action in actions.items():
            libc.sigaction(number, action, None)
        for name, value in paths.items():
            os.unsetenv(name) if value is None else os.putenv(name, value)


@contextmanager
def _own_model(size: float) -> Iterator[Any]:
    """Yield an empty model. A user's own model and options are as before, afterwards."""
    gmsh, options = _gmsh(), _OPTIONS | {"Mesh.MeshSizeMax": size}
    with _in_use, _process_kept():
        if is_ours := not gmsh.isInitialized():
            gmsh.initialize(readConfigFiles=False, interruptible=False)
        model, before = gmsh.model.getCurrent(), {k: gmsh.option.getNumber(k) for k in options}
        try:
            for name, value in options.items():
                gmsh.option.setNumber(name, value)
            gmsh.model.add(_MODEL)
            yield gmsh.model
        finally:
            if is_ours:
                gmsh.finalize()
            else:
                gmsh.model.remove()
                gmsh.model.setCurrent(model)
                for name, value in before.items():
                    gmsh.option.setNumber(name, value)


def filled(faces: Faces, wanted: Indices, size: float) -> Filling:
    """Triangulate some faces. Each chord is one edge."""
    points = faces.chords.points
    used = np.flatnonzero(np.isin(faces.sides, wanted).any(axis=1))
    vertices = np.unique(faces.chords.ends[used])
    centre = points[vertices].mean()
    extent = np.abs(points[vertices] - centre).max()  # Gmsh's tolerances are absolute
    with _own_model(min(size / extent, 1)) as model:
        _draw(model, faces, wanted, used, (points - centre) / extent)
        _grade(model.mesh.field, used + 1)
        try:
            model.mesh.generate(2)
        except Exception as error:  # Gmsh raises no other kind
            raise InputError(f"Gmsh cannot mesh the drawing: {error}") from None
        given = model.mesh.getNodes(0, -1, returnParametricCoord=False)[0]
        inner, xyz, _ = model.mesh.getNodes(2, -1, returnParametricCoord=False)
        nodes = [model.mesh.getElementsByType(2, int(face) + 1)[1] for face in wanted]
    number = np.full(int(max(own.max(initial=0) for own in (given, inner, *nodes))) + 1, -1)
    number[given], number[inner] = vertices, len(points) + np.arange(len(inner))
    points = np.append(points, centre + extent * as_points(xyz.reshape(-1, 3)[:, :2]))
    triangles = number[np.concatenate(nodes)].reshape(-1, 3)
    a, b, c = points[triangles].T
    triangles = np.where(cross(b - a, c - a)[:, None] < 0, triangles[:, ::-1], triangles)
    return Filling(points, triangles, np.repeat(wanted, [len(own) // 3 for own in nodes]))


def _draw(model: Any, faces: Faces, wanted: Indices, used: Indices, points: Points) -> None:
    """Give Gmsh the points, chords and faces, each under its number from 1 on."""
    geo, ends = model.geo, faces.chords.ends[used]
    for vertex in np.unique(ends).tolist():
        geo.addPoint(points[vertex].real, points[vertex].imag, 0, tag=vertex + 1)
    for line, (first, last) in zip((used + 1).tolist(), (ends + 1).tolist(), strict=True):
        geo.addLine(first, last, line)
        geo.mesh.setTransfiniteCurve(line, 2)
    for face in wanted.tolist():
        geo.addPlaneSurface([geo.addCurveLoop(ring) for ring in faces.rings[face]], face + 1)
    geo.synchronize()
    for chord in np.intersect1d(faces.loose, used).tolist():
        model.mesh.embed(1, [chord + 1], 2, int(faces.sides[chord, 0]) + 1)


def _grade(field: Any, lines: Indices) -> None:
    """Let the triangles grow away from the chords."""
    extend, farthest = field.add("Extend"), 2  # the drawing's diameter
    field.setNumbers(extend, "CurvesList", lines.tolist())
    field.setNumber(extend, "DistMax", farthest)
    field.setNumber(extend, "SizeMax", _GROWTH * farthest)
    field.setAsBackgroundMesh(extend)
