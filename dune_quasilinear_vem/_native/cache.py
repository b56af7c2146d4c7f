"""Finds what an interrupted compile leaves in DUNE's cache.

DUNE asks make whether a module's object file is up to date. A kill after that file is opened, and
before the module is linked, therefore leaves a module that is never built and cannot be imported.
"""

import fcntl
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def is_whole(library: Path) -> bool:
    """Tell whether a shared library was written to its end, where ELF keeps its section table."""
    try:
        with library.open("rb") as file:
            header = file.read(64)
        size = library.stat().st_size
    except OSError:
        return False
    if not header.startswith(b"\x7fELF\x02\x01"):
        return len(header) == 64 and any(header)  # another platform's format, or no header yet
    table, entry_size, entries = struct.unpack_from("<Q10xHH", header.ljust(64, b"\xff"), 40)
    return bool(table + entry_size * entries <= size)


def unfinished(cache: Path) -> Iterator[tuple[Path, Path]]:
    """Yield the object file and library of each module that was begun and not linked."""
    generated = cache / "python" / "dune" / "generated"
    for compiled in generated.glob("CMakeFiles/*.dir/*.cc.o"):
        library = generated / compiled.name.replace(".cc.o", ".so")
        if library.stem != "extractCompiler" and not is_whole(library):
            yield compiled, library


def discard_unfinished(cache: Path) -> None:
    """Make DUNE build these modules again, unless another process is at it and holds the lock."""
    for compiled, library in unfinished(cache):
        with suppress(OSError), (cache / f"lock-{library.stem}.lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not is_whole(library):
                compiled.unlink()
                library.unlink(missing_ok=True)
