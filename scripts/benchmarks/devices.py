"""Devices, timed from the drawing or the file to the number."""

import math
import os
import runpy
import shutil
import subprocess
import tempfile
import time
import warnings
from contextlib import chdir
from pathlib import Path
from typing import Any

from reference import RING

import dune_quasilinear_vem as qv
from dune_quasilinear_vem.shapes import disc, rectangle

_VACUUM = 1e7 / (4 * math.pi)
_EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def _load_the_code() -> None:
    """Solve another model, so that the next one waits for no import."""
    device = qv.Magnetics.read(_EXAMPLES / "solenoid.fem")
    for accuracy in (1e-3, 1e-6):
        goals = {"energy": device.energy()}
        qv.adapt(
            device.problem, device.mesh, accuracy=accuracy, goals=goals, max_levels=1, verbose=False
        )


def _summary(run: qv.Run, begun: float) -> dict[str, Any]:
    if run.stopped_by != "accuracy" or not all(m.guaranteed for m in run.measurements.values()):
        raise RuntimeError(f"the run is not certified: {run.stopped_by}, {run.measurements}")
    return {
        "seconds": time.perf_counter() - begun,
        "dofs": run.solution.n_dofs,
        "order": run.solution.order,
        "levels": [level.n_dofs for level in run.history],
    }


def ring(accuracy: float) -> dict[str, Any]:
    """Time the mean flux density in the ring's gap."""

    def iron(_: Any, t: Any) -> Any:
        return _VACUUM * (RING.least + (1 - RING.least) * t**12 / (t**12 + RING.knee))

    _load_the_code()
    begun = time.perf_counter()
    air, outer, inner, wire = map(disc, RING.radii)
    slot = rectangle((0, -RING.gap / 2), (RING.radii[0], RING.gap / 2))
    parts = {"air": air, "iron": outer - inner, "gap": (outer - inner) & slot, "wire": wire}
    coils = {"wire": qv.Coil(RING.current, {"wire": 1})}
    device = qv.Magnetics(qv.Mesh.from_shapes(parts), {"iron": iron}, coils=coils)
    goals = {"B": qv.Mean(lambda x, u, grad_u: -grad_u[0], region="gap")}
    run = qv.adapt(device.problem, device.mesh, accuracy=accuracy, goals=goals, verbose=False)
    return _summary(run, begun) | {
        "error": abs(run.measurements["B"].value / RING.flux_density - 1)
    }


def motor() -> dict[str, Any]:
    """Time the example, with all its angles and its picture."""
    os.environ["MPLBACKEND"] = "agg"
    _load_the_code()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        begun = time.perf_counter()
        return _summary(runpy.run_path(str(_EXAMPLES / "motor.py"))["run"], begun)


def largest_linkage(path: str) -> dict[str, Any]:
    """Name the circuit with the largest linkage, if a model has any."""
    warnings.simplefilter("ignore")
    device = qv.Magnetics.read(path)
    solution = qv.certify(qv.solve(device.problem, device.mesh))
    sizes = {coil: abs(solution.measure(device.linkage(coil)).value) for coil in device.currents}
    return {"coil": max(sizes, key=sizes.__getitem__, default=None)}


def femm(path: str, coil: str | None) -> dict[str, Any]:
    """Time a circuit's linkage, or else the energy."""
    warnings.simplefilter("ignore")
    _load_the_code()
    begun = time.perf_counter()
    device = qv.Magnetics.read(path)
    goals = {"goal": device.energy() if coil is None else device.linkage(coil)}
    run = qv.adapt(
        device.problem, device.mesh, accuracy=1e-3, goals=goals, max_dofs=None, verbose=False
    )
    return _summary(run, begun)


def xfemm(path: str, programs: str) -> dict[str, Any]:
    """Time xfemm's mesher and solver. They write the potential, and compute no integral."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copyfile(path, Path(folder, "model.fem"))
        begun = time.perf_counter()
        for program, argument in (("fmesher", "model.fem"), ("fsolver", "model")):
            command = [str(Path(programs, program).resolve()), argument]
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
        seconds = time.perf_counter() - begun
        solution = Path(folder, "model.ans").read_bytes().partition(b"[Solution]")[2]
    return {"seconds": seconds, "dofs": int(solution.split(maxsplit=1)[0])}
