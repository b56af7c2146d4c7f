"""Refuses work that cannot fit in memory before the system has to kill it."""

import os
from functools import cache
from pathlib import Path

from dune_quasilinear_vem._base.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def _capacity() -> int:
    machine = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    limits = [Path(p).read_text().strip() for p in _CONTAINER_LIMITS if os.access(p, os.R_OK)]
    return min([machine, *(int(limit) for limit in limits if limit.isdigit())])


def require_memory(needed: int, what: str) -> None:
    """Raise if `what` needs more bytes than the machine or container has."""
    if needed > _capacity():
        raise InputError(
            f"{what} needs about {min(needed, 10**30) / 1e9:.3g} GB of memory, "
            f"and there are {_capacity() / 1e9:.3g} GB"
        )
