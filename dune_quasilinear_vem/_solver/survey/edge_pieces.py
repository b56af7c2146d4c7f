"""Boundary data on pieces of edges that resolve them."""

from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Mask, Reals
from dune_quasilinear_vem._formulas.formula import formula_of
from dune_quasilinear_vem._formulas.pieces import NARROWEST, smooth_pieces
from dune_quasilinear_vem._space.space import Space


class EdgePieces(NamedTuple):
    """`owner` is a place in the list of edges, and `ends` (pieces, 2) are values of s there."""

    owner: Indices
    ends: Reals
    rough: Mask

    def at(self, along: Reals) -> Reals:
        """Return the s (pieces, n) of these shares of each piece."""
        return self.ends[:, :1] + np.diff(self.ends) * along


def edge_pieces(space: Space, edges: Indices, expression: Any, share: float = 1) -> EdgePieces:
    """Cut the edges on which an expression is rough, down to a share of the narrowest feature."""
    cells = space.cells
    segments = cells.points[cells.edges[edges]]
    hull = (
        space.shape.hull(cells.polygon[cells.edge_corner[edges]]) if space.shape.is_curved else None
    )
    owner, corners, rough = smooth_pieces(
        formula_of(expression), segments, share * NARROWEST * cells.extent, hull=hull
    )
    ends = ((corners - segments[owner, :1]) / np.diff(segments[owner])).real
    return EdgePieces(owner, np.where(corners == segments[owner, 1:], 1, ends.clip(0, 1)), rough)
