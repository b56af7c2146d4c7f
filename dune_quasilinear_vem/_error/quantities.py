"""Numbers that are asked of a solution, and their values with error bars."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, Decimal, localcontext
from typing import Any, ClassVar, TypeAlias

from ufl_models._model import Record


@dataclass(frozen=True)
class Integrand(Record):
    """∫ q(x, u, ∇u) over a region. With a weight w(x), it is the mean ∫ w q / ∫ w."""

    q: Any
    weight: Any
    is_mean: bool
    disc: tuple[complex, float] | None = None  # on which the weight lives
    keys: ClassVar = {"integrand": "q", "weight": "weight"}

    def __str__(self) -> str:
        return ("mean" if self.is_mean else "integral") + f" over {self.where}" * (
            self.where is not None
        )


@dataclass(frozen=True)
class Outflow(Record):
    """The integral of the outward μ∇u·n over a named boundary."""

    keys: ClassVar = {}

    def __str__(self) -> str:
        return f"flux through {self.where}"


Quantity: TypeAlias = Integrand | Outflow


@dataclass(frozen=True)
class Measurement:
    """The true value lies within `bound` of `value`. `caveats` says what is only estimated."""

    value: float
    bound: float
    caveats: tuple[str, ...] = ()

    @property
    def guaranteed(self) -> bool:
        """Whether the bound is a theorem, up to quadrature and rounding."""
        return not self.caveats

    def __str__(self) -> str:
        """Round to the bound's first two digits. The printed bar holds the whole true one."""
        if not 0 < self.bound < math.inf:
            return f"{self.value:.6g} ± inf" if self.bound else f"{self.value!r} ± 0"
        with localcontext(prec=800):
            value, bound = Decimal(self.value), Decimal(self.bound)
            unit = Decimal(1).scaleb(bound.adjusted() - 1)
            shown = value.quantize(unit) + 0
            bound = (bound + abs(shown - value)).quantize(unit, ROUND_CEILING)
            plain = unit <= 1 and (abs(shown) >= Decimal("1e-4") or unit >= Decimal("1e-6"))
            return (
                f"{shown:{'f' if plain else 'e'}} ± {float(bound):.{len(bound.as_tuple().digits)}g}"
                if shown
                else f"0 ± {float(bound):.3g}"
            )
