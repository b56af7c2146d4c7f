"""Sparse Cholesky factors: CHOLMOD's where DUNE found SuiteSparse, else SuperLU's."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csc_array, tril

from dune_quasilinear_vem._base.arrays import Indices, Mask, Reals
from dune_quasilinear_vem._base.memory import require_memory
from dune_quasilinear_vem._mesh.polygons.cells import Cells
from dune_quasilinear_vem._native.modules import kernels
from dune_quasilinear_vem._space.space import Space

Solver: TypeAlias = Callable[[Reals], Reals]

_DISSECTED = 100_000  # vertices, from which nested dissection repays its search
_BLAS_BUFFERS = 140_000_000  # bytes of address space
_SUPERNODE = 200  # unknowns in a dense matrix that CHOLMOD hands to the BLAS


def vertex_ranks(cells: Cells, is_free: Mask, masters: Indices | None = None) -> Indices:
    """Return when to eliminate each free vertex. The others come last."""
    size = len(cells.points)
    if not hasattr(kernels(), "cholesky"):  # SuperLU finds its own order
        return np.arange(size)
    if masters is not None:  # periodic vertices are one
        return vertex_ranks(replace(cells, vertex=masters[cells.vertex]), is_free)[masters[:size]]
    free = cells.keeping(is_free[cells.vertex])
    entries = np.ones(len(free.vertex), dtype=bool), free.vertex, free.starts
    incidence = csc_array(entries, shape=(size, len(cells)))
    graph = csc_array(incidence @ incidence.T)
    rank = np.empty(size, dtype=np.int64)
    rank[kernels().sparse_order(graph.indices, graph.indptr, size > _DISSECTED)] = np.arange(size)
    return np.where(is_free, rank, size)


def elimination_order(space: Space, is_free: Mask, masters: Indices | None) -> Indices:
    """Return the free unknowns in an order that keeps the Cholesky factor sparse.

    Only the vertices are searched for it. Eliminating one joins its polygons, and the unknowns
    inside those and on its edges then cause no further fill. So they go just before it, which
    also condenses the interior unknowns.
    """
    cells, size = space.cells, len(space.cells.points)
    rank = vertex_ranks(cells, is_free[:size], masters)
    by_edge = np.minimum(*rank[cells.edges.T])
    by_polygon = np.minimum.reduceat(rank[cells.vertex], cells.starts[:-1])
    moments = (
        np.repeat(by_edge, space.order - 1),
        np.repeat(by_polygon, space.interior_unknowns.shape[1]),
    )
    keys = np.concatenate([3 * rank + 2, 3 * moments[0] + 1, 3 * moments[1]])
    order = np.argsort(keys * space.size + np.arange(space.size))
    return order[is_free[order]]


class Factoriser:
    """Factorises matrices. While their pattern stays the same, it is analysed only once."""

    def __init__(self) -> None:
        self._pattern: tuple[Indices, ...] = ()
        self._analysis: Any = None

    def __call__(self, lower: csc_array) -> Solver | None:
        """Return a solver for the matrix with this lower triangle, or None unless it is positive.

        Its unknowns must be in `elimination_order`.
        """
        if not lower.shape[0]:
            return lambda right_side: right_side
        if not np.isfinite(lower.data).all():
            return None
        if not hasattr(kernels(), "cholesky"):
            return superlu(lower)
        _claim_blas_buffers()
        pattern = lower.indices, lower.indptr
        if not (self._pattern and all(map(np.array_equal, pattern, self._pattern))):
            self._pattern, self._analysis = pattern, kernels().Analysis(*pattern)
        return kernels().cholesky(self._analysis, lower.data, *pattern)


@cache
def _claim_blas_buffers() -> None:
    """Make OpenBLAS take its buffers while there is room. Without room it retries for ever."""
    require_memory(_BLAS_BUFFERS, "the linear algebra")
    dense = csc_array(np.tril(np.eye(_SUPERNODE) + 1))
    pattern = dense.indices, dense.indptr
    kernels().cholesky(kernels().Analysis(*pattern), dense.data, *pattern)(np.ones(_SUPERNODE))


def superlu(lower: csc_array) -> Solver | None:
    """Factorise with SuperLU, without pivoting."""
    from scipy.sparse.linalg import splu

    whole = csc_array(lower + tril(lower, -1).T)
    try:
        factor = splu(whole, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # exactly singular
        return None
    return factor.solve if (factor.U.diagonal() > 0).all() else None
