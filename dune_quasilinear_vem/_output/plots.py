"""Pictures of meshes, solutions and runs."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.tri import Triangulation
from numpy.typing import ArrayLike

from dune_quasilinear_vem._adaptivity.history import Step
from dune_quasilinear_vem._base.arrays import Indices, Mask, Points, Reals, as_xy
from dune_quasilinear_vem._base.errors import InputError, number, whole_number
from dune_quasilinear_vem._base.files import PathLike, replacing
from dune_quasilinear_vem._base.text import printable
from dune_quasilinear_vem._error.assessment import Field
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling

_PATCHES = 40_000  # about this many small triangles show the polynomials
_MOST_POLYGONS_WITH_EDGES = 10_000
_LABELS = {"u": "$u$", "gradient": r"$|\nabla u|$", "flux": r"$\mu\,|\nabla u|$"}


def save(figure: Figure, path: PathLike) -> None:
    """Save a figure in the format of the path's suffix."""
    path = Path(path)
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"{path}: a picture needs a suffix such as .png, .pdf or .svg")
    with replacing(path) as partial:
        figure.savefig(partial, dpi=150)


@contextmanager
def canvas(path: PathLike | None, given: Axes | None) -> Iterator[tuple[Figure, Axes]]:
    """Yield axes to draw in. pyplot and its window serve only if there is no other target."""
    if isinstance(path, Axes):
        raise InputError("pass axes by name: plot(ax=...)")
    if given is None and path is None:
        from matplotlib import pyplot

        figure, ax = pyplot.subplots(layout="constrained")
        yield figure, ax
        if figure.canvas.required_interactive_framework:
            pyplot.show()
        else:
            _show_once(figure)
        return
    ax = given or Figure(layout="constrained").add_subplot()
    root: Any = ax.figure.figure
    yield root, ax
    if path is not None:
        save(root, path)


def _show_once(figure: Figure) -> None:
    """Close the figure when it is shown: a notebook shows a result, then all open figures."""
    from matplotlib import pyplot

    def display() -> None:
        del vars(figure)["_ipython_display_"]
        pyplot.close(figure)
        import_module("IPython.display").display(figure)

    if "inline" in matplotlib.get_backend():
        vars(figure)["_ipython_display_"] = display


def _as_text(name: str) -> str:
    """Keep matplotlib from taking a name for a formula."""
    return printable(name).replace("$", r"\$")


def points_along(mesh: Tiling, corners: Indices) -> Points:
    """Return enough true points along these corners' edges to draw them."""
    return mesh.on_edges(corners, np.linspace(0, 1, 9 if mesh.shape.is_curved else 2))[0]


def _draw_edges(ax: Axes, mesh: Tiling, colour: str, opacity: float = 1) -> None:
    cells = mesh.cells
    # Small polygons get thin lines, or they would blacken what they resolve.
    sizes = cells.diameters[cells.polygon[cells.edge_corner]]
    widths = np.clip(20 * sizes / cells.extent, 0.3, 0.6)
    segments: Any = as_xy(points_along(mesh, cells.edge_corner))
    ax.add_collection(LineCollection(segments, colors=colour, linewidths=widths, alpha=opacity))


def _frame(ax: Axes) -> None:
    ax.set_aspect("equal")
    ax.use_sticky_edges = False
    ax.margins(0.01)
    ax.autoscale_view()


def plot_mesh(mesh: Tiling, path: PathLike | None, given: Axes | None) -> Figure:
    """Draw the edges, and colour the regions."""
    with canvas(path, given) as (figure, ax):
        handles = []
        for index, (name, members) in enumerate(mesh.regions.items()):
            colour = matplotlib.colormaps["Set3"](index % 12)
            points = as_xy(points_along(mesh, mesh.cells.corners_of(members)))
            outlines = [
                part.reshape(-1, 2)
                for part in np.split(points, np.cumsum(mesh.cells.counts[members])[:-1])
            ]
            ax.add_collection(PolyCollection(outlines, facecolors=colour, linewidths=0))
            handles.append(Patch(color=colour, label=_as_text(name)))
        if 0 < len(handles) <= 12:
            ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        _draw_edges(ax, mesh, "black")
        _frame(ax)
    return figure


def plot_solution(
    solution: Field,
    path: PathLike | None,
    given: Axes | None,
    field: str,
    edges: bool | None,
    contours: int | ArrayLike | None = None,
) -> Figure:
    """Draw each polygon's own polynomial."""
    if field not in _LABELS:
        raise InputError(f'field must be "u", "gradient" or "flux", not {field!r:.40}')
    polygons, points = small_triangles(solution)
    values = solution.at(field, polygons, points)
    values = values[0] if field == "u" else np.hypot(*values)
    # Agg widens each shaded triangle by half a pixel. In order of value, one side of a jump wins
    # all along it; in any other order the jump looks ragged.
    triangles = np.arange(len(points)).reshape(-1, 3)
    triangles = triangles[np.argsort(values[triangles].mean(axis=1), kind="stable")]
    true = solution.mesh.shape(polygons, points)
    patches = Triangulation(true.real, true.imag, triangles)
    levels = (
        None if contours is None else _levels(contours, u := solution.at("u", polygons, points)[0])
    )
    with canvas(path, given) as (figure, ax):
        colours = ax.tripcolor(patches, values, shading="gouraud", rasterized=True)
        if np.ptp(values) <= 1e-9 * np.abs(values).max():  # rounding is no picture
            colours.set_clim(values[0] + np.array([-0.1, 0.1]) * (abs(values[0]) or 1))
        is_legible = len(solution.mesh.cells) <= _MOST_POLYGONS_WITH_EDGES and levels is None
        if is_legible if edges is None else edges:
            _draw_edges(ax, solution.mesh, "white", opacity=0.6)
        if levels is not None and levels.size:
            ax.tricontour(
                patches,
                u,
                levels,
                colors="black" if field == "u" else "white",
                linewidths=0.6,
                linestyles="solid",
            )
        figure.colorbar(colours, ax=ax, label=_LABELS[field])
        _frame(ax)
    return figure


def _levels(contours: int | ArrayLike, u: Reals) -> Reals:
    """Return the values of the contour lines. A count spreads them evenly, as flux lines are."""
    if np.isscalar(contours):
        count = whole_number("contours", contours, least=0)
        levels = u.min() + np.ptp(u) * (np.arange(count) + 0.5) / max(count, 1)
    else:
        levels = np.array([number("each of contours", level) for level in np.ravel(contours)])
    return np.unique(levels[(levels > u.min()) & (levels < u.max())])


def small_triangles(
    solution: Field, chosen: Mask | None = None, area: float | None = None
) -> tuple[Indices, Points]:
    """Cut the polygons into triangles that are small in the picture and share no vertex.

    The picture may show only some polygons, on an area of its own.
    """
    space, cells = solution.discrete.space, solution.mesh.cells
    corners, polygons = (
        cells.points[cells.vertex[space.triangles]],
        cells.polygon[space.triangles[:, 0]],
    )
    if chosen is not None:
        corners, polygons = corners[chosen[polygons]], polygons[chosen[polygons]]
    longest = np.sqrt(8 * (area or cells.areas.sum()) / _PATCHES)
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
    # Just inside, since a law may be infinite on an axis.
    corners = corners + 1e-6 * (corners.mean(axis=1, keepdims=True) - corners)
    return np.repeat(polygons, 3), corners.ravel()


def draw_slope(ax: Axes, dofs: Sequence[int], last_value: float, order: int, **style: Any) -> None:
    """Draw N^(−ℓ/2) below the second half of a curve."""
    ends = np.array([np.sqrt(dofs[0] * dofs[-1]), dofs[-1]])
    ax.loglog(
        ends, 0.55 * last_value * (ends / dofs[-1]) ** (-order / 2), "--", linewidth=1, **style
    )


def plot_run(history: Sequence[Step], path: PathLike | None, given: Axes | None) -> Figure:
    """Draw the estimate or the bounds, the error if it is known, and the optimal slope."""
    dofs, order = [step.n_dofs for step in history], history[-1].solution.options.order
    curves: dict[str, list[Any]] = {}
    if certified := [step.accuracy for step in history if step.accuracy]:
        order += 1
        curves["relative bound"] = [a.verdict.relative_bound for a in certified]
        for name, last in certified[-1].outcome.measurements.items():
            label = _as_text(f"bound of {name}{', relative' * bool(last.value)}")
            curves[label] = [
                a.outcome.measurements[name].bound / (abs(last.value) or 1) for a in certified
            ]
        order *= 2 if len(curves) > 1 else 1
    else:
        curves["estimate"] = [step.estimate.size for step in history]
    if history[0].error is not None:
        curves["error"] = [step.error for step in history]
    with canvas(path, given) as (figure, ax):
        for name, values in curves.items():
            ax.plot(dofs, values, "o-", markersize=3, label=name)
        if (
            len(dofs) > 1
            and (lowest := min(values[-1] for values in curves.values())) > 0
            and lowest < np.inf
        ):
            draw_slope(ax, dofs, lowest, order, color="grey", label=f"$N^{{{-order / 2:g}}}$")
        ax.set_xlabel("unknowns $N$")
        ax.grid(alpha=0.3)
        ax.legend()
    return figure
