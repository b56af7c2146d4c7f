"""From a FEMM file to a device."""

import math
import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dune_quasilinear_vem._api.shapes import turn_by
from dune_quasilinear_vem._base.arrays import Indices
from dune_quasilinear_vem._base.errors import DataWarning, InputError, number, unknown
from dune_quasilinear_vem._base.files import PathLike, naming
from dune_quasilinear_vem._devices.device import Coercivity, Device
from dune_quasilinear_vem._devices.femm import blocks, gaps, kelvin
from dune_quasilinear_vem._devices.femm.boundaries import Conditions, Kind, kind_of, periodic_pairs
from dune_quasilinear_vem._devices.femm.circuits import Block, winding_of
from dune_quasilinear_vem._devices.femm.file import FemFile, Frame, Properties, parse
from dune_quasilinear_vem._devices.femm.magnets import direction_of
from dune_quasilinear_vem._devices.femm.materials import material_of
from dune_quasilinear_vem._devices.femm.motions import Motion
from dune_quasilinear_vem._devices.femm.sketch import sketch_of
from dune_quasilinear_vem._mesh.curves.periodic import motion_between
from dune_quasilinear_vem._mesh.drawings.meshing import Meshed
from dune_quasilinear_vem._mesh.mending.lists import one_point
from dune_quasilinear_vem._mesh.polygons.names import by_name, unused
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling
from ufl_models._magnetics import Symmetry


def read_device(path: PathLike, currents: Any, rotate: Any, shift: Any) -> Device:
    """Read a model, with other currents and moved groups."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"the path of a FEMM model is needed, not {type(path).__name__}")
    currents = {k: number(f"currents[{k!r}]", v) for k, v in by_name("currents", currents).items()}
    rotate = {k: number(f"rotate[{k!r}]", v) for k, v in by_name("rotate", rotate).items()}
    shift = {k: one_point(f"shift[{k!r}]", v) for k, v in by_name("shift", shift).items()}
    with naming(Path(path)):
        return _Reading(parse(Path(path)), rotate, shift).device(currents)


def _symmetry(head: Properties, unit: float) -> Symmetry:
    if frequency := head.number("frequency"):
        raise head.at("frequency").error(
            f"the frequency is {frequency:g} Hz, and only static problems can be solved"
        )
    if head.number("prevtype") and head.at("prevsoln").quoted:
        raise head.at("prevsoln").error(
            "an incremental or frozen permeability from a previous solution cannot be stated"
        )
    if head.word("problemtype", ["planar", "axisymmetric"]) == "axisymmetric":
        return Symmetry(2 * math.pi, is_axial=True)
    if (depth := head.number("depth", 1 / unit) * unit) <= 0:
        raise head.at("depth").error("the depth must be positive")
    return Symmetry(depth, is_axial=False)


def _moves(rotate: Mapping[str, float], shift: Mapping[str, complex]) -> dict[int, Motion]:
    motions = [(key, Motion(turn_by(degrees))) for key, degrees in rotate.items()]
    moves: dict[int, Motion] = {}
    for key, motion in motions + [(key, Motion(shift=by)) for key, by in shift.items()]:
        if not (match := re.fullmatch(r"(?:group )?(-?\d{1,18})", key)):
            raise InputError(f"{key!r:.40} is no group's number, and no air gap that can be turned")
        moves[int(match[1])] = moves.get(int(match[1]), Motion()).then(motion)
    return moves


class _Reading:
    """Arranges and meshes the sketch. `device` then gives the regions their physics."""

    def __init__(self, model: FemFile, rotate: dict[str, float], shift: dict[str, complex]) -> None:
        self._model, self._frame, given = model, Frame(model.head), model.lists["bdryprops"]
        self._symmetry = _symmetry(model.head, self._frame.unit)
        names = {own.name for own in given if gaps.is_gap(own)}
        of_groups = {key: degrees for key, degrees in rotate.items() if key not in names}
        sketch = sketch_of(model, self._frame.unit, _moves(of_groups, shift))
        if not sketch.curves:
            raise InputError("the model has no segments or arcs")
        self._gaps = gaps.gaps_of(model, sketch)
        if self._gaps and self._symmetry.is_axial:
            raise self._gaps[0].properties.start.error("an axisymmetric model can have no air gap")
        for name in (rotate.keys() & names) - {gap.properties.name for gap in self._gaps}:
            raise unknown("air gap", name, [gap.properties.name for gap in self._gaps])
        for k, gap in enumerate(self._gaps):
            sketch = gaps.closed(sketch, gap, rotate, len(given) + 2 * k)
        if self._symmetry.is_axial:
            sketch = blocks.snapped_to_axis(sketch)
        sketch = kelvin.fitted(sketch, periodic_pairs(model, sketch).values())
        if self._symmetry.is_axial:
            sketch = kelvin.with_infinity(blocks.snapped_to_axis(sketch))
        self._sketch, self._pairs = sketch, periodic_pairs(model, sketch)
        self._meshed = self._mesh()

    def _curves_of(self, boundary: int) -> list[int]:
        return [k for k, curve in enumerate(self._sketch.curves) if curve.boundary == boundary]

    def _sides_of(self, gap: int) -> tuple[list[int], list[int]]:
        first = len(self._model.lists["bdryprops"]) + 2 * gap
        return self._curves_of(first), self._curves_of(first + 1)

    def _mesh(self) -> Meshed:
        given = self._model.lists["bdryprops"]
        twins = list(self._pairs.values())
        for gap in range(len(self._gaps)):
            twins += map(list, zip(*self._sides_of(gap), strict=True))
        held = [k for k, own in enumerate(given) if kind_of(own) in (Kind.PRESCRIBED, Kind.MIXED)]
        active = [curve for own in (*twins, *map(self._curves_of, held)) for curve in own]
        active += [k for k, curve in enumerate(self._sketch.curves) if curve.motion.mirrors]
        return blocks.mesh_of(self._sketch, active, twins)

    def _conditions(self) -> Conditions:
        found, curves = Conditions(self._meshed.edges, self._symmetry), self._sketch.curves
        for k, boundary in enumerate(self._model.lists["bdryprops"]):
            if k in self._pairs:
                sign = 1 if kind_of(boundary) is Kind.PERIODIC else -1
                first, second = self._pairs[k]
                sign *= curves[first].motion.sign * curves[second].motion.sign
                found.add_seam(boundary.name, [first], [second], sign)
            elif kind_of(boundary) in (Kind.PERIODIC, Kind.ANTIPERIODIC) and self._curves_of(k):
                warnings.warn(
                    f"the periodic boundary {boundary.name!r} has one curve only, so it is ignored",
                    DataWarning,
                    stacklevel=5,
                )
            else:
                found.add_property(
                    boundary, {c: curves[c] for c in self._curves_of(k)}, self._frame
                )
        for k, gap in enumerate(self._gaps):
            found.add_seam(f"side of {gap.properties.name}", *self._sides_of(k), gap.sign)
        return found

    def _blocks(self) -> tuple[list[Block], dict[str, str], dict[str, Indices]]:
        """Return the labels that have polygons, the material's name of each, and all regions."""
        labels, given = self._sketch.labels, self._model.lists["blockprops"]
        polygons, count = self._meshed.polygons, len(self._model.tables["numblocklabels"])
        own = sorted(k for k in polygons if k < count)
        regions = {f"label {k}": polygons[k] for k in own}
        for group in sorted({labels[k].group for k in own}):
            regions[f"group {group}"] = _union(
                polygons, [k for k in own if labels[k].group == group]
            )
        found: list[Block] = []
        named: dict[str, str] = {}
        by_material: dict[str, Indices] = {}
        for index in sorted({labels[k].material for k in own}):
            members = [k for k in own if labels[k].material == index]
            if index < 0:
                raise labels[members[0]].line.error("the label has no material")
            material = material_of(given[index], is_axial=self._symmetry.is_axial)
            name = unused(given[index].name, {*regions, *by_material})
            by_material[name] = _union(polygons, members)
            found += [Block(f"label {k}", labels[k], material, polygons[k]) for k in members]
            named |= {f"label {k}": name for k in members}
        regions = by_material | regions
        centroids = self._meshed.tiling.areas_and_centroids[1]
        for k, gap in enumerate(self._gaps, len(labels) - len(self._gaps)):
            if k not in polygons:
                raise gap.properties.start.error(
                    f"the air gap {gap.properties.name!r} is not closed"
                )
            regions[unused(gap.properties.name, regions)] = polygons[k]
            inside = np.setdiff1d(np.flatnonzero(gap.encloses(centroids)), polygons[k])
            regions[unused(f"inside {gap.properties.name}", regions)] = inside
        return found, named, regions

    def device(self, currents: Mapping[str, float]) -> Device:
        """Return the device, with these currents in place of the file's."""
        found, named, regions = self._blocks()
        conditions, tiling = self._conditions(), self._meshed.tiling
        mesh = Tiling(tiling.cells, regions, conditions.boundaries, tiling.shape)
        conditions.check_pins(self._model, self._sketch.pins, mesh)
        far = tuple(block.name for block in found if block.label.motion.mirrors)
        _require_neighbours(mesh, conditions.arguments, has_far_disc=bool(far))
        device = Device(mesh, self._symmetry, {}, {}, {}, conditions.arguments, far=far)
        is_plain = dict.fromkeys(named.values(), True)
        for block in found:
            is_plain[named[block.name]] &= self._warp(block) == 1
        for block in found:
            name = named[block.name] if is_plain[named[block.name]] else block.name
            device.reluctivities[name] = self._warp(block) * block.material.reluctivity
            self._add_sources(device, block)
        return self._with_circuits(device, found, currents)

    def _warp(self, block: Block) -> Any:
        """Return the reluctivity's factor in a disc that stands for the space around an axis."""
        label, head, unit = block.label, self._model.head, self._frame.unit
        scale, material = abs(label.motion.factor), block.material
        is_scaled, is_warped = (
            not math.isclose(scale, 1),
            label.is_external and self._symmetry.is_axial,
        )
        has_source = material.coercivity or material.current_density or label.circuit >= 0
        if (is_scaled or is_warped) and (has_source or material.permeability is None):
            raise label.line.error("open space must be a linear material without sources")
        factor = 1 / scale if is_scaled and self._symmetry.is_axial else 1
        if not is_warped:
            return factor
        centre, outer, inner = (head.number(key) for key in ("extzo", "extro", "extri"))
        if min(outer, inner) <= 0:
            raise label.line.error("an external region needs positive radii [extRo] and [extRi]")
        r, z = label.motion.drawn(unit)
        return factor * inner / outer**3 * (r**2 + (z - centre) ** 2)

    def _add_sources(self, device: Device, block: Block) -> None:
        material = block.material
        if material.current_density and block.label.circuit < 0:
            device.current_densities[block.name] = block.own_density
        if material.coercivity:
            size = material.coercivity * (material.permeability or 1)
            first, second = direction_of(block.label, self._frame.unit)
            if material.permeability is None:
                vector = size * first, size * second
                device.coercivities[block.name] = Coercivity(vector, material.at_rest)
            else:
                device.remanences[block.name] = size * first, size * second

    def _with_circuits(
        self, device: Device, found: list[Block], currents: Mapping[str, float]
    ) -> Device:
        windings: dict[str, Any] = {}
        idle = dict(device.current_densities)
        for k, circuit in enumerate(self._model.lists["circuitprops"]):
            if own := [block for block in found if block.label.circuit == k]:
                name = unused(circuit.name, windings)
                current = currents.get(name, circuit.number("totalamps_re"))
                windings[name], more = winding_of(
                    circuit, current, own, device.mesh, is_axial=self._symmetry.is_axial
                )
                idle |= more
        for name in currents.keys() - windings.keys():
            raise unknown("circuit", name, windings)
        return replace(device, windings=windings, current_densities=idle)


def _union(polygons: Mapping[int, Indices], labels: list[int]) -> Indices:
    return np.sort(np.concatenate([polygons[k] for k in labels]))


def _require_neighbours(mesh: Tiling, arguments: Mapping[str, Any], *, has_far_disc: bool) -> None:
    """Refuse curves that FEMM would tie by a mirroring, unless one disc has been mirrored."""
    for first, second in (
        arguments.get("periodic", {}) | arguments.get("antiperiodic", {})
    ).items():
        if motion_between(mesh, first, second).is_parallel and not has_far_disc:
            raise InputError(
                f"the periodic boundary {first!r} joins mirror images, which is possible only "
                "between a disc and a second one that stands for open space"
            )
