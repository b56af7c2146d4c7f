"""The public classes for magnetostatics."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import ufl
from numpy.typing import ArrayLike

from dune_quasilinear_vem._api.mesh import Mesh, as_mesh
from dune_quasilinear_vem._api.quantities import Integral, Mean, Names, checked_names
from dune_quasilinear_vem._api.solution import Solution
from dune_quasilinear_vem._api.wrapping import unwrap, wrap
from dune_quasilinear_vem._base.errors import DataWarning, InputError, number, switch, unknown
from dune_quasilinear_vem._base.files import PathLike
from dune_quasilinear_vem._devices.device import Device, Winding, posed
from dune_quasilinear_vem._devices.femm.reading import read_device
from dune_quasilinear_vem._devices.probes import flux_density_at
from dune_quasilinear_vem._error.cutoff import Surroundings
from dune_quasilinear_vem._error.quantities import Cutoff, Integrand
from dune_quasilinear_vem._mesh.mending.lists import one_point
from dune_quasilinear_vem._mesh.polygons.names import by_name
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling
from dune_quasilinear_vem._solver.discrete.placed import Placed
from ufl_models import Problem, _symbols
from ufl_models._expressions import expression
from ufl_models._magnetics import VACUUM, Symmetry
from ufl_models._model import Dirichlet, Periodic, Robin
from ufl_models._problem import checked_vector
from ufl_models._structure import ONE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CONDITIONS = ("dirichlet", "neumann", "robin", "periodic", "antiperiodic")
_BALANCED = 1e-9  # of a coil's turns


@dataclass(frozen=True)
class Coil:
    """A current in amperes. `turns` maps regions to signed numbers of turns, spread evenly."""

    current: float
    turns: Mapping[str, float]

    def __post_init__(self) -> None:
        turns = {k: number(f"turns[{k!r}]", n) for k, n in by_name("turns", self.turns).items()}
        if not turns:
            raise InputError('turns needs a region, as in {"go": 100, "return": -100}')
        vars(self).update(current=number("current", self.current), turns=turns)


class Magnetics:
    """A magnetostatic device in SI units. u is A_z, or rA if it is axisymmetric about x = 0.

    By region, `materials` has a relative permeability or a law for the reluctivity, and the rest is
    air. `remanence` has (Bx, By) or a function of x. `conditions` are those of `Problem`.
    """

    def __init__(
        self,
        mesh: Mesh,
        materials: Mapping[str, Any] | None = None,
        *,
        coils: Mapping[str, Coil] | None = None,
        remanence: Mapping[str, Any] | None = None,
        depth: float = 1,
        axisymmetric: bool = False,
        **conditions: Any,
    ) -> None:
        tiling, depth = unwrap(Mesh, as_mesh(mesh)), number("depth", depth, above=0)
        if switch("axisymmetric", axisymmetric) and depth != 1:
            raise InputError("an axisymmetric device has no depth")
        for key in conditions.keys() - _CONDITIONS:
            raise unknown("argument", key, (*_CONDITIONS, "coils", "remanence", "axisymmetric"))
        magnets = by_name("remanence", remanence)
        self._pose(
            Device(
                tiling,
                Symmetry(2 * math.pi if axisymmetric else depth, bool(axisymmetric)),
                {k: _reluctivity(k, v) for k, v in by_name("materials", materials).items()},
                {k: checked_vector(f"remanence[{k!r}]", v, "(Bx, By)") for k, v in magnets.items()},
                {k: _winding(tiling, k, v) for k, v in by_name("coils", coils).items()},
                conditions,
            )
        )

    def _pose(self, device: Device) -> None:
        self._inner, (self._model, self._mesh) = device, posed(device)
        for name in device.remanences:
            self._mesh.region(name)

    @classmethod
    def read(
        cls,
        path: PathLike,
        *,
        currents: Mapping[str, float] | None = None,
        rotate: Mapping[Any, float] | None = None,
        shift: Mapping[Any, ArrayLike] | None = None,
    ) -> "Magnetics":
        """Read a FEMM model, from a .fem file or the head of an .ans file.

        `currents` is by circuit. `rotate` turns groups about the origin by degrees, or the inside
        of an air gap, and `shift` then moves groups by metres.
        """
        device = cls.__new__(cls)
        Magnetics._pose(device, read_device(path, currents, rotate, shift))
        return device

    @cached_property
    def problem(self) -> Problem:
        """The equation for u."""
        return wrap(Problem, self._model)

    @cached_property
    def mesh(self) -> Mesh:
        """The mesh, with all the names that the problem uses."""
        return wrap(Mesh, self._mesh)

    @property
    def currents(self) -> Mapping[str, float]:
        """Each coil's current."""
        return MappingProxyType({name: own.current for name, own in self._inner.windings.items()})

    def __repr__(self) -> str:
        kind = "axisymmetric" if self._inner.symmetry.is_axial else "planar"
        coils = f"; coils {', '.join(self.currents)}" if self.currents else ""
        return f"<Magnetics, {kind}, on {len(self.mesh)} polygons{coils}>"

    @cached_property
    def _placed(self) -> Placed:
        return Placed.on(self._model, self._mesh)

    def linkage(self, coil: str) -> Integral:
        """Return a coil's flux linkage in Wb."""
        if str(coil) not in self._inner.windings:
            raise unknown("coil", str(coil), self._inner.windings)
        densities = self._inner.windings[str(coil)].densities
        if self._floats() and not self._is_closed(densities):
            warnings.warn(
                f"no condition holds A, and the turns of {coil!r} do not add up to zero, so its "
                "linkage depends on a free constant; it is for the A whose mean is zero",
                DataWarning,
                stacklevel=2,
            )
        return _sum({name: self._inner.symmetry.linkage(n) for name, n in densities.items()})

    def _floats(self) -> bool:
        return not any(
            isinstance(own, Dirichlet | Robin) or (isinstance(own, Periodic) and own.sign < 0)
            for own in self._model.conditions
        )

    def _is_closed(self, densities: Mapping[str, Any]) -> bool:
        areas = self._mesh.areas_and_centroids[0]
        turns = [
            n * areas[self._mesh.region(name)].sum() if isinstance(n, float) else math.nan
            for name, n in densities.items()
        ]
        return bool(abs(sum(turns)) <= _BALANCED * sum(map(abs, turns)))

    def energy(self, regions: Names | None = None) -> Integral:
        """Return the field's energy ∫∫ H·dB in J. In a magnet it counts from H = 0."""
        where, symmetry = checked_names("regions", regions), self._inner.symmetry
        self._mesh.region(where)
        magnets = {k: symmetry.coercive_energy(*v) for k, v in self._inner.coercivities.items()}
        return _sum(magnets, where=where, energy=symmetry.depth)

    def force(self, regions: Names, direction: ArrayLike) -> Integral:
        """Return a component of the force on a body, in N. Air must surround it."""
        unit = _unit(direction)
        if self._inner.symmetry.is_axial and unit.real:
            raise InputError("the force on an axisymmetric body is along the axis: (0, 1)")
        return self._power(regions, unit, 0.0)

    def torque(self, regions: Names, centre: ArrayLike = (0, 0)) -> Integral:
        """Return the anticlockwise torque on a body, in N·m. Air must surround it."""
        if self._inner.symmetry.is_axial:
            raise InputError("an axisymmetric device has no torque")
        return self._power(regions, -1j * one_point("centre", centre), 1.0)

    def _power(self, regions: Names, shift: complex, spin: float) -> Integral:
        if (body := checked_names("regions", regions)) is None:
            raise InputError("a force or a torque needs the regions of a body")
        cutoff = Cutoff(body, self._inner.not_air, shift, spin)
        Surroundings(self._placed, cutoff)  # refuses a body that touches something
        q = self._inner.symmetry.power(shift, spin)
        return wrap(Integral, Integrand(None, q, ONE, is_mean=False, cutoff=cutoff))

    def flux_density(
        self, point: ArrayLike, direction: ArrayLike, radius: float | None = None
    ) -> Integral:
        """Return a component of B in T: at a point, or as a smooth mean within `radius` of it."""
        symmetry, unit, centre = self._inner.symmetry, _unit(direction), one_point("point", point)
        if radius is None:
            return wrap(Integral, flux_density_at(self._inner, self._placed, centre, unit))
        mean = unwrap(Mean, Mean(lambda x, u, grad_u: u, near=point, radius=radius))
        weight = symmetry.radius * mean.weight
        return wrap(Integral, replace(mean, q=symmetry.component(unit), weight=weight))

    def plot(
        self, solution: Solution, path: PathLike | None = None, *, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw |B| with flux lines and the regions: to a file, into `ax`, or on the screen."""
        from dune_quasilinear_vem._devices.picture import plot_device  # slow to import

        return plot_device(self._inner, unwrap(Solution, solution, "solution").field, path, ax)


def _reluctivity(name: str, material: Any) -> Any:
    label = f"materials[{name!r}]"
    if callable(material):
        return expression(label, material, {"x": _symbols.x, "t": _symbols.t})
    return VACUUM / number(f"{label}, a relative permeability or a law,", material, above=0)


def _winding(mesh: Tiling, name: str, coil: Coil) -> Winding:
    if not isinstance(coil, Coil):
        raise InputError(f"coils[{name!r}] must be a Coil, not {type(coil).__name__}")
    areas = {k: float(mesh.areas_and_centroids[0][mesh.region(k)].sum()) for k in coil.turns}
    for region in (k for k, area in areas.items() if not area):
        raise InputError(f"the region {region!r} of the coil {name!r} is empty")
    return Winding(coil.current, {k: n / areas[k] for k, n in coil.turns.items()})


def _unit(direction: ArrayLike) -> complex:
    if not (vector := one_point("direction", direction)):
        raise InputError("direction must not be (0, 0)")
    return vector / abs(vector)


def _sum(pieces: Mapping[str, Any], where: Any = None, energy: float = 0.0) -> Integral:
    """Return the integral of an integrand that is given by region."""
    parts = tuple(Integrand(name, q, ONE, is_mean=False) for name, q in pieces.items())
    whole = Integrand(where, ufl.zero(), ONE, is_mean=False, pieces=parts, energy=energy)
    return wrap(Integral, whole)
