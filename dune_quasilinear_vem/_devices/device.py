"""A magnetic device as plain values, and the problem that it poses."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import ufl

from dune_quasilinear_vem._api.wrapping import unwrap
from dune_quasilinear_vem._base.arrays import Indices, place
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._mesh.curves.periodic import motion_between
from dune_quasilinear_vem._mesh.polygons.names import grouped, unused
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling
from ufl_models import Problem
from ufl_models._magnetics import VACUUM, Symmetry, Vector
from ufl_models._model import Dirichlet, FixedFlux, Material, Model, Offset, Source

_ON_THE_AXIS = 1e-14  # of the extent
_AXIAL = 1e-7  # how far a seam's motion may be from a shift along the axis


class Winding(NamedTuple):
    """A coil's current, and by region its signed turns per area."""

    current: float
    densities: dict[str, Any]


class Coercivity(NamedTuple):
    """Hc in H = ν(|B|) B − Hc, and the energy density at B = 0."""

    vector: Vector
    at_rest: float


@dataclass(frozen=True)
class Device:
    """The dicts are by region, and `windings` by coil. `conditions` are arguments of `Problem`."""

    mesh: Tiling
    symmetry: Symmetry
    reluctivities: dict[str, Any]  # in x and t = |B|
    remanences: dict[str, Vector]
    windings: dict[str, Winding]
    conditions: dict[str, Any]
    coercivities: dict[str, Coercivity] = field(default_factory=dict)
    current_densities: dict[str, Any] = field(default_factory=dict)  # of no coil
    far: tuple[str, ...] = ()  # regions that stand for open space, and are not shown

    @property
    def currents(self) -> list[tuple[str, Any]]:
        """Each region's current densities."""
        of_coils = [
            (name, winding.current * density)
            for winding in self.windings.values()
            for name, density in winding.densities.items()
        ]
        return [pair for pair in [*self.current_densities.items(), *of_coils] if pair[1] != 0]

    @property
    def polarised(self) -> list[str]:
        """The regions with a current or a magnet."""
        magnets = [name for name, b in self.remanences.items() if any(part != 0 for part in b)]
        return [*(name for name, _ in self.currents), *magnets, *self.coercivities]

    @property
    def not_air(self) -> tuple[str, ...]:
        """The regions on which the field exerts a force."""
        materials = [name for name, nu in self.reluctivities.items() if nu != VACUUM]
        return tuple(dict.fromkeys([*materials, *self.polarised]))


def posed(device: Device) -> tuple[Model, Tiling]:
    """Return the problem, and the mesh with any further names that it needs."""
    symmetry, regions = device.symmetry, dict(device.mesh.regions)
    air = dict.fromkeys(_rest(device.mesh, device.reluctivities, regions), VACUUM)
    sources = _summed(device.mesh, device.currents, regions)
    model = replace(
        unwrap(Problem, Problem(1, **device.conditions)),
        materials=[Material(k, symmetry.law(nu)) for k, nu in (device.reluctivities | air).items()],
        sources=[Source(name, ufl.as_ufl(f)) for name, f in sources.items()],
        offsets=[Offset(name, *symmetry.as_gradient(b)) for name, b in device.remanences.items()],
        fixed_fluxes=tuple(
            FixedFlux(name, *symmetry.as_flux(own.vector))
            for name, own in device.coercivities.items()
        ),
    )
    mesh = Tiling(device.mesh.cells, regions, device.mesh.boundaries, device.mesh.shape)
    return _held_on_axis(model, mesh) if symmetry.is_axial else (model, mesh)


def _rest(mesh: Tiling, given: Iterable[str], regions: dict[str, Indices]) -> list[str]:
    """Return names that cover all other polygons. Add one to `regions` if there are too few."""
    is_given = np.zeros(len(mesh.cells), dtype=bool)
    for name in given:
        is_given[mesh.region(name)] = True
    names, is_covered = [], is_given.copy()
    for name, own in mesh.regions.items():
        if not is_given[own].any() and not is_covered[own].all():
            names.append(name)
            is_covered[own] = True
    if not is_covered.all():
        names.append(unused("air", regions))
        regions[names[-1]] = np.flatnonzero(~is_covered)
    return names


def _summed(
    mesh: Tiling, terms: list[tuple[str, Any]], regions: dict[str, Indices]
) -> Mapping[str, Any]:
    """Add up terms by region. Where regions overlap, add a name to `regions` for each part."""
    totals: dict[str, Any] = {}
    for name, term in terms:
        totals[name] = totals.get(name, 0) + term
    members = np.zeros((len(mesh.cells), len(totals)), dtype=bool)
    for column, name in enumerate(totals):
        members[mesh.region(name), column] = True
    if members.sum(axis=1).max() <= 1:
        return totals
    patterns, which = np.unique(members, axis=0, return_inverse=True)
    parts = {}
    for number, own in grouped(which.ravel()):
        if names := [name for name, is_in in zip(totals, patterns[number], strict=True) if is_in]:
            part = unused(" & ".join(names), regions)
            regions[part], parts[part] = own, sum(totals[name] for name in names)
    return parts


def axis_of(mesh: Tiling) -> Indices:
    """Return the edges at r = 0."""
    cells = mesh.chords
    edges = cells.boundary_edges
    radii = mesh.on_edges(cells.edge_corner[edges], np.array([0, 0.5, 1]))[0].real
    if radii.min() < -_ON_THE_AXIS * cells.extent:
        where = place(cells.points[cells.points.real.argmin()])
        raise InputError(f"x is the radius of an axisymmetric device, but the mesh reaches {where}")
    return edges[radii.max(axis=1) <= _ON_THE_AXIS * cells.extent]


def _held_on_axis(model: Model, mesh: Tiling) -> tuple[Model, Tiling]:
    """Make u zero on the axis, which no other condition may then claim."""
    for seam in model.periodic:
        motion = motion_between(mesh, str(seam.where), seam.partner)
        aside = abs((motion.end - motion.start).real) / mesh.cells.extent
        if max(aside, abs(np.angle(motion.turn))) > _AXIAL:
            raise InputError(
                f"{seam.kind} boundaries of an axisymmetric device must differ by a shift along "
                f"the axis, and {seam.where!r} and {seam.partner!r} do not"
            )
    if not (axis := axis_of(mesh)).size:
        return model, mesh
    boundaries, edges = dict(mesh.boundaries), mesh.cells.edges
    for name in {own.where for own in model.conditions if isinstance(own.where, str)}:
        boundaries[name] = edges[np.setdiff1d(mesh.boundary(name), axis)]
    name = unused("axis", boundaries)
    conditions = [Dirichlet(name, ufl.as_ufl(0)), *model.conditions]
    named = Tiling(mesh.cells, mesh.regions, boundaries | {name: edges[axis]}, mesh.shape)
    return replace(model, conditions=conditions), named
