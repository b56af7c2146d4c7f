"""The data of a boundary value problem."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from ufl.core.expr import Expr

from ufl_models import _symbols
from ufl_models._errors import InputError, number
from ufl_models._expressions import call, expression
from ufl_models._model import (
    Condition,
    Dirichlet,
    Exact,
    Material,
    Model,
    Neumann,
    Offset,
    Periodic,
    Robin,
    Source,
)

Datum: TypeAlias = float | Callable[..., Any]
Data: TypeAlias = Datum | Mapping[str, Datum]
RobinData: TypeAlias = tuple[Datum, Datum] | Mapping[str, tuple[Datum, Datum]]


class Problem:
    """The equation −div(μ(x, |∇u|) ∇u) = f and its boundary conditions.

    `mu(x, t)` returns UFL, with t for |∇u|. Data are numbers or functions of `x` that return UFL.
    `mu` and `f` may be dicts by region, and the conditions dicts by boundary name. `neumann` is the
    outward flux μ∇u·n, and `robin` is (α, g) in μ∇u·n + αu = g. Missing `f` and `dirichlet` follow
    from `exact`, else they are 0. Boundary that dicts leave unnamed has zero flux. `bounds` is
    (m, M), the range of the slope of μ·t, for the linear stabilisation.

    With `offset`, a vector g, the flux is μ(x, |∇u − g|) (∇u − g). `periodic` and `antiperiodic`
    pair boundaries, as in {"left": "right"}.
    """

    def __init__(
        self,
        mu: Data,
        f: Data | None = None,
        dirichlet: Data | None = None,
        *,
        exact: Datum | None = None,
        neumann: Data | None = None,
        robin: RobinData | None = None,
        bounds: tuple[float, float] | None = None,
        offset: Any = None,
        periodic: Mapping[str, str] | None = None,
        antiperiodic: Mapping[str, str] | None = None,
    ) -> None:
        if isinstance(exact, Mapping):
            raise InputError("exact must be one function; join pieces with ufl.conditional")
        conditions = {"dirichlet": dirichlet, "neumann": neumann, "robin": robin}
        unnamed = [k for k, v in conditions.items() if v is not None and not isinstance(v, Mapping)]
        if len(unnamed) > 1:
            raise InputError(
                f"{' and '.join(unnamed)} each claim the whole boundary; "
                "give all but one as a dict by boundary name"
            )
        seams = [*_periodic("periodic", periodic, 1), *_periodic("antiperiodic", antiperiodic, -1)]
        if dirichlet is None and not unnamed:
            if exact is not None:
                dirichlet = exact
            elif not (neumann or robin or seams):
                dirichlet = 0
        materials = [Material(*item) for item in _named("mu", _items(mu), t=_symbols.t).items()]
        if not materials:
            raise InputError("mu is missing: give a number or a function of x and t")
        known = None if exact is None else Exact(None, _named("exact", _items(exact))[None])
        sources = [Source(*item) for item in _named("f", _items(0 if f is None else f)).items()]
        self._inner = Model(
            materials,
            None if f is None and known else sources,
            [*_conditions(dirichlet, neumann, robin), *seams],
            known,
            None if bounds is None else _bounds(bounds),
            [_offset(*item) for item in _items(offset).items()],
        )

    def __repr__(self) -> str:
        kinds = dict.fromkeys(record.kind for record in self._inner.records)
        return f"<Problem with {', '.join(kinds)}>"


def _conditions(dirichlet: object, neumann: object, robin: object) -> list[Condition]:
    pairs = {name: _pair("robin", "(alpha, g)", pair) for name, pair in _items(robin).items()}
    alpha = _named("robin's alpha", {name: pair[0] for name, pair in pairs.items()})
    g = _named("robin", {name: pair[1] for name, pair in pairs.items()})
    return [
        *(Dirichlet(*item) for item in _named("dirichlet", _items(dirichlet)).items()),
        *(Neumann(*item) for item in _named("neumann", _items(neumann)).items()),
        *(Robin(name, alpha[name], g[name]) for name in pairs),
    ]


def _periodic(key: str, pairs: object, sign: int) -> list[Periodic]:
    if pairs is None:
        return []
    if not isinstance(pairs, Mapping) or not all(isinstance(v, str | int) for v in pairs.values()):
        raise InputError(f'{key} must be a dict of boundary names, such as {{"left": "right"}}')
    return [Periodic(str(name), str(partner), sign) for name, partner in pairs.items()]


def _offset(region: str | None, vector: Any) -> Offset:
    label = "offset" if region is None else f"offset[{region!r}]"
    return Offset(region, *checked_vector(label, vector, "(gx, gy)"))


def checked_vector(label: str, vector: Any, form: str) -> tuple[Expr, Expr]:
    """Return a pair, or a function of x that gives one, as two expressions."""
    if callable(vector) and not isinstance(vector, Expr):
        vector = call(label, vector, {"x": _symbols.x})
        if isinstance(vector, Expr) and vector.ufl_shape == (2,):
            vector = [vector[0], vector[1]]
        if isinstance(vector, tuple | list):
            vector = [lambda x, part=part: part for part in vector]
    parts = _pair(label, form, vector.tolist() if isinstance(vector, np.ndarray) else vector)
    first, second = (expression(label, part, {"x": _symbols.x}) for part in parts)
    return first, second


def _bounds(bounds: object) -> tuple[float, float]:
    lower, upper = _pair("bounds", "(m, M)", bounds)
    m = number("m in bounds", lower, above=0)
    return m, number("M in bounds", upper, least=m)


def _items(data: object) -> dict[str | None, Any]:
    if isinstance(data, Mapping):
        return {str(name): datum for name, datum in data.items()}
    return {} if data is None else {None: data}


def _named(key: str, items: dict[str | None, Any], **more: Expr) -> dict[str | None, Expr]:
    return {
        name: expression(key if name is None else f"{key}[{name!r}]", v, {"x": _symbols.x, **more})
        for name, v in items.items()
    }


def _pair(name: str, form: str, value: object) -> tuple[Any, Any]:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise InputError(f"{name} must be a pair {form}, not {value!r:.60}")
    return value[0], value[1]
