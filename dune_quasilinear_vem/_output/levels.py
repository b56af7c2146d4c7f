"""One level as a file, and all of them as a table."""

import csv
import json
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dune_quasilinear_vem._adaptivity.history import Step
from dune_quasilinear_vem._base.arrays import as_points, as_xy, frozen
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._base.files import replacing
from dune_quasilinear_vem._base.text import printable
from dune_quasilinear_vem._error.accuracy import Accuracy, Outcome
from dune_quasilinear_vem._error.certificate.certificate import Certificate, Verdict
from dune_quasilinear_vem._error.estimator import PARTS, Estimate, Indicators
from dune_quasilinear_vem._error.quantities import Measurement
from dune_quasilinear_vem._mesh.polygons.cells import Cells
from dune_quasilinear_vem._mesh.polygons.shape import STRAIGHT, Shape
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling
from dune_quasilinear_vem._output.fingerprint import Fingerprint, Sums
from dune_quasilinear_vem._solver.discrete.options import Options
from dune_quasilinear_vem._solver.solution import DiscreteSolution
from ufl_models._model import Model

_SHAPE = ("patch", "corners", "series")
COLUMNS = ("level", "dofs", "H1 error", "Estimated error", "Effectivity", *PARTS)
BOUND_COLUMNS = ("bound", "relative bound")
_FORMULA_MARKS = tuple("=+-@")


def save_level(path: Path, step: Step, fingerprint: Fingerprint) -> None:
    """Write all that a run needs to go on from this level."""
    solution, mesh = step.solution, step.solution.mesh
    record = {
        "number": step.number,
        "error": step.error,
        "iterations": solution.iterations,
        "seconds": step.seconds,
        "smoothing": solution.smoothing,
        "regions": list(mesh.regions),
        "boundaries": list(mesh.boundaries),
        "fingerprint": fingerprint.on(mesh, step.number),
        "scaled_fingerprint": fingerprint.about(mesh, solution.values),
    }
    arrays: dict[str, Any] = {
        "record": json.dumps(record),
        "vertices": as_xy(mesh.cells.points),
        "polygon_starts": mesh.cells.starts,
        "polygon_vertices": mesh.cells.vertex,
        "unknowns": solution.values,
        **{name: getattr(step.estimate.indicators, name) for name in PARTS},
        **{f"region_{k}": members for k, members in enumerate(mesh.regions.values())},
        **{f"boundary_{k}": pairs for k, pairs in enumerate(mesh.boundaries.values())},
    }
    if mesh.shape.is_curved:
        arrays |= {f"curve_{name}": getattr(mesh.shape, name) for name in _SHAPE}
    if step.accuracy:
        verdict, (measurements, scales, shares) = (
            step.accuracy.certificate.verdict,
            step.accuracy.outcome,
        )
        arrays |= {"gaps": verdict.gaps, "energy_shares": verdict.shares, "shares": shares}
        goals = {k: [m.value, m.bound, m.caveats, scales[k]] for k, m in measurements.items()}
        arrays["certificate"] = json.dumps({"verdict": verdict[:4], "goals": goals})
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez(file, **arrays)


class StoredLevel:
    """The content of a level's file."""

    def __init__(self, path: Path) -> None:
        try:
            with path.open("rb") as file:
                arrays = dict(np.load(file, allow_pickle=False))
            self._record = record = json.loads(str(arrays["record"]))
            points = as_points(arrays["vertices"])
            cells = Cells(points, arrays["polygon_starts"], arrays["polygon_vertices"])
            regions = {n: arrays[f"region_{k}"] for k, n in enumerate(record["regions"])}
            boundaries = {n: arrays[f"boundary_{k}"] for k, n in enumerate(record["boundaries"])}
            shape = (
                Shape(*(arrays[f"curve_{name}"] for name in _SHAPE))
                if "curve_patch" in arrays
                else STRAIGHT
            )
            self.mesh = Tiling(cells, regions, boundaries, shape)
            self.fingerprint: Sums = record["fingerprint"]
            self.scaled_fingerprint: Sums | None = record.get("scaled_fingerprint")
            self.unknowns = arrays["unknowns"]
            self._indicators = Indicators(*(frozen(arrays[name]) for name in PARTS))
            self._certified = _certified(arrays) if "certificate" in arrays else None
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{path} is missing or damaged ({error!s:.60}); "
                "to resume from the level before, delete it and the later ones"
            ) from None

    def step(self, model: Model, options: Options, accuracy: float = 0) -> Step:
        """Return the level, as one of this problem."""
        number, error, iterations, seconds, smoothing = (
            self._record[key] for key in ("number", "error", "iterations", "seconds", "smoothing")
        )
        solution = DiscreteSolution(model, self.mesh, options, self.unknowns, smoothing, iterations)
        estimate = Estimate(solution, self._indicators)
        if self._certified is None:
            return Step(number, estimate, error, seconds)
        verdict, outcome = self._certified
        return Step(
            number, Accuracy(accuracy, Certificate(estimate, verdict), outcome), error, seconds
        )


def _certified(arrays: Mapping[str, Any]) -> tuple[Verdict, Outcome]:
    record = json.loads(str(arrays["certificate"]))
    bound, relative_bound, rounding, caveats = record["verdict"]
    verdict = Verdict(
        bound,
        relative_bound,
        rounding,
        tuple(caveats),
        frozen(arrays["gaps"]),
        arrays["energy_shares"],
    )
    measurements = {k: Measurement(v[0], v[1], tuple(v[2])) for k, v in record["goals"].items()}
    return verdict, Outcome(
        measurements, {k: v[3] for k, v in record["goals"].items()}, arrays["shares"]
    )


def _goal_headings(goals: Iterable[str]) -> dict[str, str]:
    """Head each goal by its name, unless that is another column's or a spreadsheet would run it."""
    headings, taken = {}, {*COLUMNS, *BOUND_COLUMNS}
    for name in sorted(goals):
        heading = printable(name)
        while {heading, f"{heading} bound"} & taken or heading.lstrip().startswith(_FORMULA_MARKS):
            heading = f"goal {heading}"
        headings[name] = heading
        taken |= {heading, f"{heading} bound"}
    return headings


def _row(step: Step) -> dict[str, float | None]:
    """Return a level's figures by heading. The four parts are roots of sums, like the estimate."""
    parts = [float(np.sqrt(getattr(step.estimate.indicators, name).sum())) for name in PARTS]
    figures = step.number, step.n_dofs, step.error, step.estimate.size, step.effectivity
    row = dict(zip(COLUMNS, (*figures, *parts), strict=True))
    if step.accuracy:
        verdict, measurements = (
            step.accuracy.certificate.verdict,
            step.accuracy.outcome.measurements,
        )
        row |= zip(BOUND_COLUMNS, (verdict.bound, verdict.relative_bound), strict=True)
        headings = _goal_headings(measurements)
        for name, found in measurements.items():
            row |= {headings[name]: found.value, f"{headings[name]} bound": found.bound}
    return row


def write_history(path: Path, history: Sequence[Step]) -> None:
    """Write one row for each level."""
    rows = [_row(step) for step in history]
    with replacing(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        table = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        table.writeheader()
        table.writerows(rows)
