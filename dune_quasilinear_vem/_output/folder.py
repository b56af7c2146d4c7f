"""Saves a run level by level, and takes it up again."""

import fcntl
import json
import os
import platform
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any, Self

import numpy as np

from dune_quasilinear_vem._adaptivity.history import Step
from dune_quasilinear_vem._adaptivity.plan import Plan
from dune_quasilinear_vem._base.errors import DataWarning, InputError, MeshWarning
from dune_quasilinear_vem._base.files import UNFINISHED, PathLike, make_folder, replacing
from dune_quasilinear_vem._base.version import VERSION
from dune_quasilinear_vem._error.accuracy import families_of
from dune_quasilinear_vem._error.certificate.bars import Bars
from dune_quasilinear_vem._mesh.curves import circles
from dune_quasilinear_vem._mesh.curves.curving import with_arcs
from dune_quasilinear_vem._mesh.curves.periodic import aligned
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling
from dune_quasilinear_vem._output.fields import write_solution
from dune_quasilinear_vem._output.fingerprint import Fingerprint, difference
from dune_quasilinear_vem._output.levels import StoredLevel, save_level, write_history
from dune_quasilinear_vem._solver.discrete.placed import pairs_of
from ufl_models._expressions import as_text
from ufl_models._model import Model

FORMAT = 2  # a run that needs nothing of it is still written as 1
_RECORD = "run.json"
_LAST_LEVEL_VIEWS = ("solution.vtu", "solution.png", "mesh.png", "convergence.png")
_PACKAGES = ("dune-fem", "dune-vem", "fenics-ufl", "numpy", "scipy")


class CaseFolder(os.PathLike[str]):
    """An output folder, together with the case file that is to be recorded in it."""

    def __init__(self, path: Path, case: dict[str, Any]) -> None:
        self._path, self.case = path, case

    def __fspath__(self) -> str:
        return str(self._path)


def level_path(folder: Path, number: int) -> Path:
    """Return the file of a level."""
    return folder / "levels" / f"{number:04}.npz"


def read_record(folder: Path) -> dict[str, Any]:
    """Return the content of a folder's run.json."""
    try:
        record: dict[str, Any] = json.loads((folder / _RECORD).read_bytes())
        newer = record["format"] > FORMAT
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder / _RECORD} is missing or damaged ({error!s:.60})") from None
    if newer:
        raise InputError(f"{folder} has format {record['format']}, from a newer version: upgrade")
    return record


def stored_settings(folder: object) -> dict[str, Any]:
    """Return the settings of a run that can be resumed, if the folder holds one."""
    if not isinstance(folder, str | os.PathLike) or not level_path(Path(folder), 0).exists():
        return {}
    return dict(read_record(Path(folder)).get("settings", {}))


class Folder:
    """The output folder of one run, locked while the run lasts."""

    def __init__(self, path: PathLike, plan: Plan) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"output must be the path of a folder, not {type(path).__name__}")
        self._path, self._plan, options = Path(path), plan, plan.options
        self._fingerprint = Fingerprint(plan.data.model, plan.goals)
        self._settings: dict[str, Any] = {
            "order": options.order,
            "stabilisation": options.stabilisation,
            "quadrature_degree": options.quadrature_degree,
            "theta": plan.theta,
        }
        if plan.accuracy is not None:
            self._settings["goals"] = {name: str(goal) for name, goal in plan.goals.items()}
        model = plan.data.model
        self._settings["periodic"] = (
            sorted([p.where, p.partner, p.sign] for p in model.periodic) or None
        )
        is_new = (
            plan.accuracy is not None
            or model.periodic
            or model.offsets
            or model.fixed_fluxes
            or plan.data.mesh.shape.is_curved
        )
        self._format = FORMAT if is_new else 1
        self._case = path.case if isinstance(path, CaseFolder) else None
        self._begun, self._count = False, 0

    def __enter__(self) -> Self:
        self._created = not self._path.exists()
        make_folder(self._path)
        try:
            self._lock = os.open(self._path, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"{self._path} cannot be opened: {error.strerror}") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(self._lock)
            raise InputError(f"{self._path} is in use by another run") from None
        except OSError:  # some network file systems have no locks
            pass
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._lock)
        if self._created:
            with suppress(OSError):  # unless it is empty
                self._path.rmdir()

    def _level_files(self) -> list[Path]:
        return sorted(self._path.glob("levels/[0-9][0-9][0-9][0-9]*.npz"))

    def open(self, *, resume: bool, overwrite: bool) -> list[Step]:
        """Return the levels to go on from. Nothing changes on disk before a level is solved."""
        if resume and overwrite:
            raise InputError("resume and overwrite exclude each other")
        if not os.access(self._path, os.W_OK) and not resume:
            raise InputError(f"{self._path} is not writable")
        if resume and self._level_files():
            return self._load()
        results = [self._path / name for name in ("history.csv", *_LAST_LEVEL_VIEWS)]
        if not overwrite and (self._level_files() or any(path.exists() for path in results)):
            raise InputError(
                f"{self._path} already holds results: "
                + ("no level is saved to resume from; " if resume else "resume, ")
                + "overwrite, or choose another folder"
            )
        if not overwrite and (self._path / _RECORD).exists():
            read_record(self._path)  # a file of that name that is not ours must stay
        return []

    def _load(self) -> list[Step]:
        def refuse(what: str) -> InputError:
            return InputError(f"cannot resume {self._path}: it was run with {what}")

        record = read_record(self._path)
        self._case = self._case or record.get("case")
        if ("goals" in record.get("settings", {})) != ("goals" in self._settings):
            raise refuse(
                "the estimate in place of an accuracy"
                if "goals" in self._settings
                else "an accuracy or goals"
            )
        for key, value in self._settings.items():
            stored = record.get("settings", {}).get(key)
            numbers = isinstance(stored, float) and isinstance(value, float)
            if not (np.isclose(stored, value, rtol=1e-9, atol=0) if numbers else stored == value):
                raise refuse(f"{key} = {stored}, not {value}")
        levels = [StoredLevel(level_path(self._path, n)) for n in range(len(self._level_files()))]
        if not self._goes_on_from(levels[0].mesh):
            raise refuse("another mesh")
        for number in {0, len(levels) - 1}:
            if datum := self._difference(levels[number], number):
                raise refuse(f"another problem ({datum} differs)")
        steps = [
            level.step(self._plan.data.model, self._plan.options, self._plan.accuracy or 0)
            for level in levels
        ]
        if levels[-1].scaled_fingerprint is None:
            self._compare_goals(steps[-1])
        if accuracy := steps[-1].accuracy:
            accuracy.families = families_of(self._plan.goals)
        self._count = len(steps)
        return steps

    def _goes_on_from(self, stored: Tiling) -> bool:
        """Tell whether this is the run's mesh, perhaps before its circles were made exact."""
        mesh = self._plan.data.mesh
        if stored.same_as(mesh) or aligned(stored, pairs_of(self._plan.data.model))[0].same_as(
            mesh
        ):
            return True
        if circles.recognised(stored).edges.size and with_arcs(stored).same_as(mesh):
            warnings.warn(
                f"{self._path} goes on with its stored geometry, whose curved edges only come "
                "close to circles; for exact arcs, start a new run",
                MeshWarning,
                stacklevel=5,
            )
            return True
        return False

    def _difference(self, level: StoredLevel, number: int) -> str | None:
        datum = difference(self._fingerprint.on(level.mesh, number), level.fingerprint)
        if datum or level.scaled_fingerprint is None:
            return datum
        return difference(
            self._fingerprint.about(level.mesh, level.unknowns), level.scaled_fingerprint
        )

    def _compare_goals(self, step: Step) -> None:
        """Measure the goals again, for a level whose fingerprint knows only u near 1.

        This cannot refuse: a stored bar that was an estimate may miss the same goal's value.
        """
        if step.accuracy is None or not self._plan.goals:
            return
        bars = Bars(step.accuracy.certificate.pair)
        for name, stored in step.accuracy.outcome.measurements.items():
            found = bars(bars.solve(self._plan.goals[name])).measurement
            if abs(found.value - stored.value) > found.bound + stored.bound:
                warnings.warn(
                    f"{self._path} holds {stored} for the goal {name!r}, but that goal gives "
                    f"{found}; if it has changed, start a new run",
                    DataWarning,
                    stacklevel=5,
                )

    def count(self) -> int:
        """Return how many levels of this run are on the disk."""
        return self._count

    def _remove_unfinished(self) -> None:
        for pattern in (f"{UNFINISHED}*", f"levels/{UNFINISHED}*"):
            for path in self._path.glob(pattern):
                with suppress(OSError):  # a folder that is only opened may be read-only
                    path.unlink()

    def save(self, history: Sequence[Step]) -> None:
        """Add the last level."""
        level = history[-1]
        if not self._begun:
            # From the back, so that a kill leaves the beginning of the earlier run.
            stale = self._level_files()[::-1] if level.number == 0 else []
            stale += [self._path / name for name in _LAST_LEVEL_VIEWS]
            self._remove_unfinished()
            for path in stale:
                path.unlink(missing_ok=True)
            self._write_record(None)
            (self._path / "levels").mkdir(exist_ok=True)
            self._begun = True
        save_level(level_path(self._path, level.number), level, self._fingerprint)
        self._count = len(history)
        write_history(self._path / "history.csv", history)

    def finish(self, history: Sequence[Step], stopped_by: str) -> None:
        """Write the last level for viewing. A finished run that was only opened stays as it is."""
        self._remove_unfinished()
        complete = all((self._path / name).exists() for name in ("history.csv", *_LAST_LEVEL_VIEWS))
        if complete and read_record(self._path).get("stopped_by"):
            return
        from dune_quasilinear_vem._output import plots  # slow to import

        write_history(self._path / "history.csv", history)
        fields, solution, mesh, convergence = (self._path / name for name in _LAST_LEVEL_VIEWS)
        if accuracy := history[-1].accuracy:
            write_solution(fields, accuracy.certificate, accuracy.outcome.measurements)
        else:
            write_solution(fields, history[-1].estimate)
        plots.plot_solution(history[-1].assessment.field, solution, None, "u", None)
        plots.plot_mesh(history[-1].solution.mesh, mesh, None)
        plots.plot_run(history, convergence, None)
        self._write_record(stopped_by)

    def _write_record(self, stopped_by: str | None) -> None:
        versions = {"dune-quasilinear-vem": VERSION, "python": platform.python_version()}
        record = {
            "format": self._format,
            "versions": versions | {name: metadata.version(name) for name in _PACKAGES},
            "settings": self._settings,
            "problem": _described(self._plan.data.model),
            "case": self._case,
            **({} if self._plan.accuracy is None else {"accuracy": self._plan.accuracy}),
            "stopped_by": stopped_by,
        }
        with replacing(self._path / _RECORD) as partial:
            partial.write_text(json.dumps(record, indent=2) + "\n")


def _described(model: Model) -> dict[str, str]:
    """Return the data as text, for people. Resuming does not read it."""
    return {k: as_text(e) for record in model.records for k, e in record.labelled().items()}
