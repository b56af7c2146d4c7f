"""Expressions that differ from region to region."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from dune_quasilinear_vem._base.arrays import Indices, Reals, place
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._formulas.formula import Formula, formula_of
from dune_quasilinear_vem._mesh.polygons.cells import Cells
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling

# Makes the expressions to evaluate, such as the flux, from one region's, such as μ.
Derivation = Callable[[Any], Any]


class Sites(Protocol):
    """Points that are grouped by polygon."""

    @property
    def polygons(self) -> slice | Indices: ...
    @property
    def size(self) -> int: ...
    @property
    def starts(self) -> Indices: ...
    @property
    def x(self) -> Reals: ...
    def spread(self, by_polygon: NDArray[Any]) -> NDArray[Any]: ...


class SomeSites:
    """Some of the points of other sites, in their order."""

    def __init__(self, sites: Sites, points: Indices) -> None:
        self._sites, self._points = sites, points
        self.polygons, self.size = sites.polygons, len(points)
        self.starts = np.searchsorted(points, sites.starts)

    @cached_property
    def x(self) -> Reals:
        return self._sites.x[:, self._points]

    def spread(self, by_polygon: NDArray[Any]) -> NDArray[Any]:
        """Repeat each polygon's value for its points."""
        return np.repeat(by_polygon, np.diff(self.starts), axis=-1)


def itself(expression: Any) -> Any:
    """Derive nothing."""
    return expression


def _scalars(derived: Any) -> list[Any]:
    """List a scalar, or the entries of a list or vector."""
    several = isinstance(derived, list | tuple) or len(getattr(derived, "ufl_shape", ())) > 0
    return list(derived) if several else [derived]


@lru_cache(maxsize=1024)  # a sweep poses the same laws again and again
def _derived(derivation: Derivation, expression: Any) -> Formula:
    return formula_of(*_scalars(derivation(expression)))


@dataclass(frozen=True)
class ByRegion:
    """Some expressions, and for each polygon the one that holds there."""

    expressions: list[Any]
    index: Indices
    _formulas: dict[Derivation, list[Formula]] = field(default_factory=dict)

    @classmethod
    def on(cls, mesh: Tiling, key: str, data: Mapping[Any, Any], default: Any = None) -> "ByRegion":
        """Look up the regions of one of a problem's data."""
        names = list(data)
        expressions = list(data.values())
        index = np.full(len(mesh.cells), -1)
        for number, name in enumerate(names):
            members = mesh.region(name)
            for other in np.unique(index[members]):
                if other >= 0 and not expressions[other] == expressions[number]:
                    raise InputError(
                        f"{key} differs on {names[other]!r} and {name!r}, which overlap"
                    )
            index[members] = number
        # Regions with one expression are evaluated together.
        distinct = {
            expression: number for number, expression in enumerate(dict.fromkeys(expressions))
        }
        index = np.array([*map(distinct.get, expressions), -1])[index]
        expressions = list(distinct)
        if (missing := index < 0).any():
            if default is None:
                first = int(missing.argmax())
                lacking = [name for name, members in mesh.regions.items() if first in members]
                where = f"region {lacking[0]!r}" if lacking else f"polygon {first}, in no region"
                raise InputError(f"{key} is not given for {where}")
            index[missing] = len(expressions)
            expressions.append(default)
        return cls(expressions, index)

    @classmethod
    def everywhere(cls, cells: Cells, expression: Any) -> "ByRegion":
        """Return one expression for all polygons."""
        return cls([expression], np.zeros(len(cells), dtype=np.int64))

    def inherited(self, parents: Indices) -> "ByRegion":
        """Return the same expressions on a refined mesh."""
        return replace(self, index=self.index[parents])

    def formulas(self, derivation: Derivation) -> list[Formula]:
        """Return the derived formula of each expression. They are translated once."""
        if derivation not in self._formulas:
            self._formulas[derivation] = [_derived(derivation, e) for e in self.expressions]
        return self._formulas[derivation]

    @property
    def depends_on_x(self) -> bool:
        return any("x" in formula.needs for formula in self.formulas(itself))

    def __call__(self, derivation: Derivation, block: Sites, **inputs: Any) -> Reals:
        """Evaluate derived expressions at a block's points."""
        formulas = self.formulas(derivation)
        if any("x" in formula.needs for formula in formulas):
            inputs["x"] = block.x
        index = self.index[block.polygons] if block.size else np.zeros(1, dtype=np.int64)
        return by_formula(formulas, index, block, inputs)


def by_formula(
    formulas: list[Formula], index: Indices, block: Sites, inputs: Mapping[str, Any]
) -> Reals:
    """Evaluate at a block's points, with the formula that `index` has for each of its polygons."""
    if len(formulas) == 1 or index.min() == index.max():
        return formulas[index[0]](block.size, inputs)
    result = np.empty((len(formulas[0].outputs), block.size))
    for number in np.flatnonzero(np.bincount(index)):
        formulas[number].fill(result, inputs, np.flatnonzero(index == number), block.starts)
    return result


def require_finite(name: str, values: Reals, locate: Callable[[], Reals]) -> Reals:
    """Return `values` if all are finite. `locate` gives their points, and is called only if not."""
    finite = np.isfinite(values)
    if not finite.all():
        x = locate().reshape(2, -1)
        point = complex(*x[:, finite.argmin() % x.shape[1]])
        raise InputError(f"{name} is NaN or infinite at {place(point)}")
    return values
