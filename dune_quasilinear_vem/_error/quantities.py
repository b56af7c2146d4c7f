"""Numbers that are asked of a solution, and their values with error bars."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from decimal import ROUND_CEILING, Decimal, localcontext
from fractions import Fraction
from numbers import Real
from typing import Any, ClassVar, NamedTuple, TypeAlias

import ufl

from dune_quasilinear_vem._base.arrays import place
from dune_quasilinear_vem._base.errors import number
from ufl_models._model import Record, Where


def _listed(where: Where) -> str:
    return ", ".join(where) if isinstance(where, tuple) else str(where)


class Cutoff(NamedTuple):
    """A continuous function that is 1 on a body, and 0 on obstacles and on the boundary.

    The body has the velocity shift + spin·i·x. Where that runs along a wall, or a seam repeats it,
    the function is free.
    """

    body: Where
    obstacles: tuple[str, ...]
    shift: complex
    spin: float


@dataclass(frozen=True)
class Integrand(Record):
    """∫ q(x, u, ∇u) over a region. With a weight w(x), it is the mean ∫ w q / ∫ w."""

    q: Any
    weight: Any
    is_mean: bool
    disc: tuple[complex, float] | None = None  # on which the weight lives
    pieces: tuple["Integrand", ...] = ()  # each is added to q in its own region
    energy: float = 0.0  # so many times the law's own φ is added to q; not negative
    cutoff: Cutoff | None = None  # whose gradient is a factor of q
    family: str | None = None  # goals of one family aim at a share of the largest among them
    keys: ClassVar = {"integrand": "q", "weight": "weight"}

    def labelled(self) -> dict[str, Any]:
        """Return the expressions of all parts."""
        found = super().labelled()
        for k, piece in enumerate(self.pieces):
            found[f"piece {k}[{piece.where}]"] = piece.q
        return found | ({"energy": ufl.as_ufl(self.energy)} if self.energy else {})

    def __str__(self) -> str:
        if self.cutoff:
            return f"integral around {_listed(self.cutoff.body)}"
        return ("mean" if self.is_mean else "integral") + f" over {_listed(self.where)}" * (
            self.where is not None
        )


@dataclass(frozen=True)
class Outflow(Record):
    """The integral of the outward μ∇u·n over a named boundary."""

    keys: ClassVar = {}

    def __str__(self) -> str:
        return f"flux through {_listed(self.where)}"


class PointValue(NamedTuple):
    """u or a derivative at a point. On a mesh it becomes a mean."""

    point: complex
    of: str

    def __str__(self) -> str:
        return f"{self.of} at {place(self.point)}"


Quantity: TypeAlias = Integrand | Outflow


@dataclass(frozen=True)
class Measurement:
    """The true value lies within `bound` of `value`. `caveats` says what is only estimated.

    Sums, differences, products and quotients hold all that their parts allow.
    """

    value: float
    bound: float
    caveats: tuple[str, ...] = ()

    @property
    def guaranteed(self) -> bool:
        """Whether each premise of the bar's theorem was established."""
        return not self.caveats

    def _combined(
        self, other: object, operation: Callable[[Fraction, Fraction], Fraction]
    ) -> "Measurement":
        """Apply an operation to the ends of both bars, in exact arithmetic."""
        if isinstance(other, Real) and not isinstance(other, bool):
            other = Measurement(number("a number beside a measurement", other), 0.0)
        if not isinstance(other, Measurement):
            return NotImplemented
        caveats = tuple(dict.fromkeys(self.caveats + other.caveats))
        if operation is operator.truediv and abs(other.value) <= other.bound:
            if not other.value:
                raise ZeroDivisionError("division by a measurement whose value is zero")
            caveats += ("the divisor's bar holds zero, so the quotient has no bound",)
        elif math.isfinite(self.bound) and math.isfinite(other.bound):
            ends = [operation(a, b) for a in ends_of(self) for b in ends_of(other)]
            return between(min(ends), max(ends), caveats)
        return Measurement(
            float(operation(Fraction(self.value), Fraction(other.value))), math.inf, caveats
        )

    def __add__(self, other: "Measurement | float") -> "Measurement":
        return self._combined(other, operator.add)

    def __sub__(self, other: "Measurement | float") -> "Measurement":
        return self._combined(other, operator.sub)

    def __mul__(self, other: "Measurement | float") -> "Measurement":
        return self._combined(other, operator.mul)

    def __truediv__(self, other: "Measurement | float") -> "Measurement":
        return self._combined(other, operator.truediv)

    __radd__, __rmul__ = __add__, __mul__
    __array_ufunc__ = None  # NumPy's numbers leave the arithmetic to this class

    def __neg__(self) -> "Measurement":
        return Measurement(-self.value, self.bound, self.caveats)

    def __rsub__(self, other: float) -> "Measurement":
        return (-self).__add__(other)

    def __rtruediv__(self, other: float) -> "Measurement":
        if not isinstance(other, Real):
            return NotImplemented
        return Measurement(number("a number beside a measurement", other), 0.0) / self

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        """Show the bar in a notebook."""
        printer.text(str(self) if self.guaranteed else f"{self} (not guaranteed)")

    def __str__(self) -> str:
        """Round to the bound's first two digits. The printed bar holds the whole true one."""
        if not 0 < self.bound < math.inf:
            return f"{self.value:.6g} ± inf" if self.bound else f"{self.value!r} ± 0"
        with localcontext(prec=800):
            value, bound = Decimal(self.value), Decimal(self.bound)
            unit = Decimal(1).scaleb(bound.adjusted() - 1)
            shown = value.quantize(unit)
            bound = (bound + abs(shown - value)).quantize(unit, ROUND_CEILING)
            plain = unit <= 1 and (abs(shown) >= Decimal("1e-4") or unit >= Decimal("1e-6"))
            return (
                f"{shown:{'f' if plain else 'e'}} ± {float(bound):.{len(bound.as_tuple().digits)}g}"
                if shown
                else f"0 ± {float(bound):.3g}"
            )


def ends_of(found: Measurement) -> tuple[Fraction, Fraction]:
    """Return the exact ends of a finite bar."""
    value, bound = Fraction(found.value), Fraction(found.bound)
    return value - bound, value + bound


def between(
    low: Fraction | float, high: Fraction | float, caveats: tuple[str, ...] = ()
) -> Measurement:
    """Return the measurement with these ends, rounded outward."""
    if not (math.isfinite(low) and math.isfinite(high)):
        return Measurement(0.0, math.inf, caveats)
    low, high = Fraction(low), Fraction(high)
    value = float((low + high) / 2)
    exact = max(high - Fraction(value), Fraction(value) - low)
    bound = float(exact)
    return Measurement(value, bound if bound >= exact else math.nextafter(bound, math.inf), caveats)
