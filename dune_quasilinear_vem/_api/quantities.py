"""The numbers that can be measured with an error bar."""

from collections.abc import Callable, Sequence, Set
from typing import Any, TypeAlias

import numpy as np
import ufl
from numpy.typing import ArrayLike

from dune_quasilinear_vem._api.arguments import checked_integrand
from dune_quasilinear_vem._api.wrapping import unwrap
from dune_quasilinear_vem._base.errors import InputError, number
from dune_quasilinear_vem._error.placing import placed_on
from dune_quasilinear_vem._error.quantities import Integrand, Outflow, PointValue, Quantity
from dune_quasilinear_vem._mesh.mending.lists import one_point
from dune_quasilinear_vem._solver.discrete.placed import Placed
from ufl_models import _energy
from ufl_models._model import Where

_DECAY = 30  # the weight of a disc is exp(−30 r²/radius²), which is 1e-13 at its rim
_COMPONENTS = ("u", "u_x", "u_y")
Names: TypeAlias = str | Sequence[str]


class Integral:
    """The integral of `integrand(x, u, grad_u)`, which returns UFL, over the domain or regions."""

    def __init__(self, integrand: Callable[..., Any], *, region: Names | None = None) -> None:
        self._inner = Integrand(
            checked_names("region", region),
            checked_integrand(integrand),
            ufl.as_ufl(1),
            is_mean=False,
        )

    def __repr__(self) -> str:
        return f"<{self._inner}>"


class Mean:
    """The mean of an integrand over a region, or with a smooth weight on a disc about `near`."""

    def __init__(
        self,
        integrand: Callable[..., Any],
        *,
        region: Names | None = None,
        near: ArrayLike | None = None,
        radius: float | None = None,
    ) -> None:
        if (near is None) != (radius is None):
            raise InputError("a Mean about a point needs both `near` and `radius`")
        weight, disc = ufl.as_ufl(1), None
        if near is not None:
            disc = one_point("near", near), number("radius", radius, above=0)
            weight = _energy.bell((disc[0].real, disc[0].imag), disc[1], _DECAY)
        self._inner = Integrand(
            checked_names("region", region),
            checked_integrand(integrand),
            weight,
            is_mean=True,
            disc=disc,
        )

    def __repr__(self) -> str:
        return f"<{self._inner}>"


class Flux:
    """The integral of the outward μ∇u·n over one named boundary or several."""

    def __init__(self, boundary: Names) -> None:
        if boundary is None:
            raise InputError("Flux needs the name of a boundary, not NoneType")
        self._inner = Outflow(checked_names("the boundary of a Flux", boundary))

    def __repr__(self) -> str:
        return f"<{self._inner}>"


class Value:
    """The value of "u", "u_x" or "u_y" at a point around which μ and f are constant."""

    def __init__(self, point: ArrayLike, of: str = "u") -> None:
        if not isinstance(of, str) or of not in _COMPONENTS:
            raise InputError(f'a Value is of "u", "u_x" or "u_y", not {of!r:.40}')
        self._inner = PointValue(one_point("point", point), of)

    def __repr__(self) -> str:
        return f"<{self._inner}>"


AnyQuantity: TypeAlias = Integral | Mean | Flux | Value


def checked_names(what: str, names: object) -> Where:
    """Return None, one name, or several, sorted. A label may be a whole number."""
    if names is None:
        return None
    listed = list(names) if isinstance(names, list | tuple | Set | np.ndarray) else [names]
    if not listed or not all(isinstance(name, str | int | np.integer) for name in listed):
        raise InputError(f"{what} must be a name or a list of names, not {names!r:.60}")
    distinct = tuple(sorted(set(map(str, listed))))
    return distinct if len(distinct) > 1 else distinct[0]


def quantity_on(data: Placed, public: object, name: str) -> Quantity:
    """Return the inner value of a public quantity, if it fits the mesh."""
    if not isinstance(public, AnyQuantity):
        raise InputError(
            f"{name} must be an Integral, a Mean, a Flux or a Value, not {type(public).__name__}"
        )
    kind: Any = type(public)
    return placed_on(data, unwrap(kind, public))
