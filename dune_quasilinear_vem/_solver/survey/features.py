"""Finds features of the data that a mesh's quadrature misses.

Where a formula is rough, it is integrated once more, on pieces that resolve it. Both rules measure
how much of it no polynomial can follow, ∫|d − P d|, and they should roughly agree.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dune_quasilinear_vem._base.arrays import (
    Indices,
    Points,
    Reals,
    as_points,
    as_xy,
    ranges,
    starts_of,
)
from dune_quasilinear_vem._base.gauss import gauss_rule
from dune_quasilinear_vem._formulas.formula import values_at
from dune_quasilinear_vem._formulas.pieces import NARROWEST, Pieces, smooth_pieces
from dune_quasilinear_vem._formulas.regions import ByRegion, itself, require_finite
from dune_quasilinear_vem._solver.survey.edge_pieces import edge_pieces
from dune_quasilinear_vem._space.block import Block
from dune_quasilinear_vem._space.edges import legendre
from dune_quasilinear_vem._space.quadrature import Quadrature, along_edges, triangles_block
from dune_quasilinear_vem._space.space import Space

# The ratio of the two measures from which a feature counts as missed, and as invisible.
_DISAGREEMENT, _INVISIBLE = 8, 100
_UNSEEN_SHARE = 0.05  # of all that is measured; a jump always leaves a few slivers unseen
_MISCOUNTED_SHARE = 0.3
_MEASURES = np.dtype(
    [("rough", bool), ("point", complex), *((name, float) for name in ("true", "seen", "miscount"))]
)


class Missed(NamedTuple):
    """A datum that is not resolved, and the polygons that its indicators would not mark."""

    datum: str
    polygons: Indices
    point: complex


def survey(
    space: Space,
    degree: int,
    shapes: ByRegion,
    values_on: Callable[[Block], Reals],
    inherited: NDArray[Any] | None,
) -> NDArray[Any]:
    """Return both measures of a datum, by polygon. `shapes` is rough wherever the datum is."""
    cells = space.cells
    measures = np.zeros(len(cells), _MEASURES) if inherited is None else inherited
    # The children of a smooth polygon are smooth.
    due = (
        np.arange(len(cells))
        if inherited is None
        else space.changed[inherited["rough"][space.changed]]
    )
    measures[due] = 0
    due = due[cells.diameters[due] > NARROWEST * cells.extent]
    if (pieces := resolving_pieces(space, shapes, due)) is None:
        return measures
    fine = triangles_block(
        space, cells.polygon[space.triangles[pieces.owner, 0]], pieces.corners, 4
    )
    polygons = np.asarray(fine.polygons)
    fits, seen = fitted(space, degree, values_on, polygons)
    values = values_on(fine)
    defects = values - fine.evaluate(fits)[0]
    measures[polygons] = _measures(
        values, defects, fine.weights, as_points(fine.x.T), fine.starts, seen
    )
    return measures


def fitted(
    space: Space, degree: int, values_on: Callable[[Block], Reals], polygons: Indices
) -> tuple[Reals, Reals]:
    """Return P d and ∫|d − P d| on these polygons, by the solve's own rule."""
    fits, seen = [], []
    for block in Quadrature.in_polygons(space, degree, polygons):
        values = values_on(block)
        moments = block.moments(values[None], space.order)
        fits.append(space.l2_projection(block.polygons, moments, space.order))
        seen.append(block.integrate(np.abs(values - block.evaluate(fits[-1])))[0])
    return np.concatenate(fits), np.concatenate(seen)


def _measures(
    values: Reals, defects: Reals, weights: Reals, points: Points, starts: Indices, seen: Reals
) -> NDArray[Any]:
    """Sum up the fine rule's points by polygon or edge."""
    result, sizes = np.zeros(len(seen), _MEASURES), np.abs(defects)
    true, signed, total = np.add.reduceat(
        weights * [sizes, defects, np.abs(values)], starts[:-1], axis=1
    )
    real = true > 1e-9 * total
    result["rough"], result["seen"] = True, seen
    result["true"], result["miscount"] = true * real, np.abs(signed) * real
    peaks = np.flatnonzero(
        sizes >= np.repeat(np.maximum.reduceat(sizes, starts[:-1]), np.diff(starts))
    )
    result["point"] = points[peaks[np.searchsorted(peaks, starts[:-1])]]
    return result


def missed_in(
    name: str, measures: NDArray[Any], polygons: Indices | None = None, elsewhere: float = 0
) -> list[Missed]:
    """Judge the measures of all polygons, or of edges that belong to these polygons.

    `elsewhere` is the measure on the polygons that are too small to be surveyed.
    """
    rough = np.flatnonzero(measures["rough"])
    true, seen, miscount = (measures[key][rough] for key in ("true", "seen", "miscount"))
    unseen = true > _DISAGREEMENT * seen
    total = true.sum() + elsewhere + 1e-300
    share = true[unseen].sum() / total
    if share > _UNSEEN_SHARE:
        # The indicators find what they see a part of. Leaving that to them keeps the paper's runs.
        hidden, worst = unseen & ((true > _INVISIBLE * seen) | (share > 0.5)), true * unseen
    elif miscount.sum() > _MISCOUNTED_SHARE * total:
        hidden, worst = unseen, miscount
    else:
        return []
    marked = rough[hidden] if polygons is None else polygons[rough[hidden]]
    return [Missed(name, marked, measures["point"][rough[worst.argmax()]])]


def resolving_pieces(space: Space, shapes: ByRegion, polygons: Indices) -> Pieces | None:
    """Cut those of the polygons on which a datum is rough. Helper triangles own the pieces."""
    cells, parts = space.cells, []
    triangles = ranges(cells.starts[polygons] - 2 * polygons, cells.counts[polygons] - 2)
    polygon = cells.polygon[space.triangles[triangles, 0]]

    def corners_of(own: Indices) -> Points:
        return cells.points[cells.vertex[space.triangles[triangles[own]]]]

    for number, formula in enumerate(shapes.formulas(itself)):
        if "x" in formula.needs and (own := np.flatnonzero(shapes.index[polygon] == number)).size:
            pieces = smooth_pieces(
                formula,
                corners_of(own),
                NARROWEST * cells.extent,
                hull=space.shape.hull(polygon[own]),
            )
            parts.append(pieces._replace(owner=own[pieces.owner]))
    if not any(part.owner.size for part in parts):
        return None
    cut = np.concatenate([part.owner for part in parts])
    whole = np.setdiff1d(np.flatnonzero(np.isin(polygon, polygon[cut])), cut)
    parts.append(Pieces(whole, corners_of(whole), np.zeros(len(whole), dtype=bool)))
    owner, corners, rough = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(owner, kind="stable")
    return Pieces(triangles[owner[order]], corners[order], rough[order])


def missed_on_edges(
    space: Space, point_count: int, name: str, expression: Any, edges: Indices, held: Indices
) -> list[Missed]:
    """Survey and judge Neumann or Robin data. Test functions vanish at the `held` vertices."""
    cells, degree = space.cells, space.order - 1
    edges = edges[np.abs(cells.tangents[cells.edge_corner[edges]]) > NARROWEST * cells.extent]
    pieces = edge_pieces(space, edges, expression)
    if not pieces.owner.size:
        return []

    def fading(edges: Indices, s: Reals) -> Reals:
        """Weigh the data like a test function, so that α = 1/r at a held axis is no feature."""
        first, last = np.isin(cells.edges[edges], held).T[:, :, None]
        return np.asarray(np.where(first, s, 1) * np.where(last, 1 - s, 1))

    own, owner, counts = np.unique(pieces.owner, return_inverse=True, return_counts=True)
    along, weights = gauss_rule(point_count)
    points, tangents = along_edges(space, edges[own], along)
    values = values_at(expression, points) * fading(edges[own], along)
    fit = (values * weights) @ legendre(along, degree)
    seen = np.abs((values - fit @ legendre(along, degree).T) * tangents) @ weights

    along, weights = gauss_rule(3)
    points, tangents = along_edges(space, edges[pieces.owner], pieces.at(along))
    basis = legendre(pieces.at(along), degree)
    fine = require_finite(name, values_at(expression, points), lambda: as_xy(points.ravel()).T)
    faded = fine * fading(edges[pieces.owner], pieces.at(along))
    defects = faded - np.einsum("pqk,pk->pq", basis, fit[owner])
    weights = (weights * np.abs(tangents) * np.diff(pieces.ends)).ravel()
    measures = _measures(
        faded.ravel(),
        defects.ravel(),
        weights,
        points.ravel(),
        len(along) * starts_of(counts),
        seen,
    )
    return missed_in(name, measures, cells.polygon[cells.edge_corner[edges[own]]])
