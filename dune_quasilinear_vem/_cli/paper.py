"""The command `paper`: the runs of Congreve and Hodson's numerical section."""

import argparse
import multiprocessing
import os
import signal
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from dune_quasilinear_vem._api.mesh import Mesh
from dune_quasilinear_vem._api.run import Level, Run, steps_of
from dune_quasilinear_vem._api.study import adapt_many
from dune_quasilinear_vem._base.errors import InputError, whole_number
from dune_quasilinear_vem._base.files import make_folder
from dune_quasilinear_vem._native.modules import kernels
from dune_quasilinear_vem._output.levels import write_history
from dune_quasilinear_vem._solver.discrete.options import checked_order
from ufl_models import paper

L_SHAPE = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]
_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_DOFS, _QUICK_DOFS = 10_000, 1_500
# The levels at which the paper shows its meshes of order 1.
_SHOWN_LEVELS = {
    (1, "quads"): (0, 11, 22),
    (1, "voronoi"): (0, 11, 22),
    (2, "quads"): (0, 15, 23),
    (2, "voronoi"): (0, 15, 23),
    (3, "quads"): (0, 20, 37),
    (3, "voronoi"): (0, 13, 27),
}


def first_mesh(problem: int, kind: str) -> Mesh:
    """Return the mesh that a run starts from."""
    if kind == "quads":
        return Mesh.rectangle(4, 4) if problem == 1 else Mesh.l_shape(2)
    return Mesh.voronoi(_SQUARE, 16) if problem == 1 else Mesh.voronoi(L_SHAPE, 21)


def run(options: argparse.Namespace) -> int:
    """Make the chosen runs, and write their tables and figures."""
    orders = [1, 2, 3] if options.order is None else [checked_order(options.order)]
    workers = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    workers = whole_number("--jobs", (workers or 1) if options.jobs is None else options.jobs)
    _prepare(options.out)
    pairs = [
        (problem, kind)
        for problem, kind in _SHOWN_LEVELS
        if options.problem in (None, problem) and options.mesh in (None, kind)
    ]
    cases = list(product(pairs, orders))
    jobs = [
        _job(p, kind, order, _QUICK_DOFS if options.quick else _DOFS) for (p, kind), order in cases
    ]
    kernels()  # compiled here, and not by each process
    print(f"making {len(jobs)} runs", flush=True)
    with _executor(min(workers, len(jobs))) as executor:
        runs = dict(zip(cases, adapt_many(jobs, executor), strict=True))
        print(f"writing tables and figures to {options.out}", flush=True)
        by_order = [{order: runs[pair, order] for order in orders} for pair in pairs]
        list((executor.map if executor else map)(partial(_write, options.out), pairs, by_order))
    _print_summary(runs)
    return 0


def _write(folder: Path, pair: tuple[int, str], runs: dict[int, Run]) -> None:
    from dune_quasilinear_vem._cli.paper_figures import draw_convergence, draw_meshes

    stem, title = folder / "problem{}_{}".format(*pair), "Problem {}, {}".format(*pair)
    for order, result in runs.items():
        write_history(Path(f"{stem}_p{order}.csv"), steps_of(result))
    draw_convergence(f"{stem}_convergence", title, runs)
    if 1 in runs:
        draw_meshes(f"{stem}_meshes", title, [runs[1].history[n] for n in _SHOWN_LEVELS[pair]])


def _prepare(folder: Path) -> None:
    make_folder(folder)
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder} is not writable")


def _job(problem: int, kind: str, order: int, dofs: int) -> dict[str, Any]:
    last_shown = _SHOWN_LEVELS[problem, kind][-1] if order == 1 else 0
    name = f"Problem {problem}, {kind}, order {order}"
    return {
        "problem": paper.problem(problem),
        "mesh": first_mesh(problem, kind),
        "order": order,
        "callback": partial(_is_last, name, dofs, last_shown),
    }


def _is_last(name: str, dofs: int, last_shown: int, level: Level) -> bool:
    last = level.n_dofs >= dofs and level.number >= last_shown
    if last:
        print(f"  {name}: {level.n_dofs} unknowns on level {level.number}\n", end="", flush=True)
    return last


@contextmanager
def _executor(workers: int) -> Iterator[Executor | None]:
    if workers == 1:
        yield None
        return
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the processes already fill the cores
    # A forked process cannot use MPI, which DUNE has started. Ctrl-C is the parent's to report.
    context, ignore = multiprocessing.get_context("spawn"), (signal.SIGINT, signal.SIG_IGN)
    with ProcessPoolExecutor(workers, context, signal.signal, ignore) as executor:
        yield executor


def _print_summary(runs: dict[tuple[tuple[int, str], int], Run]) -> None:
    print("\nRates in N and effectivities, over the levels with at least a tenth of the last N:\n")
    print("problem  mesh     order       N      error  rate  estimate's rate  optimal  effectivity")
    for ((problem, kind), order), result in runs.items():
        last = result.history[-1]
        late = [level for level in result.history if 10 * level.n_dofs >= last.n_dofs]
        dofs, errors, estimates = np.array([(v.n_dofs, v.error, v.estimate) for v in late]).T
        rates = np.polyfit(np.log(dofs), np.log([errors, estimates]).T, 1)[0]
        effectivities = estimates / errors
        print(
            f"{problem:7}  {kind:7}  {order:5}  {last.n_dofs:6}  {last.error:.3e} {rates[0]:5.2f}"
            f"  {rates[1]:15.2f}  {-order / 2:7.2f}"
            f"  {effectivities.min():4.1f} to {effectivities.max():.1f}"
        )
