"""A coarse mesh of a drawing, with its exact arcs."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import shapely

from dune_quasilinear_vem._base.arrays import Indices, Mask, place, summed
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._mesh.curves.patches import SAMPLES, FoldError, bent
from dune_quasilinear_vem._mesh.drawings.arrangement import Drawing
from dune_quasilinear_vem._mesh.drawings.chords import Divider, Wishes, cut
from dune_quasilinear_vem._mesh.drawings.faces import Faces
from dune_quasilinear_vem._mesh.drawings.filling import filled
from dune_quasilinear_vem._mesh.drawings.strokes import Strokes
from dune_quasilinear_vem._mesh.polygons.cells import Cells
from dune_quasilinear_vem._mesh.polygons.names import grouped
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling

_MOST_ROUNDS = 12
_MOST_TRIANGLES = 5e6


class Meshed(NamedTuple):
    """The polygons of each label, and the edges of each tag, as pairs of vertices."""

    tiling: Tiling
    polygons: Mapping[int, Indices]
    edges: Mapping[int, Indices]


def meshed(drawing: Drawing, wishes: Wishes, labels_of: Callable[[Faces], Indices]) -> Meshed:
    """Mesh the faces that get a label from 0 on. Where a triangle folds, try shorter arcs."""
    divider = Divider(drawing, wishes)
    chords = divider.first()
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        chords, at_cusp = divider.settled(chords)
        faces = Faces(chords._replace(tags=drawing.tags[chords.tags]))
        straight, edges = _triangulated(faces, labels_of(faces), wishes.size)
        is_curved = (chords.angles != 0) & ~at_cusp & (edges >= 0)
        try:
            tiling = _curved(straight, chords.strokes.only(is_curved), edges[is_curved])
            break
        except FoldError as error:
            cells = straight.cells
            spoiled = is_curved & np.isin(edges, cells.edge[cells.corners_of(error.polygons)])
            if not rounds_left or not spoiled.any():
                raise InputError(f"the drawing cannot be meshed: {error}") from None
            chords = cut(chords, np.flatnonzero(spoiled), np.full(spoiled.sum(), 0.5))
    kept = edges >= 0
    return Meshed(
        Tiling(tiling.cells, {}, {}, tiling.shape),
        {int(label): own for label, own in tiling.regions.items()},
        {k: straight.cells.edges[edges[kept][own]] for k, own in grouped(faces.chords.tags[kept])},
    )


def _triangulated(faces: Faces, labels: Indices, size: float) -> tuple[Tiling, Indices]:
    """Return the straight mesh with a region for each label, and each chord's edge or -1."""
    wanted = np.flatnonzero(labels >= 0)
    if not wanted.size:
        raise InputError("the drawing encloses nothing that is to be meshed")
    areas = shapely.area(faces.polygons[wanted])
    if (count := 2 * areas.sum() / size / size) > _MOST_TRIANGLES:
        raise InputError(f"size is so small that the mesh would have {count:.1g} triangles")
    points, triangles, face = filled(faces, wanted, size)
    used, vertex = np.unique(triangles.ravel(), return_inverse=True)
    cells = Cells(points[used], np.arange(0, len(vertex) + 1, 3), vertex)
    number = np.full(len(points), -1)
    number[used] = np.arange(len(used))
    is_used = np.isin(faces.sides, wanted).any(axis=1)
    edges = np.where(is_used, cells.find_edges(number[faces.chords.ends]), -1)

    is_sound: Mask = np.ones(len(labels), dtype=bool)
    is_sound[wanted] = np.abs(summed(face, cells.areas, len(labels))[wanted] / areas - 1) < 1e-6
    is_sound[face[(cells.areas <= 0) | (triangles < 0).any(axis=1)]] = False
    is_sound[faces.sides[is_used & (edges < 0)].max(axis=1)] = False
    if not is_sound.all():
        where = place(faces.inside(int(is_sound.argmin())))
        raise InputError(f"Gmsh cannot mesh the face around {where}: its details are too small")
    return Tiling(cells, {str(k): own for k, own in grouped(labels[face])}, {}), edges


def _curved(mesh: Tiling, arcs: Strokes, edges: Indices) -> Tiling:
    if not edges.size:
        return mesh
    low, high = mesh.cells.points[mesh.cells.edges[edges]].T
    upward = Strokes(low, high, np.where(arcs.start == low, arcs.angle, -arcs.angle))
    samples = upward.at(SAMPLES[:, None]).T
    samples[:, 1] = high
    return bent(mesh, mesh.cells.points, edges, samples)
