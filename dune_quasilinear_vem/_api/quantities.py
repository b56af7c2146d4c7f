"""The numbers that can be measured with an error bar."""

from collections.abc import Callable
from typing import Any

import ufl
from numpy.typing import ArrayLike

from dune_quasilinear_vem._api.arguments import checked_integrand
from dune_quasilinear_vem._api.wrapping import unwrap
from dune_quasilinear_vem._base.errors import InputError, number
from dune_quasilinear_vem._error.placing import check_on
from dune_quasilinear_vem._error.quantities import Integrand, Outflow, Quantity
from dune_quasilinear_vem._mesh.mending.lists import coordinates
from dune_quasilinear_vem._solver.discrete.placed import Placed
from ufl_models import _symbols

_DECAY = 30  # the weight of a disc is exp(−30 r²/radius²), which is 1e-13 at its rim


class Integral:
    """The integral of `integrand(x, u, grad_u)`, which returns UFL, over the domain or a region."""

    def __init__(self, integrand: Callable[..., Any], *, region: str | None = None) -> None:
        self._inner = Integrand(
            _name(region), checked_integrand(integrand), ufl.as_ufl(1), is_mean=False
        )

    def __repr__(self) -> str:
        return f"<{self._inner}>"


class Mean:
    """The mean of an integrand over a region, or with a smooth weight on a disc about `near`."""

    def __init__(
        self,
        integrand: Callable[..., Any],
        *,
        region: str | None = None,
        near: ArrayLike | None = None,
        radius: float | None = None,
    ) -> None:
        if (near is None) != (radius is None):
            raise InputError("a Mean about a point needs both `near` and `radius`")
        weight, disc = ufl.as_ufl(1), None
        if near is not None:
            a, b = (number("each coordinate of near", c) for c in coordinates("near", [near])[0])
            disc = complex(a, b), number("radius", radius, above=0)
            weight = ufl.exp(
                -_DECAY / disc[1] ** 2 * ((_symbols.x[0] - a) ** 2 + (_symbols.x[1] - b) ** 2)
            )
        self._inner = Integrand(
            _name(region), checked_integrand(integrand), weight, is_mean=True, disc=disc
        )

    def __repr__(self) -> str:
        return f"<{self._inner}>"


class Flux:
    """The integral of the outward μ∇u·n over a named boundary."""

    def __init__(self, boundary: str) -> None:
        if not isinstance(boundary, str | int):
            raise InputError(f"Flux needs the name of a boundary, not {type(boundary).__name__}")
        self._inner = Outflow(str(boundary))

    def __repr__(self) -> str:
        return f"<{self._inner}>"


def _name(region: object) -> str | None:
    return None if region is None else str(region)


def quantity_on(data: Placed, public: object, name: str) -> Quantity:
    """Return the inner value of an `Integral`, `Mean` or `Flux`, if it fits the mesh."""
    if not isinstance(public, Integral | Mean | Flux):
        raise InputError(
            f"{name} must be an Integral, a Mean or a Flux, not {type(public).__name__}"
        )
    kind: Any = type(public)
    quantity: Quantity = unwrap(kind, public)
    check_on(data, quantity)
    return quantity
