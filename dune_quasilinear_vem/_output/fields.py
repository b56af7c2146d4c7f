"""A solution as a VTU file."""

from pathlib import Path

from dune_quasilinear_vem._error.estimator import PARTS, Estimate
from dune_quasilinear_vem._mesh import formats


def write_solution(path: Path, estimate: Estimate) -> None:
    """Write u by vertex, and each polygon's mean gradient, mean flux and indicators."""
    solution = estimate.solution
    cells, iterate = solution.mesh.cells, solution.iterate
    by_polygon = {
        "gradient": solution.discrete.means(iterate.projections.gradient),
        "flux": iterate.flux_moments[:, :, 0] / cells.areas[:, None],
    } | {name: getattr(estimate.indicators, name) for name in PARTS}
    formats.write(path, solution.mesh, {"u": solution.values[: len(cells.points)]}, by_polygon)
