"""Refuses work that cannot fit in memory before the system has to kill it."""

import os
import resource
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from dune_quasilinear_vem._base.errors import InputError

_PAGE = os.sysconf("SC_PAGE_SIZE")
# By controller, as /proc/self/cgroup names it for versions 2 and 1: the tree, and a limit's file.
_CGROUP_FILES = {"": ("", "memory.max"), "memory": ("memory", "memory.limit_in_bytes")}


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def cgroup_limits(membership: str, root: Path) -> Iterator[int]:
    """Yield the limits of a process's own cgroups, and of all that hold them."""
    for line in membership.splitlines():
        _, controllers, group = line.split(":", 2)
        for controller in _CGROUP_FILES.keys() & controllers.split(","):
            tree, name = _CGROUP_FILES[controller]
            own = Path(group.lstrip("/"))
            limits = (_text(root / tree / folder / name) for folder in (own, *own.parents))
            yield from (int(limit) for limit in limits if limit.isdigit())


@cache
def _capacity() -> int:
    limits = cgroup_limits(_text(Path("/proc/self/cgroup")), Path("/sys/fs/cgroup"))
    return min([_PAGE * os.sysconf("SC_PHYS_PAGES"), *limits])


def _rooms() -> Iterator[tuple[int, str]]:
    """Yield the bytes that each limit still allows, and its name."""
    pages = _text(Path("/proc/self/statm")).split() or ["0"] * 7
    mapped, resident, shared, _, _, data, _ = (_PAGE * int(count) for count in pages)
    yield _capacity() - (resident - shared), "the machine or its cgroup"
    for kind, used, name in (
        (resource.RLIMIT_AS, mapped, "ulimit -v"),
        (resource.RLIMIT_DATA, data, "ulimit -d"),
    ):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit - used, name


def require_memory(needed: int, what: str) -> None:
    """Raise if `what` needs more bytes than are left."""
    room, limit = min(_rooms())
    if needed > room:
        raise InputError(
            f"{what} needs about {min(needed, 10**30) / 1e9:.3g} GB of memory, "
            f"and {limit} leaves {max(room, 0) / 1e9:.3g} GB"
        )
