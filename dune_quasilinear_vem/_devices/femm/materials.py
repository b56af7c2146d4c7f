"""FEMM's materials, with its own interpolation of a B–H curve and its fill factors."""

import math
from typing import Any, NamedTuple

import numpy as np
import ufl

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._devices.femm.file import Properties
from ufl_models import laws
from ufl_models._magnetics import VACUUM
from ufl_models._measured import MU_0
from ufl_models._symbols import t, x

_IN_PLANE, _ALONG_X, _ALONG_Y = range(3)  # laminations; higher codes are wires
_KINDS = 9
_MOST_SMOOTHINGS = 2000
_BEYOND = "its H goes on straight, as in FEMM, though the curve is still far from saturation"


class Material(NamedTuple):
    """In SI units. `permeability` is None for a curve, and only a curve has an `at_rest`."""

    reluctivity: Any
    permeability: float | None
    coercivity: float
    at_rest: float  # a magnet's energy density at B = 0
    current_density: float
    conductivity: float
    is_wire: bool


def material_of(given: Properties, *, is_axial: bool) -> Material:
    """Return a material, or refuse an anisotropic one."""
    kind, fill = given.choice("lamtype", _KINDS), given.number("lamfill", 1)
    coercivity, is_wire = given.number("h_c"), kind > _ALONG_Y
    if not (is_wire or 0 < fill <= 1):
        raise given.at("lamfill").error(f"the fill factor of {given.name!r} is not in (0, 1]")
    permeability, at_rest = None, 0.0
    if given.curve and not is_wire:
        if kind != _IN_PLANE and fill != 1:
            raise _anisotropy(given, "lamtype", "is laminated on edge")
        spline = _fitted(given, *_rows(given))
        if fill != 1:
            b, h = spline.x, spline(spline.x)
            spline = _fitted(given, fill * b + (1 - fill) * MU_0 * h, h)
        slopes = spline(spline.x, 1)
        beyond = _BEYOND if slopes[-1] * MU_0 < laws.SATURATED else None
        reluctivity = laws.spline(spline.x, spline(spline.x), slopes, beyond)(x, t)
        at_rest = _coenergy(spline, abs(coercivity))
    else:
        relative = 1.0 if is_wire else _relative_permeability(given, kind, fill, is_axial=is_axial)
        reluctivity, permeability = VACUUM / relative, MU_0 * relative
    density, conductivity = 1e6 * given.number("j_re"), 1e6 * given.number("sigma")
    return Material(
        ufl.as_ufl(reluctivity), permeability, coercivity, at_rest, density, conductivity, is_wire
    )


def _anisotropy(given: Properties, key: str, why: str) -> Exception:
    return given.at(key).error(
        f"the material {given.name!r} {why}, and the equation cannot state such anisotropy"
    )


def _relative_permeability(given: Properties, kind: int, fill: float, *, is_axial: bool) -> float:
    key = "mu_y" if kind == _ALONG_Y else "mu_x"
    if (mu := given.number(key, 1)) <= 0:
        raise given.at(key).error(f"the permeability of {given.name!r} is not positive")
    if kind == _IN_PLANE and not math.isclose(mu, given.number("mu_y", 1), rel_tol=1e-12):
        raise _anisotropy(given, "mu_y", "has two permeabilities")
    if kind != _IN_PLANE and fill != 1 and mu != 1:
        raise _anisotropy(given, "lamtype", "is laminated on edge")
    # About an axis, FEMM leaves out the air between the sheets.
    return fill * mu if is_axial and kind == _IN_PLANE else 1 + fill * (mu - 1)


def _rows(given: Properties) -> tuple[Reals, Reals]:
    b, h = np.array([line.numbers(2)[:2] for line in given.curve]).T
    if b[0] or h[0] or len(b) < 2 or h[-1] <= 0:
        raise given.curve[0].error(f"the B–H curve of {given.name!r} must rise from (0, 0)")
    if (stalls := np.diff(b) <= 0).any():
        raise given.curve[stalls.argmax() + 1].error(
            f"B does not grow in the curve of {given.name!r}"
        )
    return b, h


def _fitted(given: Properties, b: Reals, h: Reals) -> Any:
    """Return the natural cubic spline H(B). While it falls anywhere, average each three rows."""
    from scipy.interpolate import CubicSpline  # slow to import

    rows = np.array([b, h])
    for _ in range(_MOST_SMOOTHINGS):
        spline = CubicSpline(*rows, bc_type="natural")
        if not spline.derivative().roots(extrapolate=False).size:
            return spline
        rows[:, 1:-1] = (rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]) / 3
    raise given.curve[0].error(f"the B–H curve of {given.name!r} falls, however it is smoothed")


def _coenergy(spline: Any, field: float) -> float:
    """Return ∫ B dH from 0 to this field."""
    last = spline.x[-1]
    if (excess := field - spline(last)) >= 0:
        return float(field * last - spline.integrate(0, last) + excess**2 / (2 * spline(last, 1)))
    b = spline.solve(field, extrapolate=False)[0] if field else 0
    return float(field * b - spline.integrate(0, b))
