"""The picture of a device's field."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from matplotlib.tri import Triangulation

from dune_quasilinear_vem._base.arrays import Mask, Points, Reals, as_xy, cross, length
from dune_quasilinear_vem._base.files import PathLike
from dune_quasilinear_vem._devices.device import Device
from dune_quasilinear_vem._error.assessment import Field
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling
from dune_quasilinear_vem._output.plots import canvas, points_along, small_triangles

_COLOURS = ListedColormap(colormaps["YlOrRd"](np.linspace(0, 0.85, 256)))  # lines show on all
_FLUX_LINES = 24
_COLOURED = 0.995  # of ∫|B|; the rest lies beyond the colours, at singular corners
_FRAMED = 0.98  # of the energy that B would have in air
_MARGIN = 0.12
_BAR_GAP, _BAR_WIDTH = 0.04, 0.045  # of the picture's height
_UNITS = ((1e3, "km"), (1, "m"), (1e-3, "mm"), (1e-6, "µm"), (1e-9, "nm"))


def plot_device(device: Device, field: Field, path: PathLike | None, given: Axes | None) -> Figure:
    """Draw |B|, lines that have equal fluxes between them, and the outlines."""
    mesh, is_near = field.mesh, np.ones(len(field.mesh.cells), dtype=bool)
    for name in device.far:
        is_near[mesh.region(name)] = False
    low, high = _view(device, field, is_near)
    shown = is_near & _overlapping(mesh, low, high)
    polygons, points = small_triangles(field, shown, (high - low).real * (high - low).imag)
    true = mesh.shape(polygons, points)
    b = length(field.at("gradient", polygons, points))
    b /= true.real if device.symmetry.is_axial else 1
    u, triangles = field.at("u", polygons, points)[0], np.arange(len(points)).reshape(-1, 3)
    # In order of value, one side of a jump wins all along it.
    patches = Triangulation(true.real, true.imag, triangles[np.argsort(b[triangles].mean(axis=1))])
    top = _top_colour(true, b)
    with canvas(path, given) as (figure, ax):
        colours = ax.tripcolor(
            patches, b, shading="gouraud", cmap=_COLOURS, vmin=0, vmax=top, rasterized=True
        )
        if np.ptp(u) > 1e-12 * np.abs(u).max():
            levels = u.min() + np.ptp(u) * (np.arange(_FLUX_LINES) + 0.5) / _FLUX_LINES
            ax.tricontour(patches, u, levels, colors="navy", linewidths=0.45, linestyles="solid")
        corners = mesh.cells.edge_corner[np.unique(np.concatenate(mesh.outlines()))]
        lines: Any = as_xy(points_along(mesh, corners[is_near[mesh.cells.polygon[corners]]]))
        ax.add_collection(LineCollection(lines, colors="black", linewidths=0.7))
        aspect = (high - low).imag / (high - low).real
        extend = "max" if b.max() > top else "neither"
        bar = ax.inset_axes((1 + _BAR_GAP * aspect, 0, _BAR_WIDTH * aspect, 1))
        figure.colorbar(colours, cax=bar, label="$|B|$ (T)", extend=extend)
        _frame(ax, low, high, "rz" if device.symmetry.is_axial else "xy")
    return figure


def _box(points: Points) -> tuple[complex, complex]:
    xy = as_xy(points)
    return complex(*xy.min(axis=0)), complex(*xy.max(axis=0))


def _view(device: Device, field: Field, is_near: Mask) -> tuple[complex, complex]:
    """Return the corners of a box around the sources, the iron and most of the field."""
    mesh, cells = field.mesh, field.mesh.chords
    b = np.linalg.norm(field.means("gradient"), axis=1)
    b /= cells.centroids.real if device.symmetry.is_axial else 1
    order = np.argsort(-b * is_near)
    energies = np.cumsum((b**2 * cells.areas * is_near)[order])
    matters = np.zeros(len(cells), dtype=bool)
    matters[order[: np.searchsorted(energies, _FRAMED * energies[-1]) + 1]] = True
    for own in map(mesh.region, device.reluctivities.keys() & set(device.not_air)):
        matters[own] |= matters[own].any()
    for name in device.polarised:
        matters[mesh.region(name)] = True
    low, high = _box(cells.points[cells.vertex[(matters & is_near)[cells.polygon]]])
    margin = _MARGIN * max((high - low).real, (high - low).imag) * (1 + 1j)
    whole = _box(points_along(mesh, np.flatnonzero(is_near[cells.polygon])).ravel())
    least, most = as_xy(np.array(whole) + np.array([-0.1, 0.1]) * margin)
    low_xy, high_xy = as_xy(np.array([low - margin, high + margin])).clip(least, most)
    return complex(*low_xy), complex(*high_xy)


def _overlapping(mesh: Tiling, low: complex, high: complex) -> Mask:
    cells = mesh.chords
    beyond = np.abs(as_xy(cells.centroids - (low + high) / 2)) - as_xy(np.array([high - low])) / 2
    return np.asarray(beyond.max(axis=1) < cells.diameters)


def _top_colour(points: Points, b: Reals) -> float:
    first, second, third = points.reshape(-1, 3).T
    order = np.argsort(b)
    shares = np.cumsum((b * np.repeat(cross(second - first, third - first), 3))[order])
    return float(b[order[np.searchsorted(shares, _COLOURED * shares[-1])]]) or 1.0


def _frame(ax: Axes, low: complex, high: complex, names: str) -> None:
    """Keep the coordinates in metres, and label them in a handy unit."""
    size = max(abs(low), abs(high))
    unit, symbol = next((own for own in _UNITS if size >= own[0]), _UNITS[-1])
    ax.set(xlim=(low.real, high.real), ylim=(low.imag, high.imag), aspect="equal")
    for axis, name in zip((ax.xaxis, ax.yaxis), names, strict=True):
        axis.set_major_formatter(
            FuncFormatter(lambda v, _: f"{round(v / unit, 9) + 0:g}".replace("-", "−"))
        )
        axis.set_label_text(f"${name}$ ({symbol})")
