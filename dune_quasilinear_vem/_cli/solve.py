"""The command `solve`: runs a case file or a FEMM model."""

import argparse
from pathlib import Path

from dune_quasilinear_vem._api.adapt import adapt
from dune_quasilinear_vem._api.mesh import Mesh
from dune_quasilinear_vem._api.run import steps_of
from dune_quasilinear_vem._api.wrapping import wrap
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._base.text import show
from dune_quasilinear_vem._cases.case import Case, parse_toml
from dune_quasilinear_vem._cli.model import solve_model
from dune_quasilinear_vem._devices.femm.file import is_model
from dune_quasilinear_vem._output.folder import CaseFolder, level_path, read_record
from dune_quasilinear_vem._output.levels import StoredLevel
from dune_quasilinear_vem._output.progress import result_lines


def run(options: argparse.Namespace) -> int:
    """Run the case into its output folder."""
    out = options.out or options.case.with_name(f"{options.case.stem}-results")
    if is_model(options.case):
        return solve_model(options, out)
    if options.torque or options.force:
        raise InputError("--torque and --force are for FEMM models; a case file has [goals]")
    case = Case(options.case)
    if options.accuracy is not None:
        case.options["accuracy"] = options.accuracy
    mesh = _stored_mesh(case, out) if options.resume else None
    if mesh is None:
        print("making the mesh" if "cells" in case.mesh_keys else "reading the mesh", flush=True)
        mesh = case.mesh()
    output = CaseFolder(out, {"file": options.case.name, "text": case.text})
    flags = {"resume": options.resume, "overwrite": options.overwrite}
    done = adapt(case.problem, mesh, goals=case.goals, output=output, **flags, **case.options)
    print(f"results are in {out}")
    if accuracy := steps_of(done)[-1].accuracy:
        show("\n".join(result_lines(accuracy)))
    return 0


def _stored_mesh(case: Case, out: Path) -> Mesh | None:
    """Return the generated mesh of the same case. Other versions may generate another."""
    if "file" in case.mesh_keys or not level_path(out, 0).exists():
        return None
    stored = read_record(out).get("case")
    same = stored and parse_toml(stored["text"]).get("mesh") == case.mesh_keys
    return wrap(Mesh, StoredLevel(level_path(out, 0)).mesh) if same else None
