"""Shares independent pieces of compiled work between the processor's cores.

DUNE's grids and quadrature rules live in tables of the whole process, which threads would corrupt.
So the helpers are forked, and do exactly what this process would have done.
"""

import fcntl
import gc
import multiprocessing
import os
import pickle
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import BinaryIO, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

_MOST_CORES = 4


def usable_cores() -> int:
    """Return 1 where forking is unsafe, or where this process is one worker of several."""
    if (
        not hasattr(os, "sched_getaffinity")
        or threading.active_count() > 1
        or multiprocessing.parent_process() is not None
        or {"OMPI_COMM_WORLD_SIZE", "PMI_SIZE"} & os.environ.keys()
    ):
        return 1
    wanted = os.environ.get("DUNE_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS", "")
    most = max(int(wanted), 1) if wanted.isdecimal() else _MOST_CORES
    return min(len(os.sched_getaffinity(0)), most)


def shared(work: Callable[[Task], Result], tasks: Sequence[Task], cores: int) -> Iterator[Result]:
    """Yield the results in order. What a helper fails to deliver is done here."""
    with ExitStack() as stack:
        pipes = [
            None,
            *(stack.enter_context(_helper(work, tasks[k::cores])) for k in range(1, cores)),
        ]
        for number, task in enumerate(tasks):
            if pipe := pipes[number % cores]:
                try:
                    result = pickle.load(pipe)
                except (EOFError, pickle.UnpicklingError):
                    pipes[number % cores] = None
                else:
                    yield result
                    continue
            yield work(task)


@contextmanager
def _helper(work: Callable[[Task], object], tasks: Sequence[Task]) -> Iterator[BinaryIO]:
    reading, writing = os.pipe()
    with suppress(OSError):  # with room to work ahead, neither side waits for the other
        fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, 2**20)
    child = None
    # Python warns of the idle threads of BLAS and MPI, which a helper never calls.
    with suppress(OSError), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()
    if child == 0:
        try:
            gc.disable()  # the parent's garbage may own files
            # Above all it must not hold the lock of an output folder, if the parent is killed.
            os.closerange(3, writing)
            os.closerange(writing + 1, os.sysconf("SC_OPEN_MAX"))
            with os.fdopen(writing, "wb") as pipe:
                for task in tasks:
                    pickle.dump(work(task), pipe)
                    pipe.flush()
        finally:
            os._exit(0)
    os.close(writing)
    try:
        with os.fdopen(reading, "rb") as results:
            yield results
    finally:
        if child:
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
