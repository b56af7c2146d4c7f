"""FEMM's boundary properties, as conditions on named curves."""

import math
from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np
import ufl

from dune_quasilinear_vem._base.arrays import Indices, place
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._devices.femm.file import FemFile, Frame, Properties
from dune_quasilinear_vem._devices.femm.sketch import Curve, Pin, Sketch
from dune_quasilinear_vem._error.placing import distance_to
from dune_quasilinear_vem._formulas.formula import values_at
from dune_quasilinear_vem._mesh.polygons.names import unused
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling
from ufl_models._magnetics import Symmetry

_ON_A_CURVE = 1e-7  # of the extent


class Kind(IntEnum):
    """A property's BdryType. A static problem ignores a skin depth and a dual image."""

    PRESCRIBED = 0
    SKIN_DEPTH = 1
    MIXED = 2
    DUAL_IMAGE = 3
    PERIODIC = 4
    ANTIPERIODIC = 5
    PERIODIC_GAP = 6
    ANTIPERIODIC_GAP = 7


def kind_of(boundary: Properties) -> Kind:
    """Return a property's kind."""
    return Kind(boundary.choice("bdrytype", len(Kind)))


def periodic_pairs(model: FemFile, sketch: Sketch) -> dict[int, list[int]]:
    """Return the two curves of each periodic or antiperiodic property that has two."""
    pairs = {}
    for number, boundary in enumerate(model.lists["bdryprops"]):
        own = [k for k, curve in enumerate(sketch.curves) if curve.boundary == number]
        if own and kind_of(boundary) in (Kind.PERIODIC, Kind.ANTIPERIODIC):
            if len(own) > 2:
                raise sketch.curves[own[2]].line.error(
                    f"the periodic boundary {boundary.name!r} has more than two curves"
                )
            if len(own) == 2:
                pairs[number] = own
    return pairs


class Conditions:
    """Collects named edges, and the arguments of `Problem` that refer to them."""

    def __init__(self, edges: Mapping[int, Indices], symmetry: Symmetry) -> None:
        """`edges` has the pairs of vertices on each curve."""
        self._edges, self._symmetry = edges, symmetry
        self.boundaries: dict[str, Indices] = {}
        self.arguments: dict[str, Any] = {"neumann": 0}  # FEMM's default
        self._held: dict[str, Any] = {}

    def _named(self, name: str, curves: list[int]) -> str | None:
        if not (own := [self._edges[curve] for curve in curves if curve in self._edges]):
            return None
        name = unused(name, self.boundaries)
        self.boundaries[name] = np.concatenate(own)
        return name

    def add_seam(self, name: str, first: list[int], second: list[int], sign: int) -> None:
        """Tie two chains of curves, if both are meshed."""
        here, there = self._named(name, first), self._named(name, second)
        if here and there:
            self.arguments.setdefault("periodic" if sign > 0 else "antiperiodic", {})[here] = there

    def add_property(self, boundary: Properties, curves: Mapping[int, Curve], drawn: Frame) -> None:
        """Add a prescribed or mixed condition. Curves that have moved may see other values."""
        kind, radius = kind_of(boundary), self._symmetry.radius
        alike: dict[Any, list[int]] = {}
        for number, curve in curves.items():
            if kind is Kind.PRESCRIBED:
                datum = radius * _potential(boundary, curve, drawn)
                alike.setdefault(ufl.as_ufl(datum), []).append(number)
            elif kind is Kind.MIXED:
                alike.setdefault(-curve.motion.sign * boundary.number("c1"), []).append(number)
        for datum, own in alike.items():
            if (name := self._named(boundary.name, own)) is None:
                continue
            if kind is Kind.PRESCRIBED:
                self._held[name] = datum
                self.arguments.setdefault("dirichlet", {})[name] = _constantly(datum)
            elif (c0 := boundary.number("c0")) < 0:
                raise boundary.at("c0").error(f"c0 of {boundary.name!r} is negative")
            else:
                self.arguments.setdefault("robin", {})[name] = _constantly(c0 / radius), datum

    def check_pins(self, model: FemFile, pins: list[Pin], mesh: Tiling) -> None:
        """Refuse points that carry a current, or that fix A beyond its free constant."""
        free = []
        for pin in pins:
            given = model.lists["pointprops"][pin.property]
            if given.number("i_re"):
                raise pin.line.error(
                    f"the point current {given.name!r} has infinite energy; draw a small conductor"
                )
            value = pin.point.real if self._symmetry.is_axial else 1
            if value and not self._holds(mesh, pin.point, value * given.number("a_re")):
                free.append(pin)
        is_held = self._symmetry.is_axial or self.arguments.keys() - {"neumann", "periodic"}
        if len(free) > (0 if is_held else 1):
            raise free[-1].line.error(
                f"A is prescribed at the single point {place(free[-1].point)}, which has an effect "
                "only through FEMM's mesh; prescribe it on a segment"
            )

    def _holds(self, mesh: Tiling, point: complex, value: float) -> bool:
        return any(
            distance_to(mesh, mesh.boundary(name), point) <= _ON_A_CURVE * mesh.cells.extent
            and math.isclose(values_at(datum, np.array([point]))[0], value)
            for name, datum in self._held.items()
        )


def _constantly(datum: Any) -> Any:
    return lambda x: datum


def _potential(boundary: Properties, curve: Curve, frame: Frame) -> Any:
    first, second = curve.motion.drawn(frame.unit)
    if frame.is_polar:
        first, second = ufl.sqrt(first**2 + second**2), ufl.atan2(second, first) * (180 / math.pi)
    a0, a1, a2, phase = (boundary.number(key) for key in ("a_0", "a_1", "a_2", "phi"))
    if (a0 or a1 or a2) and not math.isclose(abs(curve.motion.factor), 1):
        raise InputError(f"{boundary.name!r} prescribes A in a disc that stands for open space")
    return curve.motion.sign * math.cos(math.radians(phase)) * (a0 + a1 * first + a2 * second)
