"""Meshes a sketch, and finds the label of each face."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import shapely

from dune_quasilinear_vem._base.arrays import Indices, place
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._devices.femm.sketch import Label, Sketch
from dune_quasilinear_vem._mesh.drawings.arrangement import arranged, simplified
from dune_quasilinear_vem._mesh.drawings.chords import Wishes
from dune_quasilinear_vem._mesh.drawings.faces import Faces
from dune_quasilinear_vem._mesh.drawings.meshing import Meshed, meshed

_CLOSENESS = 1e-6  # of a curve's length; FEMM's own editor joins points about as near
_ON_THE_AXIS = 1e-7  # of the model's size


def snapped_to_axis(sketch: Sketch) -> Sketch:
    """Put the points that rounding leaves beside the axis on it, and refuse negative radii."""
    strokes = sketch.strokes
    reach = _ON_THE_AXIS * np.abs(strokes.start - strokes.start.mean()).max()
    radii = strokes.at(np.linspace(0, 1, 9)[:, None]).real.min(axis=0)
    if radii.min() < -reach:
        raise sketch.curves[radii.argmin()].line.error("an axisymmetric model reaches a negative r")

    def snapped(point: complex) -> complex:
        return complex(0, point.imag) if point.real <= reach else point

    curves = [own._replace(start=snapped(own.start), end=snapped(own.end)) for own in sketch.curves]
    pins = [pin._replace(point=snapped(pin.point)) for pin in sketch.pins]
    return Sketch([own for own in curves if own.start != own.end], sketch.labels, pins)


def mesh_of(sketch: Sketch, active: Iterable[int], twins: list[list[int]]) -> Meshed:
    """Return the polygons by label and the edges by curve.

    `active` are the curves that must stay as they are, and `twins` pairs of those that are tied.
    """
    drawing, overlay = arranged(sketch.strokes, _CLOSENESS)
    is_active = np.isin(overlay.stroke, list(active))
    tags = np.empty(len(drawing.tags), dtype=np.int64)
    tags[overlay.curve] = overlay.stroke
    tags[overlay.curve[is_active]] = overlay.stroke[is_active]
    kinds = np.where(np.isin(tags, overlay.stroke[is_active]), tags, -1)
    drawing = simplified(drawing._replace(tags=tags), kinds)
    points = np.array([label.point for label in sketch.labels], dtype=complex)
    whole = [pair for pair in twins if all((drawing.tags == curve).sum() == 1 for curve in pair)]
    arcs = [pair for pair in whole if all(sketch.curves[curve].angle for curve in pair)]
    wishes = Wishes(np.inf, points[np.isfinite(points)], np.array(arcs, dtype=np.int64))
    return meshed(drawing, wishes, partial(_labels_of, sketch.labels))


def _labels_of(labels: list[Label], faces: Faces) -> Indices:
    """Return each face's label, or -1 for a hole. The default label fills those that have none."""
    points = np.array([label.point for label in labels], dtype=complex)
    placed = np.flatnonzero(np.isfinite(points))
    found = np.full(len(faces.polygons), -1)
    for number, face in zip(placed, faces.holding(points[placed]), strict=True):
        if face >= 0 and found[face] >= 0 and not _agree(labels[found[face]], labels[number]):
            raise labels[number].line.error(
                f"the label at {place(labels[number].point)} m shares its region with the one of "
                f"line {labels[found[face]].line.number}"
            )
        if face >= 0 and found[face] < 0:
            found[face] = number
    default = next((k for k, label in reversed(list(enumerate(labels))) if label.is_default), -1)
    if default < 0 and (found < 0).any():
        largest = np.argmax(shapely.area(faces.polygons) * (found < 0))
        raise InputError(f"the region around {place(faces.inside(int(largest)))} m has no label")
    found[found < 0] = default
    return np.where([labels[number].is_hole for number in found], -1, found).astype(np.int64)


def _agree(first: Label, second: Label) -> bool:
    """Tell whether either label would do. A hole wins in FEMM, and two in a circuit both count."""
    same = first._replace(point=second.point, line=second.line, is_default=second.is_default)
    return same == second and first.circuit < 0 and first.line.quoted == second.line.quoted
