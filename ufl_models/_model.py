"""A problem's data as records. Each holds on one named region or boundary."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeAlias

from ufl.core.expr import Expr

from ufl_models._expressions import flatten, unflatten

# A name, or None for all. A quantity may also have several names.
Where: TypeAlias = str | tuple[str, ...] | None


@dataclass(frozen=True)
class Record:
    """`where` is None for all that has no other record of its family."""

    where: Where
    # The name of each expression in messages and result folders. The first names the record.
    keys: ClassVar[dict[str, str]]

    def labelled(self) -> dict[str, Expr]:
        """Return the expressions under labels such as `mu[iron]`."""
        suffix = "" if self.where is None else f"[{self.where}]"
        return {key + suffix: getattr(self, name) for key, name in self.keys.items()}

    def agrees_with(self, other: "Record") -> bool:
        """Tell whether both say the same, wherever they hold."""
        return replace(self, where=other.where) == other

    @property
    def kind(self) -> str:
        return next(iter(self.keys))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {name: flatten(getattr(self, name)) for name in self.keys.values()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, **{name: unflatten(state[name]) for name in self.keys.values()})


@dataclass(frozen=True)
class Material(Record):
    """The law μ(x, t)."""

    mu: Expr
    keys: ClassVar = {"mu": "mu"}


@dataclass(frozen=True)
class Source(Record):
    """The right side f(x)."""

    f: Expr
    keys: ClassVar = {"f": "f"}


@dataclass(frozen=True)
class Offset(Record):
    """The vector g(x) in the flux μ(x, |∇u − g|) (∇u − g)."""

    x: Expr
    y: Expr
    keys: ClassVar = {"offset": "x", "offset_y": "y"}


@dataclass(frozen=True)
class FixedFlux(Record):
    """The vector k(x) in the flux μ(x, |∇u|) ∇u − k."""

    x: Expr
    y: Expr
    keys: ClassVar = {"fixed_flux": "x", "fixed_flux_y": "y"}


@dataclass(frozen=True)
class Exact(Record):
    """A known solution u(x)."""

    u: Expr
    keys: ClassVar = {"exact": "u"}


@dataclass(frozen=True)
class Dirichlet(Record):
    """u = value."""

    value: Expr
    keys: ClassVar = {"dirichlet": "value"}


@dataclass(frozen=True)
class Neumann(Record):
    """μ∇u·n = g."""

    g: Expr
    keys: ClassVar = {"neumann": "g"}


@dataclass(frozen=True)
class Robin(Record):
    """μ∇u·n + αu = g."""

    alpha: Expr
    g: Expr
    keys: ClassVar = {"robin": "g", "alpha": "alpha"}


@dataclass(frozen=True)
class Periodic(Record):
    """u on the boundary `partner` is `sign` times u here, and the flux goes on likewise."""

    partner: str
    sign: int
    keys: ClassVar = {}

    @property
    def kind(self) -> str:
        return "periodic" if self.sign > 0 else "antiperiodic"


Condition: TypeAlias = Dirichlet | Neumann | Robin | Periodic


@dataclass(frozen=True)
class Model:
    """All of a problem. `sources` is None where f follows from the exact solution."""

    materials: list[Material]
    sources: list[Source] | None
    conditions: list[Condition]
    exact: Exact | None
    bounds: tuple[float, float] | None
    offsets: list[Offset]
    fixed_fluxes: tuple[FixedFlux, ...] = ()

    @property
    def records(self) -> list[Record]:
        exact = [self.exact] if self.exact else []
        vectors = [*self.offsets, *self.fixed_fluxes]
        return [*self.materials, *exact, *(self.sources or ()), *vectors, *self.conditions]

    @property
    def periodic(self) -> list[Periodic]:
        return [condition for condition in self.conditions if isinstance(condition, Periodic)]
