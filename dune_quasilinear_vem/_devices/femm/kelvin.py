"""Open space as a second disc, whose rim is tied to the model's.

FEMM ties the rims mirrored, and lets them differ in size. A seam here is a rigid motion, so the
second disc is mirrored and scaled to suit.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Mask, Points
from dune_quasilinear_vem._devices.femm.motions import Motion
from dune_quasilinear_vem._devices.femm.sketch import Sketch, strokes_of

_SAME = 1e-5  # of a radius
_APART = 2.1  # the two centres at least, in radii


class _Disc(NamedTuple):
    centre: complex
    radius: float

    def holds(self, points: Points) -> Mask:
        return np.abs(points - self.centre) <= self.radius * (1 + _SAME)


def fitted(sketch: Sketch, pairs: Iterable[list[int]]) -> Sketch:
    """Move the outer disc, if some periodic pair of arcs has one."""
    strokes = sketch.strokes
    points = strokes.at(np.array([[0], [0.5], [1]]))
    for pair in pairs:
        if not strokes.angle[pair].all():
            continue
        discs = [
            _Disc(c, abs(strokes.start[k] - c))
            for k, c in zip(pair, strokes.centres[pair], strict=True)
        ]
        inside = [disc.holds(points).all(axis=0) for disc in discs]
        if (inside[0] != inside[1]).all():
            model, far = sorted(discs, key=lambda disc: _farness(sketch, disc))
            way = far.centre - model.centre
            centre = model.centre + way * max(_APART * model.radius / abs(way), 1)
            scale = model.radius / far.radius
            motion = Motion(scale, centre - scale * far.centre.conjugate(), mirrors=True)
            return sketch.moved(motion, far.holds)
    return sketch


def with_infinity(sketch: Sketch) -> Sketch:
    """Give the outer disc's centre a vertex on the axis. The reluctivity vanishes there."""
    rims = [own for own in sketch.curves if own.motion.mirrors and own.angle and own.boundary >= 0]
    if not rims:
        return sketch
    centre, curves = complex(0, strokes_of(rims).centres[0].imag), []
    for own in sketch.curves:
        is_axis = not (own.angle or own.start.real or own.end.real)
        if is_axis and abs(((centre - own.start) / (own.end - own.start)).real - 0.5) < 0.5 - _SAME:
            curves += [own._replace(end=centre), own._replace(start=centre)]
        else:
            curves.append(own)
    return replace(sketch, curves=curves)


def _farness(sketch: Sketch, disc: _Disc) -> tuple[bool, int, float]:
    """Rank a disc: the outer one has the external labels, or else less in it."""
    labels = [own for own in sketch.labels if disc.holds(np.array(own.point))]
    return any(own.is_external for own in labels), -len(labels), abs(disc.centre)
