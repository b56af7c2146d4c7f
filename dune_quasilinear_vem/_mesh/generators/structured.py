"""Meshes of rectangles."""

import numpy as np
from numpy.typing import ArrayLike

from dune_quasilinear_vem._base.arrays import Indices, Points, starts_of
from dune_quasilinear_vem._base.errors import InputError, whole_number
from dune_quasilinear_vem._base.memory import require_memory
from dune_quasilinear_vem._mesh.mending.draft import Draft
from dune_quasilinear_vem._mesh.mending.lists import coordinates
from dune_quasilinear_vem._mesh.polygons.cells import Cells


def rectangle(nx: int, ny: int, lower: ArrayLike, upper: ArrayLike) -> Draft:
    """Divide a box, row by row."""
    nx, ny = whole_number("nx", nx), whole_number("ny", ny)
    require_memory(500 * nx * ny, f"a mesh of {nx} by {ny} rectangles")
    box = coordinates("lower and upper", [lower, upper])
    if not np.isfinite(box).all():
        raise InputError("lower and upper must be finite")
    x, y = np.linspace(box[0, 0], box[1, 0], nx + 1), np.linspace(box[0, 1], box[1, 1], ny + 1)
    if np.diff(x).min() <= 0 or np.diff(y).min() <= 0:
        raise InputError("upper must lie above and to the right of lower")
    ids = np.arange((nx + 1) * (ny + 1)).reshape(ny + 1, nx + 1)
    quads = np.stack([ids[:-1, :-1], ids[:-1, 1:], ids[1:, 1:], ids[1:, :-1]], axis=-1)
    sides = {"left": ids[:, 0], "right": ids[:, -1], "bottom": ids[0], "top": ids[-1]}
    boundaries = {name: np.column_stack([line[:-1], line[1:]]) for name, line in sides.items()}
    return Draft(_quadrilaterals((x + 1j * y[:, None]).ravel(), quads.ravel()), {}, boundaries)


def l_shape(n: int) -> Draft:
    """Divide the paper's L-shape."""
    n = whole_number("n", n)
    # Whole numbers first, so that the re-entrant corner is exactly the origin.
    square = rectangle(2 * n, 2 * n, (-n, -n), (n, n)).cells
    kept = square.subset(np.flatnonzero((square.origins.real < 0) | (square.origins.imag >= 0)))
    used, vertex = np.unique(kept.vertex, return_inverse=True)
    points = square.points[used]
    return Draft(_quadrilaterals(points.real / n + 1j * (points.imag / n), vertex))


def _quadrilaterals(points: Points, vertex: Indices) -> Cells:
    return Cells(points, starts_of(np.full(len(vertex) // 4, 4)), vertex)
