import numpy as np
import pytest
import shapely
from support import L_SHAPE, SQUARE, U_SHAPE, assert_same_mesh, assert_tiles, circle, length, sides

import dune_quasilinear_vem as qv

SLOT = [(0, 0), (1, 0), (1, 1), (0.501, 1), (0.501, 0.2), (0.499, 0.2), (0.499, 1), (0, 1)]
HOLES = [circle(24, 0.15, (0.3, 0.3)), circle(4, 0.01, (0.8, 0.2))]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("outline", "cells"), [(SQUARE, 16), (L_SHAPE, 21)])
def test_the_papers_meshes_are_convex_and_have_no_short_edges(outline, cells, seed):
    mesh = qv.Mesh.voronoi(outline, cells, seed=seed)
    for polygon, area in zip(mesh.polygons, mesh.areas, strict=True):
        hull = shapely.MultiPoint(mesh.vertices[list(polygon)]).convex_hull
        assert hull.area == pytest.approx(area, rel=1e-12)
        assert min(length(mesh, [side]) for side in sides(polygon)) > 0.1 * np.sqrt(area)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("cells", [2, 4, 21])
@pytest.mark.parametrize(
    ("outline", "holes"),
    [
        (U_SHAPE, []),
        (L_SHAPE[::-1], []),
        (SLOT, []),
        (SQUARE, HOLES),
        (np.array(U_SHAPE) * 1e-6, []),
        (np.array(U_SHAPE) + 1e6, []),
    ],
)
def test_the_cells_tile_the_domain_and_each_is_one_piece(outline, holes, cells, seed):
    mesh, domain = (
        qv.Mesh.voronoi(outline, cells, holes=holes, seed=seed),
        shapely.Polygon(outline, holes),
    )
    assert len(mesh) == cells
    assert_tiles(mesh, domain.area, domain.length)
    assert all(shapely.Polygon(mesh.vertices[list(p)]).is_valid for p in mesh.polygons)
    names = ["outline", "hole0", "hole1"]
    for name, ring in zip(names, [domain.exterior, *domain.interiors], strict=False):
        assert length(mesh, mesh.boundaries[name]) == pytest.approx(ring.length)


@pytest.mark.parametrize(
    ("cells", "seed", "expected"),
    [
        (21, 0, (44, 33.45650409098975, 31.073867807735766)),
        (400, 3, (787, 528.3726357557816, 595.4416196219353)),
        (2100, 4, (4129, 2763.80092048627, 3149.9212794909904)),
    ],
)
def test_a_seed_keeps_the_mesh_of_the_first_release(cells, seed, expected):
    mesh = qv.Mesh.voronoi(L_SHAPE, cells, seed=seed)
    found = len(mesh.vertices), (mesh.vertices**2).sum(), np.arange(cells) @ mesh.areas
    assert found == pytest.approx(expected, rel=1e-10)


def test_the_seed_decides_the_mesh():
    a, b, c = (qv.Mesh.voronoi(SQUARE, 9, seed=seed) for seed in (1, 1, 2))
    assert_same_mesh(a, b)
    assert not np.array_equal(a.vertices, c.vertices)


@pytest.mark.parametrize(
    ("outline", "cells", "holes", "message"),
    [
        ([(0, 0), (1, 1), (1, 0), (0, 1)], 5, [], "Self-intersection"),
        (SQUARE, 5, [circle(4, 0.1, (3, 3))], "outside"),
        (SQUARE, 1, HOLES, "more cells"),
        (SQUARE, 10**12, [], "memory"),
        (SQUARE[:2], 5, [], "three finite points"),
        (SQUARE, 5, SQUARE, "each hole"),
    ],
)
def test_bad_domains(outline, cells, holes, message):
    with pytest.raises(qv.InputError, match=message):
        qv.Mesh.voronoi(outline, cells, holes=holes)


def test_a_quick_mesh_tiles_the_domain_and_has_few_short_edges():
    mesh = qv.Mesh.voronoi(L_SHAPE, 10_000, quick=True)
    assert len(mesh) == 10_000
    assert_tiles(mesh, 3, 8)
    shortest = [min(length(mesh, [side]) for side in sides(p)) for p in mesh.polygons[::10]]
    assert np.mean(shortest < 0.1 * np.sqrt(mesh.areas[::10])) < 0.01
