"""Finds the points at which Dirichlet data jump. The solution has infinite energy there."""

from typing import Any

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Points, Reals, as_xy
from dune_quasilinear_vem._formulas.formula import values_at
from dune_quasilinear_vem._mesh.polygons.cells import Cells
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling
from dune_quasilinear_vem._solver.discrete.boundary import Boundary
from dune_quasilinear_vem._solver.survey.edge_pieces import edge_pieces
from dune_quasilinear_vem._space.quadrature import along_edges
from dune_quasilinear_vem._space.space import Space
from ufl_models._model import Dirichlet

_LEAST_JUMP = 1e-5  # of the data's range; less may come from rounded coordinates
_HALVINGS = 38  # from a two-thousandth of the domain to about rounding


def dirichlet_jumps(mesh: Tiling, space: Space, boundary: Boundary) -> Points:
    """Return the jumps, where two conditions meet or within one."""
    cells = mesh.chords
    vertices, ends = cells.edges[boundary.dirichlet_edges], boundary.dirichlet_samples[:, :2]
    low, high = np.full(len(cells.points), np.inf), np.full(len(cells.points), -np.inf)
    np.minimum.at(low, vertices, ends)
    np.maximum.at(high, vertices, ends)
    places, heights, seen = [cells.points], [high - low], [boundary.dirichlet_samples.ravel()]
    for condition, edges in boundary.claims:
        if isinstance(condition, Dirichlet):
            pieces = edge_pieces(space, edges, condition.value, share=0.5)
            if pieces.rough.any():
                seen.append(
                    values_at(
                        condition.value, along_edges(space, edges[pieces.owner], pieces.ends)[0]
                    ).ravel()
                )
                found = _within(
                    space,
                    condition.value,
                    edges[pieces.owner[pieces.rough]],
                    pieces.ends[pieces.rough],
                )
                places.append(found[0])
                heights.append(found[1])
    values = np.concatenate(seen)
    values = values[np.isfinite(values)]
    if not values.size:
        return np.zeros(0, dtype=complex)
    least = _LEAST_JUMP * np.ptp(values) + 1e-12 * np.abs(values).max()
    jumps = np.concatenate(places)[np.concatenate(heights) > least]
    # One jump may be found from both of its sides.
    return jumps[np.unique(np.round(jumps / cells.extent, 7), return_index=True)[1]]


def _within(space: Space, value: Any, edges: Indices, ends: Reals) -> tuple[Points, Reals]:
    """Follow the steeper half of each segment. Only across a jump does the difference persist."""
    a, b = ends.T
    points, tangents = along_edges(space, edges, ends)
    (at_a, at_b), lengths = values_at(value, points).T, np.abs(tangents[:, 0])
    earlier = np.abs(at_b - at_a)
    for _ in range(_HALVINGS):
        earlier = np.where(
            (b - a) * lengths > 1e-9 * space.cells.extent, np.abs(at_b - at_a), earlier
        )
        middle = (a + b) / 2
        points = along_edges(space, edges, middle[:, None])[0][:, 0]
        at_middle = values_at(value, points)
        first = np.abs(at_middle - at_a) > np.abs(at_b - at_middle)
        a, at_a = np.where(first, a, middle), np.where(first, at_a, at_middle)
        b, at_b = np.where(first, middle, b), np.where(first, at_middle, at_b)
    heights = np.abs(at_b - at_a)
    return points, np.where(heights > 0.9 * earlier, heights, 0)


def jump_weights(cells: Cells, jumps: Points, order: int) -> Reals:
    """Return the weight of each polygon's squared indicators, so that they tell of the far field.

    The indicators grow like r^−(2ℓ+2) toward a jump, and the weight more than undoes that. But a
    polygon at the jump has wrong data, which spoil the far field by h^(π/ω), for the angle ω there,
    or by less in a convex corner, where the errors on its two edges cancel.
    """
    if not jumps.size:
        return np.ones(len(cells))
    from scipy.spatial import KDTree  # slow to import

    distances, nearest = KDTree(as_xy(jumps)).query(as_xy(cells.centroids))
    angles = np.pi - np.angle(cells.tangents / cells.tangents[cells.previous])
    gaps, vertices = KDTree(as_xy(cells.points)).query(as_xy(jumps))
    openings = np.where(
        gaps < 1e-9 * cells.extent, np.bincount(cells.vertex, angles)[vertices], np.pi
    )
    turns = np.pi / openings[nearest]
    at_jump = np.minimum(cells.diameters / cells.extent, 1) ** np.maximum(2 * turns, 4 * turns - 2)
    away = np.minimum(1.5 * distances / cells.extent, 1) ** (2 * order + 4)
    return np.where(distances < 0.8 * cells.diameters, np.maximum(at_jump, away), away)
