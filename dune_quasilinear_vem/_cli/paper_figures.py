"""The paper's two kinds of figure."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from dune_quasilinear_vem._api.run import Level, Run
from dune_quasilinear_vem._output.plots import draw_slope, save

_MARKERS = "o^sDv<"


def _save(figure: Figure, stem: str, title: str) -> None:
    figure.suptitle(title)
    # Laid out once, and not again for each file.
    figure.tight_layout()
    figure.set_layout_engine("none")
    for suffix in ("png", "pdf"):
        save(figure, f"{stem}.{suffix}")


def draw_convergence(stem: str, title: str, runs: Mapping[int, Run]) -> None:
    """Draw the error, the estimate and the effectivity of each order."""
    figure = Figure(figsize=(12, 4))
    errors, estimates, effectivities = figure.subplots(1, 3)
    for order, run in runs.items():
        colour = f"C{order - 1}"
        style: dict[str, Any] = {"color": colour, "marker": _MARKERS[order - 1], "markersize": 3}
        style |= {"linewidth": 1, "label": rf"$\ell = {order}$"}
        dofs = [level.n_dofs for level in run.history]
        for ax, name in ((errors, "error"), (estimates, "estimate")):
            values = [getattr(level, name) for level in run.history]
            ax.loglog(dofs, values, **style)
            draw_slope(ax, dofs, values[-1], order, color=colour, label=f"$N^{{{-order / 2:g}}}$")
        effectivities.plot([level.effectivity for level in run.history], **style)
    errors.set(xlabel="unknowns $N$", title=r"Error $\Vert\nabla u - \Pi_1 u_h\Vert$")
    estimates.set(xlabel="unknowns $N$", title="Estimated error")
    effectivities.set(xlabel="level", title="Effectivity", ylim=(0, None))
    for ax in figure.axes:
        ax.grid(alpha=0.3)
        ax.legend(fontsize="small", loc="best" if ax is effectivities else "lower left")
    _save(figure, stem, title)


def draw_meshes(stem: str, title: str, levels: Sequence[Level]) -> None:
    """Draw the meshes of some levels."""
    figure = Figure(figsize=(12, 4.5))
    for ax, level in zip(figure.subplots(1, len(levels)), levels, strict=True):
        level.solution.mesh.plot(ax=ax)
        ax.set_title(f"Level {level.number}: {len(level.solution.mesh)} polygons")
        ax.set_axis_off()
    _save(figure, stem, rf"{title}, $\ell = 1$")
