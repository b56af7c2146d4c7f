"""The command `doctor`: checks what a solve needs, and says how to mend it.

It must run where imports fail, so it imports nothing heavy before it has checked for it.
"""

import argparse
import os
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

_DUNE = "2.12.0.4"
_PACKAGES = {
    "dune-fem": _DUNE,
    "dune-vem": _DUNE,
    "dune-polygongrid": _DUNE,
    "fenics-ufl": "2024.2.0",
    **dict.fromkeys(("numpy", "scipy", "matplotlib", "shapely", "meshio", "h5py", "lz4")),
}


class _Finding(NamedTuple):
    text: str
    remedy: str | None = None


def run(options: argparse.Namespace) -> int:
    """Print the findings. The status is 1 if something needs mending."""
    faults = _report(_tools()) + _report(_packages())
    for further in (_start, _cache, *[_trial] * options.compile):
        faults = faults or _report(further())
    print(f"{faults} to mend" if faults else "ready to solve")
    return int(faults > 0)


def _report(findings: Iterator[_Finding]) -> int:
    faults = 0
    for text, remedy in findings:
        print(f"ok     {text}" if remedy is None else f"FAULT  {text}\n       {remedy}", flush=True)
        faults += remedy is not None
    return faults


def _output(*command: str, source: str = "") -> tuple[bool, str]:
    result = subprocess.run(command, input=source, capture_output=True, text=True, check=False)
    return result.returncode == 0, (result.stdout + result.stderr).strip()


def _tools() -> Iterator[_Finding]:
    for tool in ("g++", "cmake", "make", "pkg-config"):
        if shutil.which(tool) is None:
            yield _Finding(f"{tool} is missing", f"apt-get install {tool}")
        else:
            yield _Finding(f"{tool}: {_output(tool, '--version')[1].partition(chr(10))[0]}")
    if shutil.which("g++"):
        command = (
            "g++",
            "-std=c++20",
            "-fsyntax-only",
            "-xc++",
            "-",
            f"-I{sysconfig.get_path('include')}",
        )
        for header, package in (
            ("concepts", "g++ (version 10 or later)"),
            ("Python.h", "python3-dev"),
        ):
            if not _output(*command, source=f"#include <{header}>")[0]:
                yield _Finding(f"g++ cannot compile <{header}>", f"apt-get install {package}")


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _packages() -> Iterator[_Finding]:
    for package, wanted in _PACKAGES.items():
        found, remedy = _version(package), f"pip install {package}" + f"=={wanted}" * bool(wanted)
        if found is None:
            yield _Finding(f"{package} is missing", remedy)
        else:
            yield _Finding(f"{package} {found}", None if wanted in (None, found) else remedy)
    if _version("ufl"):
        remedy = "pip uninstall ufl && pip install --force-reinstall --no-deps fenics-ufl==2024.2.0"
        yield _Finding("the package named ufl hides fenics-ufl", remedy)


def _start() -> Iterator[_Finding]:
    # In a process of its own, since a broken MPI aborts.
    code = "from dune_quasilinear_vem._native.modules import start; start()"
    works, output = _output(sys.executable, "-c", code)
    remedy = "apt-get install libopenmpi-dev openmpi-bin; if that is not it, reinstall dune-fem"
    last = output.rpartition("\n")[2][:200]
    yield _Finding("DUNE starts") if works else _Finding(f"DUNE does not start: {last}", remedy)


def _cache() -> Iterator[_Finding]:
    from dune_quasilinear_vem._native import cache, modules

    folder = modules.cache_folder()
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    compiled = modules.stored_kernels() is not None
    elsewhere = "set DUNE_PY_DIR to a folder that you can write to, with 1 GB free"
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        yield _Finding(
            f"the compile cache {folder} is not writable", None if compiled else elsewhere
        )
    elif shutil.disk_usage(existing).free < 2e8:
        yield _Finding(f"the disk of the compile cache {folder} is nearly full", elsewhere)
    else:
        yield _Finding(f"compile cache {folder}")
    script = Path(folder, "python", "dune", "generated", "buildScript.sh")
    if (folder / ".noconfigure").exists() and not script.exists():
        yield _Finding("the compile cache is damaged", f"delete {folder}; it will be rebuilt")
    if count := len(list(cache.unfinished(folder))):
        yield _Finding(f"{count} modules are unfinished; they are compiled again when needed")
    if not compiled:
        yield _Finding("the projections are not compiled yet: the first solve takes about a minute")
    elif hasattr(modules.kernels(), "cholesky"):
        yield _Finding("the projections are compiled, with CHOLMOD")
    else:
        yield _Finding("no CHOLMOD; solves are quicker if DUNE is built with libsuitesparse-dev")


def _trial() -> Iterator[_Finding]:
    from dune_quasilinear_vem._api.mesh import Mesh
    from dune_quasilinear_vem._api.solve import solve
    from dune_quasilinear_vem._base.errors import SetupError
    from dune_quasilinear_vem._native.modules import cache_folder
    from ufl_models import Problem

    remedy = f"delete {cache_folder()} and try again"
    try:
        problem = Problem(1, exact=lambda x: x[0] ** 2 + x[0] * x[1])
        error = solve(problem, Mesh.l_shape(2), 2).error()
    except SetupError as failure:
        yield _Finding(str(failure.__cause__ or failure)[-2000:], remedy)
    else:
        yield _Finding(f"a patch test has the error {error:.0e}", None if error < 1e-10 else remedy)
