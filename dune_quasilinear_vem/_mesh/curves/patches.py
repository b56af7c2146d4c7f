"""Makes the map to the true shape from points along the curved edges."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely
from numpy.polynomial import chebyshev

from dune_quasilinear_vem._base.arrays import (
    EPS,
    Indices,
    Mask,
    Points,
    Reals,
    cross,
    place,
    rows_of,
    starts_of,
)
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._mesh.curves.arcs import is_bent
from dune_quasilinear_vem._mesh.polygons.cells import Cells
from dune_quasilinear_vem._mesh.polygons.centres import centres, cut_into_convex_pieces
from dune_quasilinear_vem._mesh.polygons.shape import STRAIGHT, Shape
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling

# Each curved edge is sampled here, from its lower vertex. The ends come first.
_NODES = chebyshev.chebpts1(24)
SAMPLES = np.append([0, 1], (_NODES + 1) / 2)
_LEAST_STRETCH = 0.1  # of an area under F


class FoldError(InputError):
    """Curving spoils these polygons."""

    def __init__(self, message: str, polygons: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.polygons = np.array(polygons, dtype=np.int64)


def bent(mesh: Tiling, points: Points, edges: Indices, samples: Points) -> Tiling:
    """Return the mesh on these vertices, with edges through `samples`. Curved edges stay curved."""
    cells, old = (
        replace(mesh.cells, points=points),
        np.setdiff1d(np.concatenate(mesh.outlines()), edges),
    )
    old = old[is_bent(mesh, old)]
    edges, samples = np.append(edges, old), np.concatenate([samples, samples_of(mesh, old)])
    _require(
        cells,
        ~shapely.is_valid(cells.shapes()) | (cells.areas < _LEAST_STRETCH * mesh.chords.areas),
        "moving the vertices onto the curve folds the polygon",
    )
    s, lengths = SAMPLES[2:], np.abs(samples[:, 1:2] - samples[:, :1])
    offsets = samples[:, 2:] - samples[:, :1] - s * (samples[:, 1:2] - samples[:, :1])
    noise = 8 * EPS * (np.abs(samples[:, :1]) + lengths)
    # Fit the offsets themselves, with as few terms as rounding allows. Dividing would magnify it.
    series, fitted = (
        np.zeros((len(edges), len(s)), dtype=complex),
        (np.abs(offsets) <= noise).all(axis=1),
    )
    is_curved, terms = ~fitted, 1
    for count in range(1, len(s) - 2):
        if fitted.all():
            break
        basis, terms = (s * (1 - s))[:, None] * chebyshev.chebvander(_NODES, count - 1), count
        series[~fitted, :count] = offsets[~fitted] @ np.linalg.pinv(basis).T
        fitted = (np.abs(series[:, :count] @ basis.T - offsets) <= noise + 1e-14 * lengths).all(
            axis=1
        )
    _require(
        cells,
        cells.any(np.isin(cells.edge, edges[~fitted])),
        "the curve is not smooth enough along an edge of the polygon",
    )
    pairs, series = cells.edges[edges[is_curved]], series[is_curved, :terms]

    cut, parents = _into_patches(cells, pairs)
    of_edge = np.full(len(cut.edges), -1)
    of_edge[cut.find_edges(pairs)] = np.arange(len(pairs))
    a = np.flatnonzero(of_edge[cut.edge] >= 0)
    corners = cut.vertex[np.column_stack([a, cut.next[a], cut.previous[a]])]
    turned = np.where(corners[:, :1] > corners[:, 1:2], -1.0, 1.0) ** np.arange(terms)
    patch = np.full(len(cut), -1)
    patch[cut.polygon[a]] = np.arange(len(a))
    shape = (
        Shape(patch, cut.points[corners], series[of_edge[cut.edge[a]]] * turned)
        if a.size
        else STRAIGHT
    )
    folded = parents[cut.polygon[a][_least_stretch(shape) < _LEAST_STRETCH]]
    _require(cells, np.isin(np.arange(len(cells)), folded), "the curve folds the polygon")
    named = Tiling(cells, mesh.regions, mesh.boundaries).descended(cut, parents)
    return Tiling(cut, named.regions, named.boundaries, shape)


def samples_of(mesh: Tiling, edges: Indices) -> Points:
    """Return the true points at `SAMPLES` along edges."""
    cells, corners = mesh.cells, mesh.cells.edge_corner[edges]
    backward = cells.vertex[corners] != cells.edges[edges, 0]
    return mesh.on_edges(corners, np.where(backward[:, None], 1 - SAMPLES, SAMPLES))[0]


def _require(cells: Cells, spoiled: Mask, fault: str) -> None:
    if spoiled.any():
        near = cells.points[cells.vertex[cells.polygon == spoiled.argmax()]].mean()
        raise FoldError(
            f"{fault} near {place(np.round(near, 4 - int(np.log10(cells.extent))))}; mesh more "
            "finely there",
            np.flatnonzero(spoiled).tolist(),
        )


def _least_stretch(shape: Shape) -> Reals:
    i, j = np.array([(i, j) for i in range(9) for j in range(9 - i)]).T / 8
    a, b, c = shape.corners.T[:, :, None]
    _, by_x, by_y = shape.on_patches(np.arange(len(a)), a + i * (b - a) + j * (c - a))
    return cross(by_x, by_y).min(axis=1)


def _into_patches(cells: Cells, pairs: Indices) -> tuple[Cells, Indices]:
    """Cut polygons about their centres, until each curved edge has a triangle to itself."""

    def unfit(cells: Cells) -> Indices:
        curved = cells.sum(np.isin(cells.edge, cells.find_edges(pairs)).astype(int))
        return np.flatnonzero((curved > 1) | ((curved == 1) & (cells.counts > 3)))

    def centres_of(cells: Cells, polygons: Indices) -> Points:
        own = cells.subset(polygons)
        convex = own.convex
        middles = own.centroids
        if not convex.all():
            middles[~convex] = centres(own.keeping(~own.straight))[~convex]
        return middles

    parents, polygons = np.arange(len(cells)), unfit(cells)
    if not polygons.size:
        return cells, parents
    if (without_kernel := polygons[np.isnan(centres_of(cells, polygons))]).size:
        cells, parents = cut_into_convex_pieces(cells, without_kernel)
        polygons = unfit(cells)
    corners = cells.corners_of(polygons)
    fans = np.column_stack(
        [cells.pairs[corners], len(cells.points) + rows_of(cells.counts[polygons])]
    )
    points = np.append(cells.points, centres_of(cells, polygons))
    both = Cells(
        points,
        starts_of(np.append(cells.counts, np.full(len(fans), 3))),
        np.append(cells.vertex, fans),
    )
    origins = np.append(np.arange(len(cells)), cells.polygon[corners])
    kept = np.delete(np.arange(len(both)), polygons)
    kept = kept[np.argsort(origins[kept], kind="stable")]
    return both.subset(kept), parents[origins[kept]]
