"""A solution as a VTU file."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from dune_quasilinear_vem._error.assessment import Field
from dune_quasilinear_vem._error.certificate.certificate import Certificate
from dune_quasilinear_vem._error.estimator import PARTS, Estimate
from dune_quasilinear_vem._error.quantities import Measurement
from dune_quasilinear_vem._mesh import formats
from dune_quasilinear_vem._mesh.formats.vtu_writer import region_numbers, write_cells
from dune_quasilinear_vem._mesh.polygons.cells import Cells

_LAGRANGE_TRIANGLE = 69


def write_solution(
    path: Path,
    result: Estimate | Certificate,
    measurements: Mapping[str, Measurement] | None = None,
) -> None:
    """Write u by vertex, and each polygon's mean gradient, mean flux and indicators."""
    field, indicators = result.field, result.estimate.indicators
    by_polygon = {name: field.means(name) for name in ("gradient", "flux")}
    by_polygon |= {name: getattr(indicators, name) for name in PARTS}
    figures = {f"goal:{k}": np.array([m.value, m.bound]) for k, m in (measurements or {}).items()}
    if isinstance(result, Certificate):
        by_polygon["gap"] = result.verdict.gaps
        figures |= {
            name: np.array([getattr(result.verdict, name)]) for name in ("bound", "relative_bound")
        }
    formats.write(path, field.mesh, {"u": field.vertex_values}, by_polygon, figures)


def _lagrange_nodes(degree: int) -> list[tuple[int, int]]:
    """List a triangle's nodes in VTK's order: corners, sides, then the inner triangle likewise."""
    if degree <= 0:
        return [(0, 0)] * (degree == 0)
    inner = range(1, degree)
    sides = (
        [(k, 0) for k in inner]
        + [(degree - k, k) for k in inner]
        + [(0, degree - k) for k in inner]
    )
    inside = [(i + 1, j + 1) for i, j in _lagrange_nodes(degree - 3)]
    return [(0, 0), (degree, 0), (0, degree), *sides, *inside]


def write_polynomials(path: Path, solution: Field) -> None:
    """Write u, its gradient and the flux on the helper triangles, which share no nodes."""
    space = solution.discrete.space
    degree = max(solution.degree, 3 * space.shape.is_curved)
    cells = space.cells
    i, j = np.array(_lagrange_nodes(degree)).T / degree
    a, b, c = cells.points[cells.vertex[space.triangles]].T[:, :, None]
    nodes, polygon = a + i * (b - a) + j * (c - a), cells.polygon[space.triangles[:, 0]]
    # Derivatives jump between triangles, and a law may be infinite on an axis.
    inside = nodes + 1e-10 * ((a + b + c) / 3 - nodes)
    by_node = {
        name: solution.at(name, np.repeat(polygon, len(i)), points.ravel()).T.squeeze()
        for name, points in (("u", nodes), ("gradient", inside), ("flux", inside))
    }
    triangles = Cells(
        space.shape(polygon, nodes).ravel(),
        np.arange(0, nodes.size + 1, len(i)),
        np.arange(nodes.size),
    )
    by_cell = {"polygon": polygon, "region": region_numbers(solution.mesh)[polygon]}
    write_cells(path, triangles, _LAGRANGE_TRIANGLE, by_node, by_cell)
