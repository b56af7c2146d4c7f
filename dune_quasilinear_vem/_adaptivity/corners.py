"""The vertices at which a solution is likely to be singular, from the geometry alone."""

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Mask, Reals, summed
from dune_quasilinear_vem._solver.discrete.discretisation import Discretisation

_LEAST_TURN = np.radians(20)  # of an interface, below which its singularity is too faint
_SMALL_SOURCE = 0.5  # of the largest
_AT_A_JUNCTION = 2 / 3  # the exponent where three media meet


def exponents(discrete: Discretisation) -> Reals:
    """Return by vertex the α of an expected r^α, or infinity.

    Two media are taken to differ greatly. Each then sees the other as a wall.
    """
    mesh = discrete.data.mesh
    cells, count = mesh.cells, len(mesh.cells.points)
    ends = np.flatnonzero(_on_outlines(discrete))
    tangents = mesh.on_edges(ends, np.array([0.0, 1.0]))[1]
    # A medium's wedge begins with an edge of its outline, and ends with the one before.
    ahead, behind = np.zeros((2, len(cells.vertex)))
    ahead[ends] = np.angle(tangents[:, 0] / cells.tangents[ends])
    behind[cells.next[ends]] = np.angle(tangents[:, 1] / cells.tangents[ends])
    angles = np.pi - np.angle(cells.tangents / cells.tangents[cells.previous]) + behind - ahead
    media = _media(discrete)[cells.polygon]
    on_outline = np.isin(cells.vertex, cells.vertex[ends])
    wedges, wedge = np.unique((cells.vertex + count * media)[on_outline], return_inverse=True)
    widest = np.zeros(count)
    np.maximum.at(widest, wedges % count, summed(wedge, angles[on_outline]))

    edges = np.bincount(cells.edges[np.unique(cells.edge[ends])].ravel(), minlength=count)
    held = np.bincount(cells.edges[discrete.boundary.dirichlet_edges].ravel(), minlength=count)
    widest[(held == 1) & (edges == 2)] *= 2  # as if mirrored at the free side
    with np.errstate(divide="ignore"):
        found = np.where(np.abs(widest - np.pi) > _LEAST_TURN, np.pi / widest, np.inf)
    found[(found > 1) & ~_has_source(discrete)] = np.inf
    inside = np.ones(count, dtype=bool)
    inside[cells.edges[cells.boundary_edges]] = False
    return np.where((edges > 2) & inside, np.minimum(found, _AT_A_JUNCTION), found)


def _has_source(discrete: Discretisation) -> Mask:
    """Tell at which vertices f is not small. It makes even a convex corner singular."""
    cells = discrete.data.mesh.cells
    means = np.abs(discrete.f_moments[:, 0, 0]) / cells.areas
    found = np.zeros(len(cells.points), dtype=bool)
    found[cells.vertex[(means > _SMALL_SOURCE * means.max())[cells.polygon]]] = True
    return found


def _media(discrete: Discretisation) -> Indices:
    """Return a number for each polygon's law, together with what acts like a magnet."""
    data, media = discrete.data, discrete.data.law.index
    for more in filter(None, (data.offset, data.fixed_flux)):
        media = media * len(more.expressions) + more.index
    return media


def _on_outlines(discrete: Discretisation) -> Mask:
    """Tell which corners begin an edge on the boundary of a medium."""
    cells = discrete.data.mesh.cells
    media = _media(discrete)[cells.polygon]
    return (cells.twin < 0) | (media != media[cells.twin])
