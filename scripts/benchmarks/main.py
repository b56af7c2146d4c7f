"""Measures speed and memory, and prints the tables of docs/performance.md."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any

# Each task's name, the true error that stops NGSolve, and the accuracy that we are asked for.
TASKS = {
    "2": ("Problem 2", 1e-5, 5e-6),
    "3": ("Problem 3", 1e-4, 5e-5),
    "flow": ("Carreau flow rate", 1e-6, 1e-6),
}
TARGETS = {1: 5e-3, 2: 2e-4, 3: 1e-5}
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "DUNE_NUM_THREADS": "1"}


def measure(case: str, *arguments: object, **environment: str) -> dict[str, Any]:
    """Run a case in a new process. Unless it times itself, the whole process is timed."""
    command = [
        sys.executable,
        str(Path(__file__).with_name("cases.py")),
        case,
        json.dumps(arguments),
    ]
    begun = time.perf_counter()
    output = subprocess.check_output(command, env=os.environ | ONE_THREAD | environment)
    return {"seconds": time.perf_counter() - begun} | json.loads(output.splitlines()[-1])


def median(results: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the result with the median time."""
    return sorted(results, key=lambda result: result["seconds"])[len(results) // 2]


def in_turns(cases: Mapping[Any, Any], repeats: int) -> dict[Any, dict[str, Any]]:
    """Return each case's median. They take turns, since a machine's speed drifts."""
    rounds = [{name: measure(*case) for name, case in cases.items()} for _ in range(repeats)]
    return {name: median([turn[name] for turn in rounds]) for name in cases}


def row(*cells: object, header: bool = False) -> None:
    """Print a row of a Markdown table."""
    if header:
        print()
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if header:
        print("|---" * len(cells) + "|")


def stage_table(results: dict[str, dict[str, Any]]) -> None:
    """Print the seconds by stage."""
    row("Seconds", *next(iter(results.values()))["stages"], "rest", header=True)
    for name, result in results.items():
        stages = list(result["stages"].values())
        row(name, *(f"{seconds:.2f}" for seconds in [*stages, result["seconds"] - sum(stages)]))


def best_of_peer(task: str, target: float) -> list[tuple[int, float]]:
    """Return NGSolve's three quickest orders and θ. A run that falls behind is cut short."""
    seconds: dict[tuple[int, float], float] = {}
    for setting in product((5, 4, 6, 7, 8, 3), (0.8, 0.9, 0.7, 0.6, 0.5, 0.4)):
        result = measure("ngsolve", task, *setting, target, 1.2 * min(seconds.values(), default=9))
        if result["error"] < target:
            seconds[setting] = result["seconds"]
    return sorted(seconds, key=seconds.__getitem__)[:3]


def certified(options: argparse.Namespace) -> None:
    """Compare certified runs with NGSolve at its best."""
    titles = "Order", "Levels", "Unknowns", "True error", "Seconds", "Over NGSolve"
    row("Task", "Solver", *titles, header=True)
    staged: dict[str, dict[str, Any]] = {}
    for task, (title, target, wanted) in TASKS.items():
        peers = {s: ("ngsolve", task, *s, target, 600) for s in best_of_peer(task, target)}
        ours = {mesh: ("certified", task, mesh, wanted) for mesh in ("quads", "voronoi")}
        results = in_turns({**peers, **ours}, options.repeats)
        order, theta = min(peers, key=lambda setting: results[setting]["seconds"])
        peer: dict[str, Any] = results[order, theta] | {"order": order}
        lines = {f"NGSolve, θ = {theta}": peer} | {mesh: results[mesh] for mesh in ours}
        staged |= {f"{title}, {mesh}": results[mesh] for mesh in ours}
        for name, r in lines.items():
            sizes = r["levels"]
            levels = f"{len(sizes)} ({sum(sizes) / sizes[-1]:.1f})"
            times = f"{r['seconds']:.2f}", f"{r['seconds'] / peer['seconds']:.2f}"
            row(title, name, r["order"], levels, f"{r['dofs']:,}", f"{r['error']:.0e}", *times)
    stage_table(staged)


def devices(options: argparse.Namespace) -> None:
    """Compare the ring with NGSolve on its best hand-graded mesh, and time the motor example."""
    titles = "Order", "Unknowns", "True error", "Seconds", "Over NGSolve"
    row("Accuracy", "Solver", *titles, header=True)
    for target in (1e-4, 1e-6):
        settings = map(tuple, measure("ring_settings", target)["settings"])
        peers = {setting: ("ngsolve_ring", *setting, target) for setting in settings}
        results = in_turns({**peers, "ours": ("ring", target)}, options.repeats)
        order, layers, size = best = min(peers, key=lambda setting: results[setting]["seconds"])
        peer: dict[str, Any] = results[best] | {"order": order}
        lines = {f"NGSolve, {layers} layers, size {size}": peer, "ours": results["ours"]}
        for name, r in lines.items():
            times = f"{r['seconds']:.2f}", f"{r['seconds'] / peer['seconds']:.1f}"
            row(f"{target:.0e}", name, r["order"], f"{r['dofs']:,}", f"{r['error']:.0e}", *times)
    print(f"\n`scripts/examples/motor.py`: {measure('motor')['seconds']:.1f} s")


def femm(options: argparse.Namespace) -> None:
    """Compare a certified linkage or energy with xfemm's solve on each model's own mesh."""
    if options.models is None:
        return
    titles = "Levels", "Unknowns", "Seconds", "xfemm's nodes", "Its seconds", "Over xfemm"
    row("Model", "Goal", *titles[: None if options.xfemm else 3], header=True)
    ratios = []
    for path in sorted(p for p in options.models.iterdir() if p.suffix.lower() == ".fem"):
        coil = measure("largest_linkage", str(path))["coil"]
        cases = {"ours": ("femm", str(path), coil)}
        if options.xfemm:
            cases["xfemm"] = "xfemm", str(path), options.xfemm
        ours, *peers = in_turns(cases, options.repeats).values()
        cells = [len(ours["levels"]), f"{ours['dofs']:,}", f"{ours['seconds']:.2f}"]
        for peer in peers:
            ratios.append(ours["seconds"] / peer["seconds"])
            cells += f"{peer['dofs']:,}", f"{peer['seconds']:.2f}", f"{ratios[-1]:.2f}"
        row(path.stem, "energy" if coil is None else "linkage", *cells)
    if ratios:
        print(f"\nOver xfemm: median {statistics.median(ratios):.2f}, most {max(ratios):.2f}")


def accuracy(options: argparse.Namespace) -> None:
    """Compare the time to reach an H1 error on Problem 2, with the paper's settings."""
    row("Order", "Error", "Solver", "Unknowns", "Seconds", "Over NGSolve", "Peak MB", header=True)
    batched: dict[str, dict[str, Any]] = {}
    for order, target in TARGETS.items():
        cases = {"NGSolve": ("ngsolve", "2", order, 0.4, target, 600)}
        meshes = {
            mesh: ("adaptive", order, target, mesh, "batched") for mesh in ("quads", "voronoi")
        }
        results = in_turns(cases | meshes, options.repeats)
        batched |= {f"order {order}, {mesh}": results[mesh] for mesh in meshes}
        for mesh in () if options.no_scheme or order != 2 else ("quads", "voronoi"):
            results[f"{mesh}, `vemScheme`"] = measure("adaptive", order, target, mesh, "scheme")
        for name, result in results.items():
            ratio = result["seconds"] / results["NGSolve"]["seconds"]
            figures = f"{result['seconds']:.2f}", f"{ratio:.2f}", f"{result['megabytes']:.0f}"
            row(order, f"{target:.0e}", name, f"{result['dofs']:,}", *figures)
    stage_table(batched)


def large(_: argparse.Namespace) -> None:
    """Compare one solve and its certificate at two sizes."""
    titles = "Seconds to mesh", "To solve", "Peak MB", "To certify", "Peak MB"
    row("Unknowns", "Cores", *titles, header=True)
    results = {}
    for cells, cores in product((18_750, 187_500), "12"):
        r = measure("large", cells, DUNE_NUM_THREADS=cores)
        results[f"{r['dofs']:,} unknowns, {cores} core{'s' * (cores != '1')}"] = r
        solving = f"{r['solving']:.1f}", f"{r['peak of solving']:.0f}"
        certifying = f"{r['certifying']:.1f}", f"{r['megabytes']:.0f}"
        row(f"{r['dofs']:,}", cores, f"{r['meshing']:.1f}", *solving, *certifying)
    stage_table(results)
    print(f"\nThe larger mesh with `quick=True`: {measure('voronoi', 187_500)['seconds']:.1f} s")


def waits(options: argparse.Namespace) -> None:
    """Time whole processes: a new problem, the first compile, and the paper."""
    row("Whole process", "Seconds", header=True)
    measure("unseen")
    # With this launcher, any run of the compiler fails.
    unseen = median(
        [measure("unseen", DUNE_CXX_COMPILER_LAUNCHER="false") for _ in range(options.repeats)]
    )
    row("A small solve of a problem never seen before", f"{unseen['seconds']:.1f}")
    with tempfile.TemporaryDirectory() as folder:
        row(
            "The same with an empty compile cache",
            f"{measure('unseen', DUNE_PY_DIR=folder)['seconds']:.0f}",
        )
        begun = time.perf_counter()
        command = [
            sys.executable,
            "-m",
            "dune_quasilinear_vem",
            "paper",
            "--jobs",
            "2",
            "--out",
            folder,
        ]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        row("`scripts/reproduce --jobs 2`", f"{time.perf_counter() - begun:.0f}")


def bounds(_: argparse.Namespace) -> None:
    """Compare the bounds with the truth, for docs/accuracy.md."""
    from bounds import ratios

    row(
        "Problem",
        "Mesh",
        "ℓ",
        "Estimate over error",
        "`original_error` over error",
        "`bound` over energy error",
        header=True,
    )
    for number, mesh, order in product((1, 2, 3), ("quads", "voronoi"), (1, 2, 3)):
        estimate, lower, upper, bound = zip(*ratios(number, mesh, order, 10_000), strict=True)
        row(
            number,
            mesh,
            order,
            f"{max(estimate):.1f}",
            f"{min(lower):.2f} to {max(upper):.2f}",
            f"{min(bound):.2f} to {max(bound):.2f}",
        )


def main() -> None:
    """Run the chosen parts."""
    parts = {
        part.__name__: part for part in (certified, devices, femm, accuracy, large, waits, bounds)
    }
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("--only", choices=parts, help="run one part")
    parser.add_argument("--repeats", type=int, default=3, help="take the median of so many runs")
    parser.add_argument(
        "--no-scheme", action="store_true", help="leave out vemScheme, which is slow"
    )
    parser.add_argument("--models", type=Path, help="a folder of FEMM models to time")
    parser.add_argument("--xfemm", help="the folder with xfemm's fmesher and fsolver")
    options = parser.parse_args()
    if options.models is None and (options.xfemm or options.only == "femm"):
        parser.error("a comparison with xfemm needs --models")
    for name, part in parts.items():
        if options.only in (None, name):
            part(options)


if __name__ == "__main__":
    main()
