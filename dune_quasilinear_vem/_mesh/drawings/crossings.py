"""The points in which pairs of lines and circles meet. A pair that only grazes has one."""

import numpy as np

from dune_quasilinear_vem._base.arrays import Points, Reals, cross, dot
from dune_quasilinear_vem._mesh.drawings.strokes import Strokes

_SIDES = np.array([[1], [-1]])


@np.errstate(all="ignore")
def crossings(first: Strokes, second: Strokes, reach: Reals) -> Points:
    """Return two points (2, pairs) where the whole lines or circles meet, or NaN."""
    is_line, other_is_line = first.angle == 0, second.angle == 0
    return np.select(
        [is_line & other_is_line, is_line, other_is_line],
        [
            _of_lines(first, second, reach),
            _of_line_and_circle(first, second, reach),
            _of_line_and_circle(second, first, reach),
        ],
        _of_circles(first, second, reach),
    )


def _of_lines(first: Strokes, second: Strokes, reach: Reals) -> Points:
    way, other = first.end - first.start, second.end - second.start
    are_parallel = np.abs(cross(way, other)) <= reach * np.maximum(np.abs(way), np.abs(other))
    share = cross(second.start - first.start, other) / cross(way, other)
    return np.tile(np.where(are_parallel, np.nan, first.start + share * way), (2, 1))


def _of_line_and_circle(line: Strokes, arc: Strokes, reach: Reals) -> Points:
    direction, centre = line.directions(0), arc.centres
    radius = np.abs(arc.start - centre)
    foot = line.start + dot(centre - line.start, direction) * direction
    depth = radius - np.abs(foot - centre)
    half = np.where(np.abs(depth) <= reach, 0, np.sqrt(depth * (2 * radius - depth)))
    return foot + _SIDES * half * direction


def _of_circles(first: Strokes, second: Strokes, reach: Reals) -> Points:
    centre, between = first.centres, second.centres - first.centres
    radius, other = np.abs(first.start - centre), np.abs(second.start - second.centres)
    apart = np.abs(between)
    along = (apart + (radius - other) * (radius + other) / apart) / 2
    depth = np.minimum(radius + other - apart, apart - np.abs(radius - other))
    grazes = np.abs(depth) <= reach
    along = np.where(grazes, np.sign(along) * radius, along)
    half = np.sqrt((radius - along) * (radius + along))
    return np.where(apart <= reach, np.nan, centre + (along + 1j * _SIDES * half) * between / apart)
