"""The public mesh."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dune_quasilinear_vem._api.shapes import Shape
from dune_quasilinear_vem._api.wrapping import unwrap, wrap
from dune_quasilinear_vem._base.arrays import Indices, Points, Reals, as_xy, frozen
from dune_quasilinear_vem._base.errors import InputError, MeshWarning, number, switch
from dune_quasilinear_vem._base.files import PathLike, naming
from dune_quasilinear_vem._exchange.grids import (
    is_view,
    lists_from_view,
    original_mesh,
    polygongrid,
    vem_grid,
)
from dune_quasilinear_vem._formulas.formula import values_at
from dune_quasilinear_vem._mesh import formats
from dune_quasilinear_vem._mesh.curves import curving
from dune_quasilinear_vem._mesh.drawings.figures import mesh_of
from dune_quasilinear_vem._mesh.generators import structured
from dune_quasilinear_vem._mesh.generators.voronoi import voronoi
from dune_quasilinear_vem._mesh.mending.checks import mend
from dune_quasilinear_vem._mesh.mending.draft import Draft
from dune_quasilinear_vem._mesh.mending.lists import draft_from_lists
from dune_quasilinear_vem._mesh.polygons import names
from ufl_models import _symbols
from ufl_models._expressions import expression

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Mesh:
    """An immutable mesh of simple polygons.

    `polygons` lists indices into `vertices`. `regions` maps names to polygon indices, or gives one
    label for each polygon. `boundaries` maps names to edges, as pairs of vertex indices. Faults
    that have one meaning are mended, with a `MeshWarning`; the others raise `InputError`.
    With `keep_slits`, points that coincide stay apart.
    """

    def __init__(
        self,
        vertices: ArrayLike,
        polygons: Iterable[ArrayLike],
        *,
        regions: Mapping[str, ArrayLike] | ArrayLike | None = None,
        boundaries: Mapping[str, ArrayLike] | None = None,
        keep_slits: bool = False,
    ) -> None:
        draft = draft_from_lists(vertices, polygons)
        draft.regions = names.region_sets(regions, len(draft.cells))
        draft.boundaries = names.boundary_sets(boundaries, len(draft.cells.points))
        draft.keep_slits = switch("keep_slits", keep_slits)
        mend(draft)
        for name, pairs in draft.boundaries.items():
            if (draft.cells.find_edges(pairs) < 0).any():
                raise InputError(f"boundary {name!r} has a pair of vertices that is not an edge")
        self._inner = draft.tiling()
        _report(draft, "the mesh")

    @classmethod
    def rectangle(
        cls, nx: int, ny: int, *, lower: ArrayLike = (0, 0), upper: ArrayLike = (1, 1)
    ) -> "Mesh":
        """Return nx by ny rectangles. The sides are named left, right, bottom and top."""
        return wrap(cls, structured.rectangle(nx, ny, lower, upper).tiling())

    @classmethod
    def l_shape(cls, n: int) -> "Mesh":
        """Return (−1, 1)² without its lower right quadrant, in 3n² squares."""
        return wrap(cls, structured.l_shape(n).tiling())

    @classmethod
    def voronoi(
        cls,
        outline: ArrayLike,
        cells: int,
        *,
        holes: Iterable[ArrayLike] = (),
        seed: int = 0,
        quick: bool = False,
    ) -> "Mesh":
        """Return a smoothed Voronoi mesh. The boundaries are named outline, hole0, hole1, ..."""
        return wrap(
            cls, voronoi(outline, cells, holes, seed, quick=switch("quick", quick)).tiling()
        )

    @classmethod
    def from_shapes(cls, regions: Mapping[str, Shape], *, size: float | None = None) -> "Mesh":
        """Return a coarse mesh of named shapes, with exact arcs. A later one covers an earlier one.

        `size` is about the longest edge. The boundary is named outline.
        """
        figures = {
            name: unwrap(Shape, shape, f"region {name!r}")
            for name, shape in names.by_name("regions", regions).items()
        }
        if not figures:
            raise InputError('regions needs a shape, as in {"air": shapes.disc(1)}')
        longest = np.inf if size is None else number("size", size, above=0)
        return wrap(cls, mesh_of(figures, longest))

    @classmethod
    def read(
        cls,
        path: PathLike,
        *,
        curved: bool = False,
        keep_slits: bool = False,
        region_array: str | None = None,
    ) -> "Mesh":
        """Read a mesh file. `region_array` names the cell array that numbers the regions.

        `curved` keeps the shape of higher-order cells.
        """
        with naming(Path(path)):
            draft = formats.read(
                Path(path),
                curved=switch("curved", curved),
                keep_slits=switch("keep_slits", keep_slits),
                region_array=None if region_array is None else str(region_array),
            )
        _report(draft, str(path))
        return wrap(cls, draft.tiling())

    @classmethod
    def from_dune(cls, view: Any) -> "Mesh":
        """Return the mesh of a 2D DUNE grid view, in the order of its indices."""
        original = original_mesh(view)
        return (
            cls(*lists_from_view(view), keep_slits=True)
            if original is None
            else wrap(cls, original)
        )

    @property
    def vertices(self) -> Reals:
        """The coordinates, as an (n, 2) array."""
        return frozen(as_xy(self._inner.chords.points))

    @cached_property
    def _polygons(self) -> tuple[tuple[int, ...], ...]:
        vertex, starts = self._inner.cells.vertex.tolist(), self._inner.cells.starts.tolist()
        return tuple(tuple(vertex[a:b]) for a, b in pairwise(starts))

    @property
    def polygons(self) -> tuple[tuple[int, ...], ...]:
        """The vertex indices of each polygon, counter-clockwise."""
        return self._polygons

    @property
    def areas(self) -> Reals:
        """The area of each polygon."""
        return frozen(self._inner.areas_and_centroids[0])

    @property
    def centroids(self) -> Reals:
        """The barycentre of each polygon, as an (n, 2) array."""
        return frozen(as_xy(self._inner.areas_and_centroids[1]))

    @property
    def regions(self) -> Mapping[str, Indices]:
        """The polygon indices of each region."""
        return MappingProxyType({name: frozen(v) for name, v in self._inner.regions.items()})

    @property
    def boundaries(self) -> Mapping[str, Indices]:
        """The edges of each named curve, as pairs of vertex indices."""
        return MappingProxyType({name: frozen(v) for name, v in self._inner.boundaries.items()})

    def __len__(self) -> int:
        return len(self._inner.cells)

    def __repr__(self) -> str:
        groups = ("regions", self._inner.regions), ("boundaries", self._inner.boundaries)
        listed = "".join(f"; {kind} {', '.join(named)}" for kind, named in groups if named)
        return f"<Mesh of {len(self)} polygons and {len(self.vertices)} vertices{listed}>"

    def refined(self, marked: ArrayLike | None = None) -> "Mesh":
        """Return the mesh with these polygons refined: indices, a mask, or None for all."""
        chosen = np.arange(len(self)) if marked is None else marked
        return wrap(Mesh, self._inner.refined(names.selection("marked", chosen, len(self)))[0])

    def curved(self, curves: Mapping[str, Callable[..., Any]] | None = None) -> "Mesh":
        """Return the mesh with curved edges: its circular arcs, or else the given curves.

        `curves` maps a boundary's or region's name to a function of `x` that is zero on the curve.
        """
        if curves is None:
            return wrap(Mesh, curving.with_arcs(self._inner))
        functions = {
            k: _on_arrays(f"the curve {k!r}", f) for k, f in names.by_name("curves", curves).items()
        }
        mesh, notes = curving.with_curves(self._inner, functions)
        for note in notes:
            warnings.warn(note, MeshWarning, stacklevel=2)
        return wrap(Mesh, mesh)

    def tagged(
        self,
        *,
        regions: Mapping[str, names.Predicate] | None = None,
        boundaries: Mapping[str, names.Predicate] | None = None,
    ) -> "Mesh":
        """Return the mesh with more names, each given by a predicate such as `lambda x: x[0] < 1`.

        Regions are tested at barycentres, and boundaries at the midpoints of boundary edges.
        """
        cells = self._inner.cells
        draft = Draft(
            cells, dict(self._inner.regions), dict(self._inner.boundaries), shape=self._inner.shape
        )
        for name, predicate in names.by_name("regions", regions).items():
            draft.regions[name] = names.satisfying(
                f"region {name!r}", predicate, self._inner.areas_and_centroids[1]
            )
        pairs = cells.edges[cells.boundary_edges]
        middles = self._inner.on_edges(np.flatnonzero(cells.twin < 0), np.array([0.5]))[0][:, 0]
        for name, predicate in names.by_name("boundaries", boundaries).items():
            chosen = names.satisfying(f"boundary {name!r}", predicate, middles)
            draft.boundaries[name] = pairs[chosen]
        return wrap(Mesh, draft.tiling())

    def plot(self, path: PathLike | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the polygons, coloured by region: to a file, into `ax`, or else on the screen."""
        from dune_quasilinear_vem._output.plots import plot_mesh

        return plot_mesh(self._inner, path, ax)

    def write(self, path: PathLike) -> None:
        """Write a .vtu file, from which `Mesh.read` restores the mesh exactly."""
        formats.write(Path(path), self._inner)

    def to_dune(self) -> Any:
        """Return a grid view for `dune.vem.vemSpace`, whose agglomerates are the polygons."""
        return vem_grid(self._inner)

    def to_polygongrid(self) -> Any:
        """Return the mesh as a dune-polygongrid view, with the same indices."""
        return polygongrid(self._inner)


def as_mesh(mesh: Any) -> Mesh:
    """Return an argument that may be a DUNE grid view as a mesh."""
    if not isinstance(mesh, Mesh) and not is_view(mesh):
        raise InputError(f"mesh must be a Mesh or a DUNE grid view, not {type(mesh).__name__}")
    return mesh if isinstance(mesh, Mesh) else Mesh.from_dune(mesh)


def _on_arrays(name: str, function: Any) -> Callable[[Points], Reals]:
    """Return a function of x, written with UFL or with NumPy, as one of points."""
    if not callable(function):
        raise InputError(f"{name} must be a function such as `lambda x: x[0]**2 + x[1]**2 - 1`")
    try:
        return partial(values_at, expression(name, function, {"x": _symbols.x}))
    except InputError as error:
        try:
            with np.errstate(all="ignore"):
                np.asarray(function(np.ones((2, 3))), dtype=float).reshape(3)
        except (TypeError, ValueError, AttributeError):
            raise error from None
    return lambda points: np.asarray(function(as_xy(points.ravel()).T), dtype=float).reshape(
        points.shape
    )


def _report(draft: Draft, source: str) -> None:
    if draft.notes:
        warnings.warn(f"mended {source}: {'; '.join(draft.notes)}", MeshWarning, stacklevel=3)
