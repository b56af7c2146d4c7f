import numpy as np
import pytest
import shapely
from scipy.spatial.distance import pdist
from support import (
    L_SHAPE,
    SQUARE,
    assert_same_mesh,
    assert_tiles,
    circle,
    length,
    moved,
    reference_mesh,
    u_in_square,
)

import dune_quasilinear_vem as qv
from dune_quasilinear_vem._api.wrapping import unwrap, wrap


def single(outline):
    return qv.Mesh(outline, [range(len(outline))])


def bricks():
    """Rows whose joints are staggered by uneven amounts."""
    cuts = [(0, 0.37, 1), (0, 0.6, 0.9, 1), (0, 0.45, 1)]
    boxes = [(a, b, k) for k, row in enumerate(cuts) for a, b in zip(row, row[1:], strict=False)]  # noqa: RUF007
    points = [p for a, b, k in boxes for p in ((a, k), (b, k), (b, k + 1), (a, k + 1))]
    with pytest.warns(qv.MeshWarning):
        return qv.Mesh(np.array(points) / (1, 3), np.arange(len(points)).reshape(-1, 4))


MESHES = {
    "squares": lambda: qv.Mesh.l_shape(1),
    "voronoi": lambda: qv.Mesh.voronoi(L_SHAPE, 21),
    "darts": lambda: reference_mesh("non_convex"),
    "no kernel": u_in_square,
    "bricks": bricks,
    "spiral": lambda: single(
        [
            (0, 0),
            (5, 0),
            (5, 5),
            (1, 5),
            (1, 2),
            (3, 2),
            (3, 3),
            (2, 3),
            (2, 4),
            (4, 4),
            (4, 1),
            (0, 1),
        ]
    ),
    "collinear": lambda: single([*((k / 9, 0) for k in range(9)), (1, 0), (0.3, 1)]),
    "thin L": lambda: single([(0, 0), (6, 0), (6, 1), (1, 1), (1, 6), (0, 6)]),
    "almost straight": lambda: single([(0, 0), (0.5, -1e-4), (1, 0), (1, 1), (0, 1)]),
    "many corners": lambda: single(circle(20)),
}


def roundness(mesh):
    diameters = [pdist(mesh.vertices[list(polygon)]).max() for polygon in mesh.polygons]
    return mesh.areas / np.square(diameters)


def sparingly(mesh, marked):
    """Refine as a certified run does."""
    return wrap(qv.Mesh, unwrap(qv.Mesh, mesh).refined(np.asarray(marked), sparingly=True)[0])


in_both_ways = pytest.mark.parametrize("refined", [qv.Mesh.refined, sparingly])


@in_both_ways
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", MESHES)
def test_any_refinements_keep_area_orientation_boundary_and_names(name, seed, refined):
    random = np.random.default_rng(seed)
    first = MESHES[name]()
    mesh = qv.Mesh(first.vertices, first.polygons, regions={"first": [0]})
    mesh = mesh.tagged(boundaries={"all": lambda x: x[0] < np.inf})
    perimeter = length(mesh, mesh.boundaries["all"])
    for _ in range(7):
        mesh = refined(mesh, random.integers(len(mesh), size=4))
        assert_tiles(mesh, first.areas.sum(), perimeter)
    assert length(mesh, mesh.boundaries["all"]) == pytest.approx(perimeter)
    assert mesh.areas[mesh.regions["first"]].sum() == pytest.approx(first.areas[0])
    assert np.array_equal(mesh.vertices[: len(first.vertices)], first.vertices)
    assert_same_mesh(moved(mesh), mesh)  # the constructor's checks find nothing


@pytest.mark.parametrize("name", MESHES)
def test_the_worst_shape_does_not_degenerate_over_thirty_levels(name):
    mesh, worst = MESHES[name]().refined(), []
    for _ in range(30):
        shapes = roundness(mesh)
        worst.append(shapes.min())
        near_worst = np.flatnonzero(shapes < 1.001 * shapes.min())
        mesh = mesh.refined([near_worst[mesh.areas[near_worst].argmin()]])
    assert min(worst) > worst[0] / 3
    assert min(worst[20:]) > 0.9 * min(worst[:20])


def test_a_certified_run_cuts_a_triangle_into_copies_of_itself():
    first = single([(0, 0), (3, 0), (1, 2)])
    mesh = sparingly(sparingly(first, [0]), range(4))
    assert mesh.areas == pytest.approx(np.full(16, 3 / 16))
    assert roundness(mesh) == pytest.approx(np.full(16, roundness(first)[0]))


@pytest.mark.parametrize(
    ("outline", "corners"),
    [([(0, 0), (2, 0), (3, 1), (1, 1)], [4] * 4), ([(0, 0), (4, 0), (1, 1), (0, 4)], [3] * 8)],
)
def test_a_certified_run_keeps_only_parallelograms_as_quadrilaterals(outline, corners):
    mesh = sparingly(single(outline), [0])
    assert [len(polygon) for polygon in mesh.polygons] == corners
    assert mesh.areas.sum() == pytest.approx(shapely.Polygon(outline).area)


def test_midpoints_are_joined_to_the_barycentre():
    outline = np.array([(0, 0), (2, 0), (3, 1), (1, 3), (0, 2)])
    mesh = single(outline).refined()
    expected = [
        *(outline + np.roll(outline, 1, axis=0)) / 2,
        shapely.Polygon(outline).centroid.coords[0],
    ]
    assert len(mesh) == 5
    np.testing.assert_allclose(sorted(mesh.vertices[5:].tolist()), sorted(map(list, expected)))


def test_a_square_with_hanging_nodes_has_four_children():
    mesh = qv.Mesh.rectangle(2, 1).refined([0])
    assert len(mesh.polygons[-1]) == 5
    assert mesh.refined([4]).areas.tolist() == [1 / 8] * 8


def test_a_neighbour_is_refined_before_it_gets_a_second_hanging_node():
    mesh = qv.Mesh.rectangle(2, 1).refined([0])
    for x, count in ((0.125, 8), (0.375, 11)):
        (index,) = np.flatnonzero((mesh.centroids == (x, 0.25)).all(axis=1))
        assert len(mesh.refined([index])) == count


@pytest.mark.parametrize(("scale", "shift"), [(1e-12, 0), (1, 1e6)])
def test_units_and_position_do_not_matter(scale, shift):
    plain = qv.Mesh.voronoi(SQUARE, 7)
    other = moved(plain, scale, shift)
    for k in range(12):
        marked = [k % len(plain), len(plain) - 1]
        plain, other = plain.refined(marked), other.refined(marked)
    assert other.polygons == plain.polygons


def test_marks_may_be_a_mask_a_set_or_nothing():
    mesh = qv.Mesh.rectangle(2, 1)
    assert_same_mesh(mesh.refined([False, True]), mesh.refined({1}))
    assert_same_mesh(mesh.refined([]), mesh)
    for marked in ([2], [-1], [0.5], [True], "all", object(), [[0], [0, 1]]):
        with pytest.raises(qv.InputError, match="marked"):
            mesh.refined(marked)
