"""Lloyd-smoothed Voronoi meshes of a polygon with holes."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

from dune_quasilinear_vem._base.arrays import (
    Indices,
    Mask,
    Points,
    as_points,
    as_xy,
    cross,
    starts_of,
)
from dune_quasilinear_vem._base.errors import InputError, whole_number
from dune_quasilinear_vem._base.memory import require_memory
from dune_quasilinear_vem._mesh.generators.clipping import clipped
from dune_quasilinear_vem._mesh.generators.short_edges import without_short_edges
from dune_quasilinear_vem._mesh.mending.checks import MAX_CORNERS, mend
from dune_quasilinear_vem._mesh.mending.draft import Draft
from dune_quasilinear_vem._mesh.mending.lists import coordinates
from dune_quasilinear_vem._mesh.polygons.cells import Cells

_SHARP_TURN = np.radians(30)
_MANY_CELLS = 2000
# SciPy's own options, and Q5. That skips a last survey of rounding, which changes no triangle.
_QHULL = "Qbb Qc Qz Q12 Q5"


def voronoi(
    outline: ArrayLike, cells: int, holes: Iterable[ArrayLike], seed: int, *, quick: bool
) -> Draft:
    """Return exactly `cells` polygons that fill the domain."""
    count = whole_number("cells", cells)
    require_memory(3000 * count, f"a Voronoi mesh of {count} cells")
    domain = _domain(outline, holes)
    rings = [domain.exterior, *domain.interiors]
    ring_points = [as_points(shapely.get_coordinates(ring)[:-1]) for ring in rings]
    sites = _scatter(domain, count, np.random.default_rng(whole_number("seed", seed, least=0)))
    notches = _notches(ring_points)
    # Large meshes start evenly enough, and have no time for more.
    for _ in range(int(np.clip(2e4 / count, 2, 50) if quick else np.clip(4e5 / count, 8, 50))):
        sites = _lloyd_step(domain, sites)
        if count >= 4 * len(notches):
            _straddle(domain, sites, notches)

    diagram = _diagram(domain, sites)
    draft = Draft(clipped(domain, diagram, sites, _crossing(domain, diagram, sites)))
    if (most := draft.cells.counts.max()) > MAX_CORNERS:
        raise InputError(
            f"a cell would have {most} of the outline's points, and may have {MAX_CORNERS}: "
            "ask for more `cells`, or give fewer points"
        )
    mend(draft)
    fixed = np.concatenate(ring_points)
    result = without_short_edges(_through(draft.cells, fixed), fixed, shuffled=quick)
    pairs = result.edges[result.boundary_edges]
    middles = shapely.points(as_xy(result.points[pairs].mean(axis=1)))
    ring_of = shapely.STRtree(rings).nearest(middles)
    names = ["outline", *(f"hole{k}" for k in range(len(rings) - 1))]
    return Draft(result, {}, {name: pairs[ring_of == k] for k, name in enumerate(names)})


def _through(cells: Cells, fixed: Points) -> Cells:
    """Put back the corners of the domain that were merged with a point a rounding error away."""
    points = cells.points.copy()
    for corner in fixed[~np.isin(fixed, points)]:
        points[np.abs(points - corner).argmin()] = corner
    return Cells(points, cells.starts, cells.vertex)


def _domain(outline: ArrayLike, holes: Iterable[ArrayLike]) -> shapely.Polygon:
    if not isinstance(holes, Iterable):
        raise InputError("holes must be a list of outlines")
    rings = [coordinates("outline", outline), *(coordinates("each hole", hole) for hole in holes)]
    if any(len(ring) < 3 or not (np.abs(ring) < 1e60).all() for ring in rings):
        raise InputError("the outline and each hole need at least three finite points")
    domain = shapely.Polygon(rings[0], rings[1:])
    if not domain.is_valid:
        raise InputError(
            f"the outline and holes bound no domain: {shapely.is_valid_reason(domain)}"
        )
    if domain.area < 1e-7 * domain.length**2:
        raise InputError("the outline encloses next to no area")
    domain = shapely.orient_polygons(shapely.remove_repeated_points(domain))
    shapely.prepare(domain)
    return domain


def _inside(domain: shapely.Polygon, points: Points) -> Mask:
    return np.asarray(shapely.contains_xy(domain, points.real, points.imag))


def _scatter(domain: shapely.Polygon, count: int, random: np.random.Generator) -> Points:
    """Spread points over a triangulation, each in its own share of the area."""
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(domain))
    corners = as_points(shapely.get_coordinates(triangles)).reshape(-1, 4)
    shares = np.concatenate([[0], np.cumsum(shapely.area(triangles))])
    position = (np.arange(count) + random.uniform(0.01, 0.99, count)) / count * shares[-1]
    chosen = np.searchsorted(shares, position) - 1
    depth = np.sqrt((position - shares[chosen]) / np.diff(shares)[chosen])
    across = (random.random() + np.arange(count) * (np.sqrt(5) - 1) / 2) % 1
    a, b, c, _ = corners[chosen].T
    return np.asarray(a + depth * (b - a + across * (c - b)))


def _diagram(domain: shapely.Polygon, sites: Points) -> Cells:
    from scipy.spatial import Delaunay  # slow to import

    lower, upper = as_points(np.reshape(domain.bounds, (2, 2)))
    middle, size = (lower + upper) / 2, abs(upper - lower)
    # Four far sites close every cell, and reach no part of the domain.
    scaled = np.concatenate([(sites - middle) / size, [3, 3j, -3, -3j]])
    # A seed's mesh must stay the same to the last bit, which depends on Qhull's order of corners.
    triangles = Delaunay(as_xy(scaled), qhull_options=_QHULL).simplices.astype(np.int64)
    a = scaled[triangles[:, 0]]
    b, c = scaled[triangles[:, 1]] - a, scaled[triangles[:, 2]] - a
    circumcentres = a + 1j * (abs(c) ** 2 * b - abs(b) ** 2 * c) / (2 * cross(b, c))
    site, triangle = triangles.ravel(), np.repeat(np.arange(len(triangles)), 3)
    triangle, site = triangle[site < len(sites)], site[site < len(sites)]
    direction = np.angle(scaled[triangles].mean(axis=1)[triangle] - scaled[site])
    order = np.argsort(8 * site + direction)
    return Cells(middle + size * circumcentres, starts_of(np.bincount(site)), triangle[order])


def _crossing(domain: shapely.Polygon, diagram: Cells, sites: Points) -> Indices:
    """Return the cells that are not wholly inside the domain."""
    doubtful = np.arange(len(sites))
    if len(sites) > _MANY_CELLS:  # small cells far inside need no closer look
        reach = np.abs(diagram.points[diagram.vertex] - sites[diagram.polygon])
        limit = 3 * np.sqrt(domain.area / len(sites))
        core = domain.buffer(-2 * limit)
        shapely.prepare(core)
        doubtful = np.flatnonzero(diagram.any(reach > limit) | ~_inside(core, sites))
    return doubtful[~shapely.contains_properly(domain, diagram.subset(doubtful).shapes())]


def _lloyd_step(domain: shapely.Polygon, sites: Points) -> Points:
    diagram = _diagram(domain, sites)
    crossing = _crossing(domain, diagram, sites)
    parts = shapely.intersection(shapely.convex_hull(diagram.subset(crossing).shapes()), domain)
    moved = diagram.centroids
    moved[crossing] = as_points(shapely.get_coordinates(shapely.centroid(parts)))
    return np.where(_inside(domain, moved), moved, sites)


def _notches(rings: list[Points]) -> NDArray[Any]:
    """Return each sharp re-entrant corner, and the unit vector that halves its angle."""
    notches = []
    for ring in rings:
        ahead = np.exp(1j * np.angle(np.roll(ring, -1) - ring))
        behind = np.roll(ahead, 1)
        sharp = np.angle(ahead / behind) < -_SHARP_TURN
        notches.append(np.column_stack([ring, np.exp(1j * np.angle(behind - ahead))])[sharp])
    return np.concatenate(notches)


def _straddle(domain: shapely.Polygon, sites: Points, notches: NDArray[Any]) -> None:
    """Mirror the two sites nearest to each notch in its bisector, so their cells are convex."""
    taken = np.zeros(len(sites), dtype=bool)
    for corner, bisector in notches:
        distances = np.abs(sites - corner)
        nearest = np.argpartition(distances, 2)[:3]
        pair = nearest[np.argsort(distances[nearest])][:2]
        angles = np.angle((sites[pair] - corner) / bisector)
        spread = np.clip(np.abs(angles).mean(), 0.5, 1.4) * np.where(angles[0] < angles[1], 1, -1)
        radius = 0.95 * distances[pair].mean()
        mirrored = corner + bisector * radius * np.exp([-1j * spread, 1j * spread])
        if not taken[pair].any() and _inside(domain, mirrored).all():
            sites[pair], taken[pair] = mirrored, True
