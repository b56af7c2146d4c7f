"""Reads a case file. Its keys are the arguments of the Python functions."""

import inspect
import os
import re
import tomllib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import ufl

from dune_quasilinear_vem._api.mesh import Mesh
from dune_quasilinear_vem._api.quantities import AnyQuantity, Flux, Integral, Mean, Value
from dune_quasilinear_vem._base.errors import InputError, switch, unknown, whole_number
from dune_quasilinear_vem._base.files import PathLike, decode, naming, read_bytes
from dune_quasilinear_vem._cases import formulas, tables
from dune_quasilinear_vem._formulas.formula import Formula
from dune_quasilinear_vem._mesh.polygons.names import Predicate
from dune_quasilinear_vem._solver.discrete.options import checked_order
from dune_quasilinear_vem._space.space import require_memory_for
from ufl_models import Problem, _symbols, laws

FORMAT = 1
_DEEPEST = 20
_KEYS = {
    "mesh": (
        "file",
        "curved",
        "keep_slits",
        "region_array",
        "outline",
        "holes",
        "cells",
        "seed",
        "quick",
        "regions",
        "boundaries",
    ),
    "problem": (
        "mu",
        "f",
        "dirichlet",
        "exact",
        "neumann",
        "robin",
        "bounds",
        "offset",
        "periodic",
        "antiperiodic",
    ),
    "adapt": (
        "accuracy",
        "order",
        "theta",
        "tolerance",
        "max_dofs",
        "max_levels",
        "stabilisation",
        "quadrature_degree",
        "assembly",
        "max_iterations",
    ),
}


@contextmanager
def _within(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _table(what: str, value: Any, known: Collection[str] | None = None) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{what} must be a table")
    for key in value:
        if known is not None and key not in known:
            home = next((section for section, keys in _KEYS.items() if key in keys), None)
            if home is not None:
                raise InputError(f"{key} belongs under [{home}], not in {what}")
            raise InputError(f"{what}: {unknown('key', key, known)}")
    return value


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML, and show the line of an error."""
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        hint = "; write paths with /" if "\\" in line else ""
        raise InputError(f"not valid TOML: {error!s:.100} {line!r:.80}{hint}") from None
    values: list[Any] = [content]
    for _ in range(_DEEPEST):
        inner = (v.values() if isinstance(v, dict) else v for v in values)
        values = [v for own in inner for v in own if isinstance(v, dict | list)]
    if values:
        raise InputError(f"keys or lists are nested more than {_DEEPEST} deep")
    return content


class Case:
    """A case file whose keys and problem have been checked."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with naming(path):
            self.text = decode(read_bytes(path))
            content = parse_toml(self.text)
            if whole_number("format", content.get("format", FORMAT)) > FORMAT:
                raise InputError(f"format {content['format']} is from a newer version: upgrade")
            _table("the top level", content, [*_KEYS, "goals", "format"])
            self.mesh_keys, problem, self.options = (
                _table(f"[{name}]", content.get(name, {}), keys) for name, keys in _KEYS.items()
            )
            self._order = checked_order(self.options.get("order", 1))
            self.problem = self._problem(problem)
            goals = _table("[goals]", content.get("goals", {}))
            self.goals = {name: _read(f"goals.{name}", _goal, v) for name, v in goals.items()}

    def _beside(self, name: Any) -> Path:
        if not isinstance(name, str) or "\0" in name:
            raise InputError("a file name in quotes is needed")
        return self._path.parent / name.replace("\\", "/")

    def _problem(self, keys: dict[str, Any]) -> Problem:
        if "mu" not in keys:
            raise InputError("[problem] needs mu")
        readers: dict[str, Callable[[Any], Any]] = {
            "mu": self._law,
            "robin": _pair,
            "offset": _pair,
            "periodic": lambda v: v,
            "antiperiodic": lambda v: v,
            "bounds": lambda v: v,
        }
        arguments: dict[str, Any] = {}
        for key, value in keys.items():
            read = readers.get(key, _datum)
            if isinstance(value, dict) and not (key == "mu" and _is_one_law(value)):
                arguments[key] = {n: _read(f"{key}.{n}", read, v) for n, v in value.items()}
            else:
                arguments[key] = _read(key, read, value)
        return Problem(**arguments)

    def _law(self, value: Any) -> Any:
        if isinstance(value, str):
            if value.lower().endswith(".csv") or value in laws.__all__:
                kind = "law" if value in laws.__all__ else "table"
                other = f' or {{ bh_curve = "{value}" }}' * (kind == "table")
                raise InputError(f'write this as {{ {kind} = "{value}" }}{other}')
            expression = formulas.parse(value, _symbols.x, _symbols.t)
            return lambda x, t: expression
        if not isinstance(value, dict):
            return value
        if "law" not in value:
            kind = "bh_curve" if "bh_curve" in value else "table"
            _table("a law", value, ("law", kind, "columns"))
            path = self._beside(value.get(kind))
            read = tables.read_columns if kind == "table" else tables.read_magnetisation
            with naming(path):
                return getattr(laws, kind)(*read(path, value.get("columns")))
        names = [name for name in laws.__all__ if name != "table"]
        if value["law"] not in names:
            raise unknown("law", str(value["law"]), names)
        make = getattr(laws, value["law"])
        parameters = inspect.signature(make).parameters
        _table(value["law"], value, ["law", *parameters])
        if missing := [n for n, p in parameters.items() if p.default is p.empty and n not in value]:
            raise InputError(f"{value['law']} needs {' and '.join(missing)}")
        return make(**{key: v for key, v in value.items() if key != "law"})

    def mesh(self) -> Mesh:
        """Read or generate the mesh."""
        keys = dict(self.mesh_keys)
        with naming(self._path):
            tags = {
                kind: _predicates(kind, keys.pop(kind, {})) for kind in ("regions", "boundaries")
            }
            curves = keys.pop("curved", False)
            of_file = keys.keys() & {"file", "keep_slits", "region_array"}
            if "file" in keys and of_file == keys.keys():
                mesh = Mesh.read(self._beside(keys.pop("file")), curved=bool(curves), **keys)
            elif not of_file and {"outline", "cells"} <= keys.keys():
                cells = whole_number("cells", keys["cells"])
                require_memory_for(cells, 6 * cells, self._order)
                mesh = Mesh.voronoi(**keys)
            else:
                raise InputError("[mesh] needs either file, or outline and cells")
            mesh = mesh.tagged(**tags)
            if isinstance(curves, dict):
                return mesh.curved({k: _read(f"curved.{k}", _datum, v) for k, v in curves.items()})
            return mesh.curved() if switch("curved", curves) else mesh


def read_case(path: PathLike) -> dict[str, Any]:
    """Return the arguments of `adapt` that a case file states."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_case needs the path of a file, not {type(path).__name__}")
    case = Case(Path(path))
    return {"problem": case.problem, "mesh": case.mesh(), "goals": case.goals, **case.options}


def _is_one_law(table: dict[str, Any]) -> bool:
    return any(isinstance(table.get(key), str) for key in ("law", "table", "bh_curve"))


def _read(key: str, read: Callable[[Any], Any], value: Any) -> Any:
    with _within(key):
        return read(value)


def _datum(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    expression = formulas.parse(value, _symbols.x)
    return lambda x: expression


def _goal(value: Any) -> AnyQuantity:
    kinds = {
        "integral": ("region",),
        "mean": ("region", "near", "radius"),
        "flux": (),
        "value": ("point",),
    }
    given = [kind for kind in kinds if isinstance(value, dict) and kind in value]
    if len(given) != 1:
        raise InputError(
            'a goal has one of the keys integral, mean, flux and value, as in { integral = "u" }'
        )
    (kind,) = given
    options = dict(_table(f"a goal with {kind}", value, [kind, *kinds[kind]]))
    main = options.pop(kind)
    if kind == "flux":
        return Flux(main)
    if kind == "value":
        if "point" not in options:
            raise InputError('a value needs its point, as in { value = "u", point = [0.5, 0.5] }')
        return Value(options["point"], main)

    def integrand(x: Any, u: Any, grad_u: Any) -> Any:
        length = ufl.sqrt(ufl.inner(grad_u, grad_u))
        return formulas.parse(str(main), x, length, u=u, u_x=grad_u[0], u_y=grad_u[1])

    return (Integral if kind == "integral" else Mean)(integrand, **options)


def _pair(value: Any) -> Any:
    return [_datum(part) for part in value] if isinstance(value, list) else value


def _predicates(kind: str, table: Any) -> dict[str, Predicate]:
    def predicate(text: Any) -> Predicate:
        condition = formulas.parse(str(text), _symbols.x, condition=True)
        formula = Formula(ufl.conditional(condition, 1, 0))
        return lambda x: formula.by_numpy(x.shape[1:], {"x": x})[0] > 0

    return {
        name: _read(f"{kind}.{name}", predicate, text) for name, text in _table(kind, table).items()
    }
