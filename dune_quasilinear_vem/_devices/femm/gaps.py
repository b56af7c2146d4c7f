"""FEMM's air gap elements. The inside is turned, and the ring becomes a region of air.

A sector's ring gets two sides, which are tied. Once the inside has turned, each is a staircase:

        +--------------------+        outer arc
        +----+               +----+
             +--------------------+   inner arc
"""

import cmath
import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Mask, Points
from dune_quasilinear_vem._base.errors import DataWarning
from dune_quasilinear_vem._devices.femm.boundaries import Kind, kind_of
from dune_quasilinear_vem._devices.femm.file import FemFile, Properties
from dune_quasilinear_vem._devices.femm.motions import Motion
from dune_quasilinear_vem._devices.femm.sketch import Curve, Label, Sketch, strokes_of

_SAME = 1e-4  # relative, or radians: FEMM's users type rounded coordinates


class Gap(NamedTuple):
    """The ring of one element, or of several that fill a circle."""

    boundaries: list[int]
    properties: Properties
    centre: complex
    radii: tuple[float, float]
    span: float

    @property
    def sign(self) -> int:
        return 1 if kind_of(self.properties) is Kind.PERIODIC_GAP else -1

    @property
    def is_whole(self) -> bool:
        return abs(self.span - 2 * math.pi) < _SAME

    def encloses(self, points: Points) -> Mask:
        """Tell which points are on the inner side."""
        return np.abs(points - self.centre) < sum(self.radii) / 2

    def holds(self, points: Points) -> Mask:
        """Tell which points are well inside the ring."""
        inner, outer = self.radii
        return np.abs(np.abs(points - self.centre) - (inner + outer) / 2) < 0.49 * (outer - inner)


def is_gap(boundary: Properties) -> bool:
    """Tell whether a boundary property is an air gap."""
    return kind_of(boundary) in (Kind.PERIODIC_GAP, Kind.ANTIPERIODIC_GAP)


def _angle(boundary: Properties) -> float:
    return boundary.number("innerangle") - boundary.number("outerangle")


def gaps_of(model: FemFile, sketch: Sketch) -> list[Gap]:
    """Return the gaps, from the outermost on."""
    gaps: list[Gap] = []
    for number, boundary in enumerate(model.lists["bdryprops"]):
        arcs = [curve for curve in sketch.curves if curve.boundary == number]
        if not arcs or not is_gap(boundary):
            continue
        new = _measured(number, boundary, arcs)
        for k, old in enumerate(gaps):
            if np.allclose(
                [old.centre, *old.radii], [new.centre, *new.radii], 0, _SAME * new.radii[0]
            ):
                gaps[k] = _joined(old, new)
                break
        else:
            gaps.append(new)
    for gap in gaps:
        if len(gap.boundaries) > 1 and not gap.is_whole:
            raise gap.properties.start.error("air gaps that share a ring must fill all of it")
    return sorted(gaps, key=lambda gap: -gap.radii[0])


def _measured(number: int, boundary: Properties, arcs: list[Curve]) -> Gap:
    strokes = strokes_of(arcs)
    centre = complex(strokes.centres[strokes.angle.argmax()])
    radii = np.abs(strokes.at(np.array([[0], [0.5], [1]])) - centre)
    inner, outer = radii.min(), radii.max()
    is_inner, is_outer = ((np.abs(radii - r) < _SAME * r).all(axis=0) for r in (inner, outer))
    spans = strokes.angle[is_inner].sum(), strokes.angle[is_outer].sum()
    if not (strokes.angle.all() and (is_inner != is_outer).all() and np.ptp(spans) < _SAME):
        raise arcs[0].line.error(
            f"the air gap {boundary.name!r} needs arcs on two concentric circles, with one angle"
        )
    gap = Gap([number], boundary, centre, (float(inner), float(outer)), float(spans[0]))
    if gap.is_whole and gap.sign < 0:
        raise boundary.start.error(
            f"the air gap {boundary.name!r} is a whole ring, but antiperiodic"
        )
    return gap


def _joined(old: Gap, new: Gap) -> Gap:
    names = f"the air gaps {old.properties.name!r} and {new.properties.name!r} share a ring"
    if _angle(old.properties) != _angle(new.properties):
        raise new.properties.start.error(f"{names}, but their angles differ")
    warnings.warn(
        f"{names}, which is meshed as plain air. FEMM wraps each onto itself, and agrees only if "
        "the field has that symmetry",
        DataWarning,
        stacklevel=6,
    )
    return old._replace(boundaries=old.boundaries + new.boundaries, span=old.span + new.span)


def closed(sketch: Sketch, gap: Gap, turns: Mapping[str, float], side: int) -> Sketch:
    """Turn the inside, and label the ring. A sector's sides get the boundaries `side` and next."""
    gap = gap._replace(centre=_arcs(sketch, gap, 0)[0])  # an outer gap may have moved it
    angle = math.radians(_angle(gap.properties) + turns.get(gap.properties.name, 0))
    sectors = 0
    if not gap.is_whole:
        sketch = _with_equal_spans(sketch, gap)
        # Of the equal positions, take the one that faces the outer arc.
        offset = cmath.phase(_ends(sketch, gap, 0)[0] / _ends(sketch, gap, 1)[0])
        sectors = round((offset + angle) / gap.span)
    turn = cmath.rect(1, angle - sectors * gap.span)
    motion = Motion(turn, gap.centre * (1 - turn), sign=gap.sign ** (sectors % 2))
    sketch = sketch.moved(motion, gap.encloses)
    is_in = gap.holds(sketch.strokes.at(0.5))
    curves = [curve for curve, inside in zip(sketch.curves, is_in, strict=True) if not inside]
    labels = [
        own._replace(point=complex(math.inf)) if gap.holds(np.array(own.point)) else own
        for own in sketch.labels
    ]
    middle = complex(sum(gap.radii) / 2)
    if not gap.is_whole:
        inner, outer = _ends(sketch, gap, 0), _ends(sketch, gap, 1)
        middle *= cmath.rect(
            1, cmath.phase(outer[0]) + (cmath.phase(inner[0] / outer[0]) + gap.span) / 2
        )
        is_steep = abs(cmath.phase(inner[0] / outer[0])) * gap.radii[0] < np.ptp(gap.radii)
        for k in (0, 1):
            curves += _side(gap, inner[k], outer[k], side + k, is_steep=is_steep)
    ring = Label(gap.centre + middle, gap.properties.start, group=0)
    return replace(sketch, curves=curves, labels=[*labels, ring])


def _with_equal_spans(sketch: Sketch, gap: Gap) -> Sketch:
    """Move the far ends of both arcs to where rounding would not have moved them."""
    exact = {}
    for which in (0, 1):
        (start, end), (_, arcs) = _ends(sketch, gap, which), _arcs(sketch, gap, which)
        point = min((own.end for own in arcs), key=lambda own: abs(own - gap.centre - end))
        exact[point] = gap.centre + start * cmath.rect(1, gap.span)
    curves = [
        own._replace(start=exact.get(own.start, own.start), end=exact.get(own.end, own.end))
        for own in sketch.curves
    ]
    return replace(sketch, curves=curves)


def _arcs(sketch: Sketch, gap: Gap, which: int) -> tuple[complex, list[Curve]]:
    """Return the centre, and the arcs of the inner or the outer circle."""
    arcs = [curve for curve in sketch.curves if curve.boundary in gap.boundaries]
    strokes = strokes_of(arcs)
    centre = complex(strokes.centres[strokes.angle.argmax()])
    return centre, [own for own in arcs if (abs(own.start - centre) > sum(gap.radii) / 2) == which]


def _ends(sketch: Sketch, gap: Gap, which: int) -> tuple[complex, complex]:
    """Return where a sector's inner or outer arcs begin and end, as seen from the centre."""
    _, arcs = _arcs(sketch, gap, which)
    starts, ends = {own.start for own in arcs}, {own.end for own in arcs}
    if len(starts - ends) != 1:
        raise arcs[0].line.error(f"the arcs of the air gap {gap.properties.name!r} do not join up")
    return (starts - ends).pop() - gap.centre, (ends - starts).pop() - gap.centre


def _side(
    gap: Gap, inner: complex, outer: complex, boundary: int, *, is_steep: bool
) -> list[Curve]:
    """Return a way across the ring."""
    steps = [(inner, outer, 0.0)]
    if not is_steep:
        first, second = (end / abs(end) * sum(gap.radii) / 2 for end in (inner, outer))
        steps = [
            (inner, first, 0.0),
            (first, second, cmath.phase(outer / inner)),
            (second, outer, 0.0),
        ]
    line = gap.properties.start
    return [Curve(gap.centre + a, gap.centre + b, angle, boundary, line) for a, b, angle in steps]
