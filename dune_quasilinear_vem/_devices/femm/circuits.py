"""How FEMM's circuits spread their currents over the labels."""

from typing import Any, NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Indices
from dune_quasilinear_vem._base.gauss import gauss_rule
from dune_quasilinear_vem._devices.device import Winding
from dune_quasilinear_vem._devices.femm.file import Properties
from dune_quasilinear_vem._devices.femm.materials import Material
from dune_quasilinear_vem._devices.femm.sketch import Label
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling
from ufl_models._symbols import x

_SERIES = 1
_PANELS = 0.5 ** np.arange(40, 0, -1)  # of half an edge, graded toward its end
_GAUSS_POINTS = 12


class Block(NamedTuple):
    """A label that has polygons, under its region's name."""

    name: str
    label: Label
    material: Material
    polygons: Indices

    @property
    def conductivity(self) -> float:
        """That of the bulk, which a winding does not have."""
        return (
            0 if self.material.is_wire or abs(self.label.turns) > 1 else self.material.conductivity
        )

    @property
    def own_density(self) -> float:
        return self.label.motion.sign * self.material.current_density


def winding_of(
    circuit: Properties, current: float, blocks: list[Block], mesh: Tiling, *, is_axial: bool
) -> tuple[Winding, dict[str, Any]]:
    """Return a circuit's winding, and any current density that flows although it has no current.

    As in FEMM, the linkage is ∫A·J/I, and a circuit's total includes its materials' own J.
    """
    is_series = circuit.choice("circuittype", 2) == _SERIES
    densities, idle = {}, {}
    for branch in [[block] for block in blocks] if is_series else [blocks]:
        shares = _shares(branch, mesh, is_axial=is_axial)
        own = sum(block.material.current_density * _area(mesh, block) for block in branch)
        for block, share in zip(branch, shares, strict=True):
            sign = block.label.motion.sign
            density = sign * (block.label.turns if is_series else 1) * share
            if len(branch) > 1 or not isinstance(share, float):
                rest = block.own_density - sign * own * share
                if current:
                    density += rest / current
                else:
                    idle[block.name] = rest
            densities[block.name] = density
    return Winding(current, densities), idle


def _area(mesh: Tiling, block: Block) -> float:
    return float(mesh.areas_and_centroids[0][block.polygons].sum())


def _shares(branch: list[Block], mesh: Tiling, *, is_axial: bool) -> list[Any]:
    """Return the densities of a unit current through some blocks side by side."""
    if not any(block.conductivity for block in branch):
        return [1 / sum(_area(mesh, block) for block in branch)] * len(branch)
    sizes = [
        (_over_radius if is_axial else _area)(mesh, own) if own.conductivity else 0
        for own in branch
    ]
    total = sum(own.conductivity * size for own, size in zip(branch, sizes, strict=True))
    return [own.conductivity / total / (x[0] if is_axial else 1) for own in branch]


def _over_radius(mesh: Tiling, block: Block) -> float:
    """Return ∫ 1/r, which is ∮ ln r dz."""
    cells = mesh.cells
    corners = cells.corners_of(block.polygons)
    corners = corners[~np.isin(cells.twin[corners], corners)]
    along, weights = gauss_rule(_GAUSS_POINTS)
    widths = np.diff(_PANELS, prepend=0)[:, None]
    s = (_PANELS[:, None] - widths * along).ravel()
    if mesh.chords.points[cells.vertex[corners]].real.min() <= 0:
        raise block.label.line.error(
            "a solid conductor in a circuit reaches the axis, where its current density is infinite"
        )
    points, tangents = mesh.on_edges(corners, np.append(s, 1 - s))
    radii = points.real / points.real.mean()
    return float(
        (np.log(radii) * tangents.imag).sum(axis=0) @ np.tile((widths * weights).ravel(), 2)
    )
