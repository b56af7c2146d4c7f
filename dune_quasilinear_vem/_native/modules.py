"""Starts DUNE, and compiles and loads the package's C++ headers."""

import atexit
import hashlib
import importlib.metadata
import importlib.util
import logging
import os
import shutil
import sys
import sysconfig
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from dune_quasilinear_vem._base.errors import SetupError
from dune_quasilinear_vem._base.files import replacing
from dune_quasilinear_vem._native.cache import discard_unfinished, is_whole
from ufl_models._handlers import forget_types

_HEADERS = (
    "arrays",
    "shape_basis",
    "triangulate",
    "projections",
    "polynomials",
    "sparse",
    "local_matrices",
    "condense",
    "cholesky",
    "maps",
    "programs",
    "curves",
    "maximum",
    "exports",
)
_PROGRESS_SECONDS = 15
_loading = threading.Lock()


@cache
def start() -> None:
    """Import dune-fem, which its compiled code relies on."""
    os.environ.setdefault("ALUGRID_VERBOSITY_LEVEL", "0")  # else each grid announces itself
    # A serial process needs no MPI daemon, and its children cannot start MPI if it has one.
    os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")
    root = logging.getLogger()
    level = root.level
    try:
        with _own_session_folder():
            importlib.import_module("dune.fem")
    except (ImportError, RuntimeError) as error:
        raise SetupError(f"DUNE does not start ({error}); run `quasilinear-vem doctor`") from error
    forget_types(always=True)  # the user may have used UFL's algorithms before
    if root.level != level:  # DUNE makes every library talk at its own level
        logging.getLogger("dune").setLevel(root.level)
        root.setLevel(level)


@contextmanager
def _own_session_folder() -> Iterator[None]:
    """Keep out of the folder that Open MPI's processes share: one may remove it as we start."""
    key = "OMPI_MCA_orte_tmpdir_base"
    if key in os.environ or "OMPI_COMM_WORLD_SIZE" in os.environ:
        yield
        return
    os.environ[key] = folder = tempfile.mkdtemp(prefix="quasilinear-vem-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    try:
        yield
    finally:
        del os.environ[key]  # children make their own


@cache
def start_generator() -> None:
    """Make DUNE ready to compile, whatever a killed process left in its cache."""
    start()
    discard_unfinished(cache_folder())


def cache_folder() -> Path:
    """Return the folder in which DUNE compiles."""
    from dune.packagemetadata import getDunePyDir

    return Path(getDunePyDir())


def headers(*names: str) -> list[str]:
    """Return the paths of the package's headers."""
    return [str(Path(__file__).with_name(f"{name}.hh")) for name in names]


def stored_kernels() -> Path | None:
    """Return the compiled module of the default path, if there is one."""
    return next(filter(is_whole, _kernel_folder().glob("algorithm_*.so")), None)


def _kernel_folder() -> Path:
    key = hashlib.sha256(b"".join(Path(header).read_bytes() for header in headers(*_HEADERS)))
    build = importlib.metadata.version("dune-vem"), sys.prefix, sysconfig.get_config_var("SOABI")
    key.update(repr(build).encode())
    return cache_folder() / "quasilinear-vem" / key.hexdigest()[:16]


@cache
def kernels() -> Any:
    """Return the functions of `exports.hh`: all the compiled code that the default path needs."""
    with _loading:
        start()
        if (path := stored_kernels()) is not None:
            with suppress(ImportError):  # a system library has changed
                return SimpleNamespace(**_import(path).run())
        return SimpleNamespace(**_compile()())


def _import(path: Path) -> Any:
    spec = importlib.util.spec_from_file_location(path.stem, path)
    assert spec is not None
    return importlib.util.module_from_spec(spec)


def _compile() -> Any:
    from dune.generator import algorithm

    with compiling("compiling the projections, once for all problems; this takes about a minute"):
        exports = algorithm.load(
            "QuasilinearVem::exports", headers(*_HEADERS), pythonName="kernels"
        )
        # DUNE deletes modules after 30 idle days, and writes to its cache even to load one.
        built = Path(str(sys.modules[exports.__module__].__file__))
        _kernel_folder().mkdir(parents=True, exist_ok=True)
        with replacing(_kernel_folder() / built.name) as partial:
            shutil.copyfile(built, partial)
    return exports


@contextmanager
def compiling(announcement: str | None = None) -> Iterator[None]:
    """Wrap calls that may compile: show signs of life, and give a short error if it fails."""
    start()
    from dune.generator.exceptions import CompileError

    begun, done = time.monotonic(), threading.Event()

    def show_progress() -> None:
        while not done.wait(_PROGRESS_SECONDS):
            print(f"DUNE is at work, {time.monotonic() - begun:.0f} s so far", file=sys.stderr)

    if announcement:
        print(announcement, file=sys.stderr, flush=True)
    threading.Thread(target=show_progress, daemon=True).start()
    try:
        start_generator()
        yield
    except (CompileError, OSError) as error:
        lines = str(error).strip().splitlines() or [""]
        cause = next((line for line in lines if "error" in line.lower()), lines[-1])
        raise SetupError(
            f"DUNE cannot compile ({cause[-200:].strip()}); run `quasilinear-vem doctor`"
        ) from error
    finally:
        done.set()
