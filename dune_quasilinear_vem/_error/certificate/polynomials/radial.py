"""Functions of x and t = |∇u| on some triangles, as curves at the points of a cloud."""

import math
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices, Mask, Reals, as_xy
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud
from dune_quasilinear_vem._error.certificate.polynomials.covers import Cover
from dune_quasilinear_vem._error.certificate.polynomials.reference import CORNERS
from dune_quasilinear_vem._formulas.curves import Curves
from dune_quasilinear_vem._formulas.formula import formula_of, values_at
from dune_quasilinear_vem._formulas.intervals import Range
from dune_quasilinear_vem._formulas.slopes import Boxes, Slopes, slopes_of
from ufl_models import _symbols
from ufl_models._structure import depends_on

Kind = TypeVar("Kind", bound=Curves)

_SHARP = 32  # a smooth function bends no more than t⁶ on [0, 1], beside its range
# A kink changes the curvature by this many times itself, and so moves the function by this share.
_ABRUPT, _SLIGHT = 3, 0.05
_BOXES_ACROSS, _SAMPLED_TRIANGLES = 3, 3
# A triangle's centre, and points just inside its corners, where a law's extremes often are.
_SAMPLES = np.append(CORNERS + 1e-6 * (CORNERS.mean() - CORNERS), CORNERS.mean())
_depends_on = lru_cache(maxsize=256)(depends_on)


class Radial:
    """Y(x, scale(x)·t). If x is left in Y, it is enclosed on a few boxes around the triangles."""

    def __init__(
        self, expression: Any, scale: Any, cover: Cover, own: Indices, typical: float
    ) -> None:
        triangles = cover.triangles
        centres = triangles.shape(triangles.polygon[own], triangles.corners[own].mean(axis=1))
        self._scale = formula_of(scale) if _depends_on(scale, _symbols.x) else None
        typical_scale = np.median(np.abs(values_at(scale, centres))) if self._scale else 1
        decade = math.floor(
            math.log10(np.clip(np.nan_to_num(typical * typical_scale), 1e-60, 1e60))
        )
        self.box: Indices | None = None
        if not _depends_on(expression, _symbols.x):
            self.slopes = slopes_of(expression, decade)
            return
        xy = as_xy(centres)
        places = (xy - xy.min(axis=0)) / (np.ptp(xy, axis=0) + 1e-300) * _BOXES_ACROSS
        places = places.astype(int).clip(0, _BOXES_ACROSS - 1) @ [1, _BOXES_ACROSS]
        self.box = np.full(len(triangles), -1)
        self.box[own] = np.unique(places, return_inverse=True)[1]
        self.slopes = Slopes(expression, decade, _boxes(cover, self.box))

    def curves(self, kind: type[Kind], cloud: Cloud, points: Any, height: Reals) -> Kind:
        """Return the curves at some of a cloud's points."""
        scale = self.scale(cloud, points)
        if self.box is None:
            return kind(self.slopes, height, scale)
        box = cloud.spread(self.box[cloud.index])[points]
        return kind(self.slopes, height, scale, cloud.x[:, points], box)

    def enclosure(self, index: Indices, lower: Reals, upper: Reals) -> Range:
        """Enclose Y on some triangles, between scaled lengths.

        It is rough if it bends sharply, and wherever the gradient may vanish, as its length kinks.
        """
        curves = Curves(self.slopes, 1.0, box=0 if self.box is None else self.box[index])
        lower, upper = (np.broadcast_to(end, index.shape).clip(0) for end in (lower, upper))
        values, bend = curves.values_between(lower, upper), curves.curvature_between(lower, upper)
        with np.errstate(invalid="ignore"):
            is_smooth = bend.most * (upper - lower) ** 2 <= _SHARP * values.width
        return values._replace(rough=~is_smooth & (values.width > 0))

    def may_kink(self, index: Indices, lower: Reals, upper: Reals) -> Mask:
        """Tell on which triangles the curvature changes abruptly between scaled lengths."""
        curves = Curves(self.slopes, 1.0, box=0 if self.box is None else self.box[index])
        values, bend = curves.values_between(lower, upper), curves.curvature_between(lower, upper)
        return (bend.width > _ABRUPT * bend.least) & (
            bend.width * (upper - lower) ** 2 > _SLIGHT * values.width
        )

    def scale(self, cloud: Cloud, points: Any) -> Any:
        """Return the scale at some of a cloud's points."""
        if self._scale is None:
            return 1.0
        x = cloud.x[:, points]
        return self._scale(x.shape[1], {"x": x})[0]


def _boxes(cover: Cover, box: Indices) -> Boxes:
    triangles, corners, points = cover.triangles, [], []
    for number in range(box.max() + 1):
        own = np.flatnonzero(box == number)
        hull = cover.only(own).hull()
        corners.append(np.column_stack([hull.min(axis=(1, 2)), hull.max(axis=(1, 2))]))
        own = own[np.linspace(0, len(own) - 1, _SAMPLED_TRIANGLES).astype(int)]
        points.append(Cloud(triangles, own, _SAMPLES, np.ones(len(_SAMPLES))).x)
    return Boxes(np.stack(corners, axis=-1), np.stack(points, axis=-1))
