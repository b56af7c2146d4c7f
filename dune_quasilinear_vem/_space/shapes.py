"""What dune-vem says about each shape of polygon, asked for only once.

The projections commute with affine maps. So each polygon goes to dune-vem in its own frame, in
which its barycentre is 0, its covariance is the identity and its first edge is horizontal. All
triangles are then one shape, as are all parallelograms, and none is small or thin.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dune_quasilinear_vem._base.arrays import Indices, Points, Reals, as_xy, cross, ranges
from dune_quasilinear_vem._base.cores import shared, usable_cores
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._mesh.polygons.cells import Cells
from dune_quasilinear_vem._native.modules import kernels

# dune-vem gets the rounded shape itself, so no result depends on which polygon came first.
_GRID = 2.0**46
_CORNERS_PER_CALL = 192  # keeps ALUGrid in the processor's cache
# In coordinates times the order's square: about half a second. A fork slows what follows it.
_WORTH_SHARING = 100_000


def monomial_count(degree: Any) -> Any:
    """Return the dimension of the polynomials of this degree."""
    return (degree + 1) * (degree + 2) // 2


def frames(cells: Cells) -> tuple[Reals, Points]:
    """Return the matrix that takes each polygon to its frame, and the corners there."""
    a = cells.local - cells.local_centroids[cells.polygon]
    b = a[cells.next]
    share = cross(a, b) / (24 * cells.areas[cells.polygon])
    x, y = (np.array([part(a), part(b), part(a + b)]) for part in (np.real, np.imag))
    xx, xy, yy = (cells.sum(share * (p * q).sum(axis=0)) for p, q in ((x, x), (x, y), (y, y)))
    height = np.sqrt(np.maximum(yy - xy**2 / xx, 1e-16 * yy))
    # The images of the two unit vectors.
    images = np.array([1 / np.sqrt(xx) - 1j * xy / (xx * height), 1j / height])
    edge = cells.tangents[cells.starts[:-1]]
    edge = edge.real * images[0] + edge.imag * images[1]
    images *= edge.conj() / np.abs(edge)
    corners = a.real * images[0, cells.polygon] + a.imag * images[1, cells.polygon]
    return np.ascontiguousarray(as_xy(images).transpose(1, 2, 0)), corners


class _Growing:
    """An array that rows are appended to."""

    def __init__(self, *row_shape: int, dtype: type = float) -> None:
        self._buffer: NDArray[Any] = np.empty((0, *row_shape), dtype)
        self.size = 0

    @property
    def array(self) -> NDArray[Any]:
        return self._buffer[: self.size]

    def reserve(self, rows: int) -> None:
        if self.size + rows > len(self._buffer):
            capacity = max(self.size + rows, 2 * self.size)
            grown = np.empty((capacity, *self._buffer.shape[1:]), self._buffer.dtype)
            grown[: self.size] = self.array
            self._buffer = grown

    def append(self, groups: NDArray[Any]) -> Indices:
        """Append equally long groups of rows, and return where each begins."""
        rows = groups.reshape(-1, *self._buffer.shape[1:])
        self.reserve(len(rows))
        begin, self.size = self.size, self.size + len(rows)
        self._buffer[begin : self.size] = rows
        return np.arange(begin, self.size, len(rows) // len(groups))


class Shapes:
    """The shapes met so far, for one order."""

    def __init__(self, order: int) -> None:
        self.order = order
        self._numbers: dict[bytes, int] = {}
        self.blocks, self.block_starts = _Growing(), _Growing(dtype=np.int64)
        self.bases = _Growing(*[monomial_count(order)] * 2)
        self._triangles, self._triangle_starts = (
            _Growing(3, dtype=np.int64),
            _Growing(dtype=np.int64),
        )

    def look_up(self, cells: Cells, framed_corners: Points) -> Indices:
        """Return the number of each polygon's shape."""
        rounded = np.rint(as_xy(framed_corners) * _GRID) / _GRID + 0.0  # without negative zeros
        numbers = np.empty(len(cells), dtype=np.int64)
        new: list[Reals] = []
        for count in np.unique(cells.counts).tolist():
            polygons = np.flatnonzero(cells.counts == count)
            outlines = rounded[cells.corners_of(polygons)].reshape(len(polygons), -1)
            keys = outlines.view(f"V{16 * count}").ravel().tolist()
            fresh = [key for key in dict.fromkeys(keys) if key not in self._numbers]
            self._numbers.update((key, n) for n, key in enumerate(fresh, len(self._numbers)))
            numbers[polygons] = [self._numbers[key] for key in keys]
            new.append(np.frombuffer(b"".join(fresh)).reshape(-1, count, 2))
        self.blocks.reserve(sum(len(group) * self.block_size(group.shape[1]) for group in new))
        self.bases.reserve(sum(map(len, new)))
        self._add(new)
        return numbers

    def block_size(self, corners: Any) -> Any:
        """Return how many numbers the local matrices of a polygon take."""
        unknowns = corners * self.order + monomial_count(self.order - 2)
        return unknowns * (
            monomial_count(self.order) + 2 * monomial_count(self.order - 1) + unknowns
        )

    def triangles(self, cells: Cells, numbers: Indices) -> Indices:
        """Return the corners of every polygon's helper triangles."""
        counts = cells.counts - 2
        rows = ranges(self._triangle_starts.array[numbers], counts)
        local = self._triangles.array.take(rows, axis=0)
        return np.asarray(local + np.repeat(cells.starts[:-1], counts)[:, None])

    def _add(self, groups: list[Reals]) -> None:
        batches = []
        for group in groups:
            size = max(_CORNERS_PER_CALL // group.shape[1], 1)
            batches += [group[first : first + size] for first in range(0, len(group), size)]
        work = sum(group.size for group in groups) * self.order**2
        kernels()  # loaded once, for all helpers
        cores = min(usable_cores(), len(batches)) if work > _WORTH_SHARING else 1
        for triangles, blocks, bases in shared(self._ask_dune, batches, cores):
            self._triangle_starts.append(self._triangles.append(triangles))
            self.block_starts.append(self.blocks.append(blocks))
            self.bases.append(bases)

    def _ask_dune(self, outlines: Reals) -> tuple[Indices, Reals, Reals]:
        try:
            triangles, blocks, bases = kernels().projections(outlines, self.order)
        except ValueError as error:
            raise InputError(str(error)) from None
        if not np.isfinite(blocks).all():
            raise InputError(f"a polygon is too close to degenerate for order {self.order}")
        return triangles, blocks, bases
