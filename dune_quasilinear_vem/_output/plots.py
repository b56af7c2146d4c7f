"""Pictures of meshes, solutions and runs."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.tri import Triangulation

from dune_quasilinear_vem._base.arrays import Reals, as_xy
from dune_quasilinear_vem._base.errors import InputError
from dune_quasilinear_vem._base.files import PathLike, replacing
from dune_quasilinear_vem._mesh.cells import Cells

if TYPE_CHECKING:
    from dune_quasilinear_vem._api.mesh import Mesh
    from dune_quasilinear_vem._api.run import Run
    from dune_quasilinear_vem._api.solution import Solution
    from dune_quasilinear_vem._space.quadrature import Block

_PATCHES = 40_000  # about this many small triangles show the polynomials
_MOST_POLYGONS_WITH_EDGES = 10_000


def save(figure: Figure, path: PathLike) -> None:
    """Save a figure in the format of the path's suffix."""
    path = Path(path)
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"{path}: a picture needs a suffix such as .png, .pdf or .svg")
    with replacing(path) as partial:
        figure.savefig(partial, dpi=150)


@contextmanager
def _canvas(path: PathLike | None, given: Axes | None) -> Iterator[tuple[Figure, Axes]]:
    """Yield axes to draw in. pyplot and its window serve only if there is no other target."""
    if isinstance(path, Axes):
        raise InputError("pass axes by name: plot(ax=...)")
    if given is None and path is None:
        from matplotlib import pyplot

        figure, ax = pyplot.subplots(layout="constrained")
        yield figure, ax
        if figure.canvas.required_interactive_framework:
            pyplot.show()
        return
    ax = given or Figure(layout="constrained").add_subplot()
    root: Any = ax.figure.figure
    yield root, ax
    if path is not None:
        save(root, path)


def _draw_edges(ax: Axes, cells: Cells, colour: str, opacity: float = 1) -> None:
    # Small polygons get thin lines, or they would blacken what they resolve.
    sizes = cells.diameters[cells.polygon[cells.edge_corner]]
    extent = max(np.ptp(cells.points.real), np.ptp(cells.points.imag))
    widths = np.clip(20 * sizes / extent, 0.3, 0.6)
    segments: Any = as_xy(cells.points[cells.edges])
    ax.add_collection(LineCollection(segments, colors=colour, linewidths=widths, alpha=opacity))


def _frame(ax: Axes) -> None:
    ax.set_aspect("equal")
    ax.margins(0.01)
    ax.autoscale_view()


def plot_mesh(mesh: "Mesh", path: PathLike | None, given: Axes | None) -> Figure:
    """Draw the edges, and colour the regions."""
    with _canvas(path, given) as (figure, ax):
        handles = []
        for number, (name, members) in enumerate(mesh.regions.items()):
            part, colour = mesh._cells.subset(members), matplotlib.colormaps["Set3"](number % 12)
            outlines = np.split(as_xy(part.points[part.vertex]), part.starts[1:-1])
            ax.add_collection(PolyCollection(outlines, facecolors=colour, linewidths=0))
            handles.append(Patch(color=colour, label=name.replace("$", r"\$")))
        if 0 < len(handles) <= 12:
            ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        _draw_edges(ax, mesh._cells, "black")
        _frame(ax)
    return figure


def plot_solution(
    solution: "Solution", path: PathLike | None, given: Axes | None, field: str, edges: bool | None
) -> Figure:
    """Draw each polygon's own polynomial."""
    fields: dict[str, tuple[str, Callable[[Block], Reals]]] = {
        "u": ("$u$", lambda block: solution._value_at(block)[0]),
        "gradient": (r"$|\nabla u|$", lambda block: np.hypot(*solution._gradient_at(block))),
        "flux": (r"$\mu\,|\nabla u|$", lambda block: np.hypot(*solution._flux_at(block))),
    }
    if field not in fields:
        raise InputError(f'field must be "u", "gradient" or "flux", not {field!r:.40}')
    label, values_at = fields[field]
    block, triangles = _patches(solution)
    (x, y), values = block.x, values_at(block)
    with _canvas(path, given) as (figure, ax):
        colours = ax.tripcolor(
            Triangulation(x, y, triangles), values, shading="gouraud", rasterized=True
        )
        if np.ptp(values) <= 1e-9 * np.abs(values).max():  # rounding is no picture
            colours.set_clim(values[0] + np.array([-0.1, 0.1]) * (abs(values[0]) or 1))
        if len(solution.mesh) <= _MOST_POLYGONS_WITH_EDGES if edges is None else edges:
            _draw_edges(ax, solution.mesh._cells, "white", opacity=0.6)
        figure.colorbar(colours, ax=ax, label=label)
        _frame(ax)
    return figure


def _patches(solution: "Solution") -> tuple["Block", Any]:
    """Cut the polygons into triangles that are small in the picture and share no vertex."""
    from dune_quasilinear_vem._space.quadrature import points_block

    space, cells = solution._discrete.space, solution.mesh._cells
    corners, polygons = (
        cells.points[cells.vertex[space.triangles]],
        cells.polygon[space.triangles[:, 0]],
    )
    longest = np.sqrt(8 * cells.areas.sum() / _PATCHES)
    while len(corners) < 4 * _PATCHES:
        sides = np.abs(corners - np.roll(corners, 1, axis=1)).max(axis=1)
        large = sides > longest
        if not large.any():
            break
        a, b, c = corners[large].T
        ab, bc, ca = (a + b) / 2, (b + c) / 2, (c + a) / 2
        quarters = np.array([[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]])
        corners = np.concatenate([corners[~large], quarters.transpose(0, 2, 1).reshape(-1, 3)])
        polygons = np.concatenate([polygons[~large], np.tile(polygons[large], 4)])
    block = points_block(space, np.repeat(polygons, 3), corners.ravel())
    return block, np.arange(corners.size).reshape(-1, 3)


def draw_slope(ax: Axes, dofs: Sequence[int], last_value: float, order: int, **style: Any) -> None:
    """Draw N^(−ℓ/2) below the second half of a curve."""
    ends = np.array([np.sqrt(dofs[0] * dofs[-1]), dofs[-1]])
    ax.loglog(
        ends, 0.55 * last_value * (ends / dofs[-1]) ** (-order / 2), "--", linewidth=1, **style
    )


def plot_run(run: "Run", path: PathLike | None, given: Axes | None) -> Figure:
    """Draw the estimate, the error if it is known, and the optimal slope."""
    dofs, order = [level.n_dofs for level in run.history], run.solution.order
    curves: dict[str, list[Any]] = {"estimate": [level.estimate for level in run.history]}
    if run.history[0].error is not None:
        curves["error"] = [level.error for level in run.history]
    with _canvas(path, given) as (figure, ax):
        for name, values in curves.items():
            ax.plot(dofs, values, "o-", markersize=3, label=name)
        if len(dofs) > 1 and (lowest := min(values[-1] for values in curves.values())) > 0:
            draw_slope(ax, dofs, lowest, order, color="grey", label=f"$N^{{{-order / 2:g}}}$")
        ax.set_xlabel("unknowns $N$")
        ax.grid(alpha=0.3)
        ax.legend()
    return figure
