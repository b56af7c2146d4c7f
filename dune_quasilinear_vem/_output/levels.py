"""One level as a file, and all of them as a table."""

import csv
import json
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dune_quasilinear_vem._api.mesh import Mesh
from dune_quasilinear_vem._api.run import Level
from dune_quasilinear_vem._api.solution import Solution
from dune_quasilinear_vem._base.arrays import as_points, frozen
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._base.files import replacing
from dune_quasilinear_vem._error.estimator import PARTS, Indicators
from dune_quasilinear_vem._mesh.cells import Cells
from dune_quasilinear_vem._mesh.checks import Draft
from dune_quasilinear_vem._solver.options import Options
from ufl_models import Problem

_COLUMNS = ("level", "dofs", "H1 error", "Estimated error", "Effectivity", *PARTS)


def save_level(path: Path, level: Level, fingerprint: dict[str, list[float]]) -> None:
    """Write all that a run needs to go on from this level."""
    solution, mesh = level.solution, level.solution.mesh
    record = {
        "number": level.number,
        "error": level.error,
        "iterations": level.iterations,
        "seconds": level.seconds,
        "smoothing": solution._smoothing,
        "regions": list(mesh.regions),
        "boundaries": list(mesh.boundaries),
        "fingerprint": fingerprint,
    }
    arrays: dict[str, Any] = {
        "record": json.dumps(record),
        "vertices": mesh.vertices,
        "polygon_starts": mesh._cells.starts,
        "polygon_vertices": mesh._cells.vertex,
        "unknowns": solution._values,
        **{name: getattr(level.indicators, name) for name in PARTS},
        **{f"region_{k}": members for k, members in enumerate(mesh.regions.values())},
        **{f"boundary_{k}": pairs for k, pairs in enumerate(mesh.boundaries.values())},
    }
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
            self.mesh = Mesh._of(Draft(cells, regions, boundaries))
            self.fingerprint: dict[str, list[float]] = record["fingerprint"]
            self._values = arrays["unknowns"]
            self._indicators = Indicators(*(frozen(arrays[name]) for name in PARTS))
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{path} is missing or damaged ({error!s:.60}); "
                "to resume from the level before, delete it and the later ones"
            ) from None

    def level(self, problem: Problem, options: Options) -> Level:
        """Return the level, as one of this problem."""
        number, error, iterations, seconds, smoothing = (
            self._record[key] for key in ("number", "error", "iterations", "seconds", "smoothing")
        )
        solution = Solution(problem, self.mesh, options, self._values, smoothing, iterations)
        solution._indicators = self._indicators
        estimate = self._indicators.estimate
        return Level(number, solution.n_dofs, estimate, error, iterations, seconds, solution)


def write_history(path: Path, history: Sequence[Level]) -> None:
    """Write one row for each level. The four parts are roots of sums, like the estimate."""
    with replacing(path) as partial, partial.open("w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(_COLUMNS)
        for level in history:
            parts = [float(np.sqrt(getattr(level.indicators, name).sum())) for name in PARTS]
            figures = level.number, level.n_dofs, level.error, level.estimate, level.effectivity
            table.writerow([*figures, *parts])
