"""The command `solve` on a FEMM model."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from dune_quasilinear_vem._api.adapt import adapt
from dune_quasilinear_vem._api.quantities import Integral
from dune_quasilinear_vem._api.wrapping import unwrap, wrap
from dune_quasilinear_vem._base.text import show
from dune_quasilinear_vem._devices.magnetics import Magnetics

_ACCURACY = 1e-3
_MAX_DOFS = 400_000
_PICTURE = "flux_density.png"


class _Figure(NamedTuple):
    """A number to print."""

    name: str
    unit: str
    quantity: Integral


def _in_family(quantity: Integral, family: str) -> Integral:
    """Let a goal aim at a share of its family's largest.

    One phase's linkage or one component of a force may be about zero beside the others.
    """
    return wrap(Integral, replace(unwrap(Integral, quantity), family=family))


def _figures(device: Magnetics, options: argparse.Namespace) -> Iterator[_Figure]:
    for coil in device.currents:
        yield _Figure(f"linkage of {coil}", "Wb", _in_family(device.linkage(coil), "linkages"))
    yield _Figure("energy", "J", device.energy())
    for body in map(_region, options.torque):
        yield _Figure(f"torque on {body}", "N·m", device.torque(body))
    is_axial = unwrap(Magnetics, device).symmetry.is_axial
    directions = {"z": (0, 1)} if is_axial else {"x": (1, 0), "y": (0, 1)}
    for body in map(_region, options.force):
        for name, direction in directions.items():
            force = _in_family(device.force(body, direction), f"force on {body}")
            yield _Figure(f"{name} force on {body}", "N", force)


def _region(group: str) -> str:
    return f"group {group}" if group.removeprefix("-").isdecimal() else group


def solve_model(options: argparse.Namespace, out: Path) -> int:
    """Run the model into its output folder, and print its figures."""
    device = Magnetics.read(options.case)
    figures = list(_figures(device, options))
    done = adapt(
        device.problem,
        device.mesh,
        accuracy=_ACCURACY if options.accuracy is None else options.accuracy,
        goals={figure.name: figure.quantity for figure in figures},
        max_dofs=_MAX_DOFS,
        output=out,
        resume=options.resume,
        overwrite=options.overwrite,
    )
    device.plot(done.solution, out / _PICTURE)
    show(f"results are in {out}")
    for name, unit, _ in figures:
        show(f"{name} = {done.measurements[name]} {unit}")
        for caveat in done.measurements[name].caveats:
            show(f"  not guaranteed: {caveat}")
    return 0
