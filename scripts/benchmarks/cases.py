"""One measurement, in a process of its own: `cases.py NAME JSON_ARGUMENTS` prints JSON."""

import json
import resource
import sys
import time
import warnings
from functools import partial
from itertools import product
from typing import Any

import devices
from reference import FLOW_RATE

import dune_quasilinear_vem as qv
from ufl_models import laws, paper

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


def ngsolve(task: str, order: int, theta: float, target: float, patience: float) -> dict[str, Any]:
    """Time the peer. A first level loads NGSolve's code, which our time omits too."""
    import peer
    import peer_flow

    run = peer_flow.run if task == "flow" else partial(peer.run, int(task))
    run(order, theta, target, 0)
    return run(order, theta, target, patience)


def ngsolve_ring(order: int, layers: int, size: float, target: float) -> dict[str, Any]:
    """Time the peer on the ring, after a coarse solve that loads its code."""
    import peer_ring

    peer_ring.run(1, 0, size, 1)
    return peer_ring.run(order, layers, size, target)


def ring_settings(target: float) -> dict[str, Any]:
    """Return the peer's three quickest meshes and orders that meet the target."""
    import peer_ring

    seconds: dict[tuple[int, int, float], float] = {}
    for size, layers in product((0.06, 0.03, 0.015), range(5)):
        for order in range(2, 9):
            result = peer_ring.run(order, layers, size, target)
            if result["error"] < target:
                seconds[order, layers, size] = result["seconds"]
            if result["error"] < target or result["seconds"] > 1.3 * min(
                seconds.values(), default=1
            ):
                break
    return {"settings": sorted(seconds, key=seconds.__getitem__)[:3]}


def certified(task: str, mesh: str, accuracy: float) -> dict[str, Any]:
    """Time a run that is given nothing but an accuracy. A first level loads the code."""
    from stages import watch

    from dune_quasilinear_vem._cli.paper import first_mesh

    goals = {"flow": qv.Integral(lambda x, u, grad_u: u)} if task == "flow" else None
    problem = (
        qv.Problem(laws.carreau(1e4, 1, 100, 0.2), f=300) if goals else paper.problem(int(task))
    )
    start = first_mesh(2, mesh)
    with warnings.catch_warnings(action="ignore", category=qv.DataWarning):
        qv.adapt(problem, start, accuracy=accuracy, goals=goals, max_levels=1, verbose=False)
    stages = watch()
    begun = time.perf_counter()
    run = qv.adapt(problem, start, accuracy=accuracy, goals=goals, verbose=False)
    seconds = time.perf_counter() - begun - stages.pop("true error")
    if run.stopped_by != "accuracy" or not run.solution.guaranteed:
        raise RuntimeError(f"{task} from {mesh} is not certified")
    last = run.history[-1]
    return {
        "seconds": seconds,
        "dofs": last.n_dofs,
        "order": run.solution.order,
        "levels": [level.n_dofs for level in run.history],
        "error": abs(run.measurements["flow"].value / FLOW_RATE - 1) if goals else last.error,
        "stages": stages,
    }


def adaptive(order: int, target: float, mesh: str, assembly: str) -> dict[str, Any]:
    """Time the levels of Problem 2. A first solve loads DUNE, which the peer's time omits too."""
    from stages import watch

    from dune_quasilinear_vem._cli.paper import first_mesh

    start = first_mesh(2, mesh)
    qv.solve(paper.problem(2), start, order, assembly=assembly)
    stages = watch()
    run = qv.adapt(
        paper.problem(2),
        start,
        order,
        assembly=assembly,
        max_dofs=None,
        callback=lambda level: level.error is not None and level.error < target,
        verbose=False,
    )
    last, seconds = run.history[-1], sum(level.seconds for level in run.history)
    del stages["true error"]
    return {"seconds": seconds, "dofs": last.n_dofs, "error": last.error, "stages": stages}


def _peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def large(cells: int) -> dict[str, Any]:
    """Time a solve from scratch with its estimate, then `certify`: Problem 1, order 2, Voronoi."""
    from stages import watch

    qv.certify(qv.solve(paper.problem(1), qv.Mesh.rectangle(2, 2), 2))
    begun = time.perf_counter()
    mesh = qv.Mesh.voronoi(SQUARE, cells)
    meshed, stages = time.perf_counter(), watch()
    solution = qv.solve(paper.problem(1), mesh, 2)
    qv.estimate(solution)
    solved, peak = time.perf_counter(), _peak()
    qv.certify(solution)
    done = time.perf_counter()
    del stages["true error"]
    return {
        "seconds": done - meshed,
        "dofs": solution.n_dofs,
        "meshing": meshed - begun,
        "solving": solved - meshed,
        "peak of solving": peak,
        "certifying": done - solved,
        "stages": stages,
    }


def voronoi(cells: int) -> dict[str, Any]:
    """Time the quick generator."""
    begun = time.perf_counter()
    qv.Mesh.voronoi(SQUARE, cells, quick=True)
    return {"seconds": time.perf_counter() - begun}


def unseen() -> dict[str, Any]:
    """Solve a problem whose numbers come from the clock, so that no cache can know it."""
    import ufl

    c = 1 + time.time() % 1
    problem = qv.Problem(
        lambda x, t: c + ufl.exp(-c * t**2), lambda x: ufl.sin(c * x[0]), lambda x: c * x[0] * x[1]
    )
    return {"dofs": qv.solve(problem, qv.Mesh.rectangle(8, 8), 2).n_dofs}


if __name__ == "__main__":
    case = getattr(devices, sys.argv[1], None) or globals()[sys.argv[1]]
    result = case(*json.loads(sys.argv[2]))
    print(json.dumps(result | {"megabytes": _peak()}))
