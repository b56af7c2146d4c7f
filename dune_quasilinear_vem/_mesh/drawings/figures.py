"""Figures that are made of closed outlines by union, intersection and difference."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Mask, place
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._mesh.drawings.arrangement import Drawing, Overlay, arranged, simplified
from dune_quasilinear_vem._mesh.drawings.chords import Wishes
from dune_quasilinear_vem._mesh.drawings.faces import Faces
from dune_quasilinear_vem._mesh.drawings.meshing import meshed
from dune_quasilinear_vem._mesh.drawings.strokes import Strokes
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling

CLOSENESS = 1e-9  # of a side's length: what is nearer to it touches it
_OPERATIONS: dict[str, Callable[[Mask, Mask], Any]] = {
    "|": np.logical_or,
    "&": np.logical_and,
    "-": np.greater,
}


@dataclass(frozen=True, eq=False)
class Figure:
    """Anticlockwise outlines and operations, in postfix order.

    So a long chain needs no recursion.
    """

    steps: tuple[Strokes | str, ...]

    @classmethod
    def within(cls, outline: Strokes) -> "Figure":
        """Return the inside of an outline that runs either way round."""
        start, end, angle = outline
        radii = np.abs(start - outline.centres)
        chords = ((start - start[0]).conj() * (end - start[0])).imag
        if (chords + radii**2 * (angle - np.sin(angle))).sum() < 0:
            outline = Strokes(end, start, -angle)
        return cls((outline,))

    def combined(self, operation: str, other: "Figure") -> "Figure":
        """Return the union "|", the intersection "&" or the difference "-"."""
        return Figure((*self.steps, *other.steps, operation))

    def moved(self, turn: complex, shift: complex) -> "Figure":
        """Return the image under z → turn·z + shift."""
        return Figure(
            tuple(
                step
                if isinstance(step, str)
                else Strokes(turn * step.start + shift, turn * step.end + shift, step.angle)
                for step in self.steps
            )
        )

    def holds(self, is_inside: Callable[[Strokes], Mask]) -> Mask:
        """Tell which of some places belong to the figure, from the outlines that they are in."""
        stack: list[Mask] = []
        for step in self.steps:
            if isinstance(step, str):
                stack[-2:] = [_OPERATIONS[step](*stack[-2:])]
            else:
                stack.append(is_inside(step))
        return stack[0]


def require_simple(outline: Strokes) -> None:
    """Refuse an outline that crosses or touches itself."""
    drawing, overlay = arranged(outline, CLOSENESS)
    visits = np.bincount(drawing.ends[overlay.curve].ravel())
    if (visits != 2).any() or len(overlay.curve) != len(drawing.tags):
        where = place(drawing.points[visits.argmax()])
        raise InputError(f"the polygon crosses or touches itself at {where}")


def mesh_of(regions: Mapping[str, Figure], size: float) -> Tiling:
    """Return a mesh of the figures. A later one covers an earlier one."""
    steps = (step for figure in regions.values() for step in figure.steps)
    outlines = {id(step): step for step in steps if isinstance(step, Strokes)}
    drawing, overlay = arranged(Strokes.joined(outlines.values()), CLOSENESS)
    inside = _sides_inside(outlines, drawing, overlay)
    sides = np.full((len(drawing.tags), 2), -1)  # the region to the left and to the right
    for number, figure in enumerate(regions.values()):
        sides[figure.holds(lambda outline: inside[id(outline)])] = number
    for number, name in enumerate(regions):
        if number not in sides:
            raise InputError(f"the region {name!r} is empty, or later ones cover all of it")
    drawing = drawing.only(sides[:, 0] != sides[:, 1])
    drawing = simplified(drawing, np.zeros(len(drawing.tags), dtype=np.int64))

    def labels_of(faces: Faces) -> Indices:
        labels = np.full(len(faces.polygons) + 1, -1)
        labels[faces.sides] = sides[faces.chords.tags]
        return labels[:-1]

    nothing = np.zeros(0, dtype=complex), np.zeros((0, 2), dtype=np.int64)
    tiling, polygons, _ = meshed(drawing, Wishes(size, *nothing), labels_of)
    cells = tiling.cells
    named = {name: polygons[number] for number, name in enumerate(regions)}
    return Tiling(cells, named, {"outline": cells.edges[cells.boundary_edges]}, tiling.shape)


def _sides_inside(
    outlines: Mapping[int, Strokes], drawing: Drawing, overlay: Overlay
) -> dict[int, Mask]:
    """Tell for each outline whether the left and the right of each curve (curves, 2) are inside."""
    middles, found, end = drawing.strokes.at(0.5), {}, 0
    for key, outline in outlines.items():
        first, end = end, end + len(outline.angle)
        found[key] = np.repeat(outline.winding(middles)[:, None] > 0.5, 2, axis=1)
        own = (overlay.stroke >= first) & (overlay.stroke < end)
        found[key][overlay.curve[own]] = overlay.is_reversed[own, None] == [False, True]
    return found
