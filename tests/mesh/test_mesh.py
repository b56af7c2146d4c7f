import pickle
import sys

import numpy as np
import pytest
from support import SQUARE, assert_same_mesh, assert_tiles, length, moved, succeed

import dune_quasilinear_vem as qv

STRIP = [(0, 0), (1, 0), (2, 0), (2, 1), (1, 1), (0, 1)]


def test_the_order_of_vertices_and_polygons_is_kept():
    mesh = qv.Mesh(STRIP, [[2, 3, 4, 1], [0, 1, 4, 5]])
    assert mesh.vertices.tolist() == [list(point) for point in STRIP]
    assert mesh.polygons == ((2, 3, 4, 1), (0, 1, 4, 5))
    assert mesh.centroids.tolist() == [[1.5, 0.5], [0.5, 0.5]]


def test_a_mesh_is_immutable_and_pickles():
    vertices = np.array(STRIP, dtype=float)
    mesh = qv.Mesh(vertices, [[0, 1, 4, 5], [1, 2, 3, 4]], regions=["a", "b"])
    vertices[0] = 9
    assert mesh.vertices[0, 0] == 0
    for array in (mesh.vertices, mesh.areas, mesh.regions["a"]):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    assert_same_mesh(pickle.loads(pickle.dumps(mesh)), mesh)


def test_rectangle_and_l_shape():
    mesh = qv.Mesh.rectangle(3, 2, lower=(-1, 0), upper=(2, 1))
    assert_tiles(mesh, 3, 8)
    for name, axis, value in (("left", 0, -1), ("right", 0, 2), ("bottom", 1, 0), ("top", 1, 1)):
        assert (mesh.vertices[mesh.boundaries[name], axis] == value).all()
    l_shape = qv.Mesh.l_shape(2)
    assert len(l_shape) == 12
    assert_tiles(l_shape, 3, 8)
    assert not ((l_shape.centroids[:, 0] > 0) & (l_shape.centroids[:, 1] < 0)).any()


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-9, 0), (1e7, 0), (1, 1e6)])
@pytest.mark.parametrize(
    ("vertices", "polygons", "note"),
    [
        (STRIP, [[0, 5, 4, 1], [1, 2, 3, 4]], "clockwise"),
        ([(7, 7), *STRIP], [[1, 2, 5, 6], [2, 3, 4, 5]], "unused"),
        ([*STRIP, (1, 0), (1, 1)], [[0, 1, 4, 5], [6, 2, 3, 7]], "repeated"),
        ([*STRIP, (1e-11, 0)], [[0, 6, 1, 4, 5], [1, 2, 3, 4]], "rounding length"),
        (STRIP, [[0, 1, 4, 5, 0], [1, 2, 3, 4]], "rounding length"),
        ([*STRIP, (1, 0.3), (2, 0.3)], [[0, 1, 4, 5], [1, 2, 7, 6], [6, 7, 3, 4]], "hanging"),
        ([(x, y, 5) for x, y in STRIP], [[0, 1, 4, 5], [1, 2, 3, 4]], "constant z"),
    ],
)
def test_what_has_one_meaning_is_mended_in_any_unit(vertices, polygons, note, scale, shift):
    with pytest.warns(qv.MeshWarning, match=note):
        mesh = qv.Mesh(np.array(vertices) * scale + shift, polygons)
    assert_tiles(mesh, 2 * scale**2, 6 * scale)


def test_names_follow_the_mending():
    vertices = [(9, 9), *STRIP, (1, 0.3), (2, 0.3)]
    polygons = [[1, 2, 5, 6], [2, 3, 8, 7], [7, 8, 4, 5]]
    with pytest.warns(qv.MeshWarning):
        mesh = qv.Mesh(vertices, polygons, boundaries={"middle": [(2, 5)]})
    assert mesh.boundaries["middle"].tolist() == [[1, 6], [4, 6]]


@pytest.mark.parametrize(
    ("vertices", "polygons", "message"),
    [
        (SQUARE, [], "no polygons"),
        (SQUARE, [[0, 1]], "polygon 0 has fewer than three"),
        (SQUARE, [[0, 1, 2], [0, 2, 4]], "polygon 1 has a vertex index out of range"),
        (SQUARE, [[0, 1, -1]], "out of range"),
        (SQUARE, [[0, 1, 2.5]], "out of range"),
        (SQUARE, [0, 1, 2], "list of lists"),
        ([(0, 0), (1, np.nan), (0, 1)], [[0, 1, 2]], "polygon 0 .* NaN"),
        ([(0, 0), (1,), (0, 1)], [[0, 1, 2]], "pairs"),
        ([(0, 0), (1, 1), (2, 2)], [[0, 1, 2]], "no area"),
        (SQUARE, [[0, 2, 1, 3]], "polygon 0 crosses"),
        ([(0, 0, 0), (1, 0, 0), (0, 1, 1)], [[0, 1, 2]], "3D"),
        (SQUARE, [[0, 1, 2], [0, 1, 3]], "polygon 0 overlaps polygon 1"),
        (SQUARE, [[0, 1, 2, 3], [3, 2, 1, 0]], "overlaps"),
        ([*SQUARE, (0.2, 0.2), (0.4, 0.2), (0.2, 0.4)], [[0, 1, 2, 3], [4, 5, 6]], "overlaps"),
        ([*SQUARE, (0.9, 0.9), (5, 0.9), (0.9, 5)], [[0, 1, 2, 3], [4, 5, 6]], "overlaps"),
    ],
)
def test_the_rest_is_refused_by_name(vertices, polygons, message):
    with pytest.raises(qv.InputError, match=message):
        qv.Mesh(vertices, polygons)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: qv.Mesh(SQUARE, [range(4)], boundaries={"a": [(0, 2)]}), "not an edge"),
        (lambda: qv.Mesh(SQUARE, [range(4)], regions={"a": [1]}), "index 1"),
        (lambda: qv.Mesh(SQUARE, [range(4)], regions=["a", "b"]), "one label for each"),
        (lambda: qv.Mesh.rectangle(0, 1), "at least 1"),
        (lambda: qv.Mesh.rectangle(1.5, 1), "whole number"),
        (lambda: qv.Mesh.rectangle(10**7, 10**7), "memory"),
        (lambda: qv.Mesh.rectangle(1, 1, upper=(-1, 1)), "upper must lie"),
        (lambda: qv.Mesh.l_shape(1).tagged(regions={"a": lambda x: x[0] > 9}), "holds nowhere"),
        (lambda: qv.Mesh.l_shape(1).tagged(regions={"a": lambda x: x[0]}), "true or false"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(qv.InputError, match=message):
        make()


def test_predicates_may_be_written_for_arrays_or_for_one_point():
    plain = qv.Mesh.rectangle(4, 4)
    mesh = plain.tagged(
        regions={"corner": lambda x: x[0] < 0.5 and x[1] < 0.5, "half": lambda x: x[0] > 0.5},
        boundaries={"low": lambda x: x[1] < 0.5},
    )
    assert mesh.regions["corner"].tolist() == [0, 1, 4, 5]
    assert mesh.areas[mesh.regions["half"]].sum() == 0.5
    assert length(mesh, mesh.boundaries["low"]) == 2
    assert "left" in mesh.boundaries
    assert not plain.regions


def test_a_graded_mesh_is_not_mended():
    mesh = qv.Mesh.l_shape(1)
    for _ in range(60):
        mesh = mesh.refined([np.abs(mesh.centroids).sum(axis=1).argmin()])
    assert mesh.areas.min() < 1e-20
    assert_same_mesh(moved(mesh), mesh)


def test_meshes_and_problems_do_not_start_dune():
    code = (
        "import sys, dune_quasilinear_vem as qv; [getattr(qv, name) for name in qv.__all__];"
        "qv.Mesh.voronoi([(0, 0), (1, 0), (0, 1)], 9).refined(); qv.Problem(1);"
        "print([name for name in sys.modules if name.split('.')[0] == 'dune'])"
    )
    assert succeed([sys.executable, "-c", code]).strip() == "[]"
