"""The direction of a label's magnetisation."""

import math
from typing import Any

import ufl

from dune_quasilinear_vem._api.shapes import turn_by
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._cases import formulas
from dune_quasilinear_vem._devices.femm.sketch import Label
from dune_quasilinear_vem._formulas.formula import formula_of
from ufl_models._magnetics import Vector
from ufl_models._structure import depends_on, replaced
from ufl_models._symbols import t, x

_MOST_TURNS = 64


def direction_of(label: Label, unit: float) -> Vector:
    """Return the unit vector. It moves with its label."""
    if not (text := label.line.quoted.partition("--")[0].strip()):  # "--" begins Lua's comments
        turn = turn_by(label.degrees)
        return label.motion.field((turn.real, turn.imag))
    first, second = drawn = label.motion.drawn(unit)
    radius = ufl.sqrt(first**2 + second**2)
    names = {"r": first, "z": second, "R": radius, "theta": t, "PI": math.pi, "Pi": math.pi}
    try:
        degrees = ufl.as_ufl(formulas.parse(text, drawn, **names))
    except InputError as error:
        raise label.line.error(f"the direction of the magnetisation: {error}") from None
    turns = _whole_slope(degrees)
    # Whole turns are powers of (x + iy)/R, which have no branch cut.
    polar = 0.0 if turns else ufl.atan2(second, first) * (180 / math.pi)
    rest = replaced(degrees, {t: ufl.as_ufl(polar)})
    if depends_on(rest, x):
        vector = ufl.cos(rest * (math.pi / 180)), ufl.sin(rest * (math.pi / 180))
    else:
        turn = turn_by(float(formula_of(rest).by_numpy(1, {})[0, 0]))
        vector = turn.real, turn.imag
    cosine, sine = first / radius, math.copysign(1, turns) * second / radius
    for _ in range(abs(turns)):
        vector = vector[0] * cosine - vector[1] * sine, vector[0] * sine + vector[1] * cosine
    return label.motion.field(vector)


def _whole_slope(degrees: Any) -> int:
    """Return k, if the angle is k·theta plus a rest. Else return 0."""
    slope = formula_of(ufl.diff(degrees, t))
    value = slope.constants.get(slope.outputs[0], 0.0)
    return int(value) if value.is_integer() and abs(value) <= _MOST_TURNS else 0
