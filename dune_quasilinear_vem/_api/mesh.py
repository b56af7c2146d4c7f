"""The public mesh."""

import warnings
from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dune_quasilinear_vem._base.arrays import Indices, Reals, as_xy, frozen
from dune_quasilinear_vem._base.errors import InputError, MeshWarning
from dune_quasilinear_vem._base.files import PathLike, naming
from dune_quasilinear_vem._mesh import formats as _formats
from dune_quasilinear_vem._mesh import names as _names
from dune_quasilinear_vem._mesh import structured as _structured
from dune_quasilinear_vem._mesh import voronoi as _voronoi
from dune_quasilinear_vem._mesh.cells import Cells
from dune_quasilinear_vem._mesh.checks import Draft, mend
from dune_quasilinear_vem._mesh.lists import draft_from_lists
from dune_quasilinear_vem._mesh.refine import Refinement, refine

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Mesh:
    """An immutable mesh of simple polygons.

    `polygons` lists indices into `vertices`. `regions` maps names to polygon indices, or gives one
    label for each polygon. `boundaries` maps names to edges, as pairs of vertex indices. Faults
    that have one meaning are mended, with a `MeshWarning`; the others raise `InputError`.
    """

    _cells: Cells
    _regions: dict[str, Indices]
    _boundaries: dict[str, Indices]

    def __init__(
        self,
        vertices: ArrayLike,
        polygons: Iterable[ArrayLike],
        *,
        regions: Mapping[str, ArrayLike] | ArrayLike | None = None,
        boundaries: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        draft = draft_from_lists(vertices, polygons)
        draft.regions = _names.region_sets(regions, len(draft.cells))
        draft.boundaries = _names.boundary_sets(boundaries, len(draft.cells.points))
        mend(draft)
        for name, pairs in draft.boundaries.items():
            if (draft.cells.find_edges(pairs) < 0).any():
                raise InputError(f"boundary {name!r} has a pair of vertices that is not an edge")
        vars(self).update(vars(self._of(draft)))
        _report(draft, "the mesh")

    @classmethod
    def _of(cls, draft: Draft) -> "Mesh":
        """Wrap polygons that are known to be sound."""
        mesh = cls.__new__(cls)
        mesh._cells, mesh._regions = draft.cells, draft.regions
        mesh._boundaries = {
            name: np.unique(np.sort(pairs, axis=1), axis=0)
            for name, pairs in draft.boundaries.items()
        }
        return mesh

    @classmethod
    def rectangle(
        cls, nx: int, ny: int, *, lower: ArrayLike = (0, 0), upper: ArrayLike = (1, 1)
    ) -> "Mesh":
        """Return nx by ny rectangles. The sides are named left, right, bottom and top."""
        return cls._of(_structured.rectangle(nx, ny, lower, upper))

    @classmethod
    def l_shape(cls, n: int) -> "Mesh":
        """Return (−1, 1)² without its lower right quadrant, in 3n² squares."""
        return cls._of(_structured.l_shape(n))

    @classmethod
    def voronoi(
        cls, outline: ArrayLike, cells: int, *, holes: Iterable[ArrayLike] = (), seed: int = 0
    ) -> "Mesh":
        """Return a smoothed Voronoi mesh. The boundaries are named outline, hole0, hole1, ..."""
        return cls._of(_voronoi.voronoi(outline, cells, holes, seed))

    @classmethod
    def read(cls, path: PathLike) -> "Mesh":
        """Read a .msh, .vtu, .vtk, .obj, .off, .typ2 or .mat file."""
        with naming(Path(path)):
            draft = _formats.read(Path(path))
        _report(draft, str(path))
        return cls._of(draft)

    @classmethod
    def from_dune(cls, view: Any) -> "Mesh":
        """Return the mesh of a 2D DUNE grid view, in the order of its indices."""
        from dune_quasilinear_vem._exchange.grids import lists_from_view

        return cls(*lists_from_view(view))

    @property
    def vertices(self) -> Reals:
        """The coordinates, as an (n, 2) array."""
        return frozen(as_xy(self._cells.points))

    @cached_property
    def _polygons(self) -> tuple[tuple[int, ...], ...]:
        vertex, starts = self._cells.vertex.tolist(), self._cells.starts.tolist()
        return tuple(tuple(vertex[a:b]) for a, b in pairwise(starts))

    @property
    def polygons(self) -> tuple[tuple[int, ...], ...]:
        """The vertex indices of each polygon, counter-clockwise."""
        return self._polygons

    @property
    def areas(self) -> Reals:
        """The area of each polygon."""
        return frozen(self._cells.areas)

    @property
    def centroids(self) -> Reals:
        """The barycentre of each polygon, as an (n, 2) array."""
        return frozen(as_xy(self._cells.centroids))

    @property
    def regions(self) -> Mapping[str, Indices]:
        """The polygon indices of each region."""
        return MappingProxyType({name: frozen(v) for name, v in self._regions.items()})

    @property
    def boundaries(self) -> Mapping[str, Indices]:
        """The edges of each named curve, as pairs of vertex indices."""
        return MappingProxyType({name: frozen(v) for name, v in self._boundaries.items()})

    def __len__(self) -> int:
        return len(self._cells)

    def __repr__(self) -> str:
        groups = ("regions", self._regions), ("boundaries", self._boundaries)
        names = "".join(f"; {kind} {', '.join(named)}" for kind, named in groups if named)
        return f"<Mesh of {len(self)} polygons and {len(self.vertices)} vertices{names}>"

    def refined(self, marked: ArrayLike | None = None) -> "Mesh":
        """Return the mesh with these polygons refined: indices, a mask, or None for all."""
        return self._refined(marked)[0]

    def _refined(self, marked: ArrayLike | None) -> tuple["Mesh", Refinement]:
        chosen = np.ones(len(self), dtype=bool) if marked is None else marked
        result = refine(self._cells, _names.selection("marked", chosen, len(self)))
        regions = {k: np.flatnonzero(self._region(k)[result.parents]) for k in self._regions}
        boundaries = {name: result.inherited(pairs) for name, pairs in self._boundaries.items()}
        return self._of(Draft(result.cells, regions, boundaries)), result

    def tagged(
        self,
        *,
        regions: Mapping[str, _names.Predicate] | None = None,
        boundaries: Mapping[str, _names.Predicate] | None = None,
    ) -> "Mesh":
        """Return the mesh with more names, each given by a predicate such as `lambda x: x[0] < 1`.

        Regions are tested at barycentres, and boundaries at the midpoints of boundary edges.
        """
        cells = self._cells
        draft = Draft(cells, dict(self._regions), dict(self._boundaries))
        for name, predicate in _names.by_name("regions", regions).items():
            draft.regions[name] = _names.satisfying(f"region {name!r}", predicate, cells.centroids)
        pairs = cells.edges[cells.boundary_edges]
        middles = cells.points[pairs].mean(axis=1)
        for name, predicate in _names.by_name("boundaries", boundaries).items():
            chosen = _names.satisfying(f"boundary {name!r}", predicate, middles)
            draft.boundaries[name] = pairs[chosen]
        return self._of(draft)

    def plot(self, path: PathLike | None = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the polygons, coloured by region: to a file, into `ax`, or else on the screen."""
        from dune_quasilinear_vem._output.plots import plot_mesh

        return plot_mesh(self, path, ax)

    def write(self, path: PathLike) -> None:
        """Write a .vtu file, from which `Mesh.read` restores the mesh exactly."""
        _formats.write(Path(path), Draft(self._cells, self._regions, self._boundaries))

    def to_polygongrid(self) -> Any:
        """Return the mesh as a dune-polygongrid view, with the same indices."""
        from dune_quasilinear_vem._exchange.grids import polygongrid

        return polygongrid(self._cells)

    def _region(self, name: str) -> np.ndarray:
        """Return the mask of a region's polygons."""
        if name not in self._regions:
            raise _names.unknown("region", name, self._regions)
        mask = np.zeros(len(self), dtype=bool)
        mask[self._regions[name]] = True
        return mask

    def _boundary(self, name: str) -> Indices:
        """Return the indices of a named curve's edges."""
        if name not in self._boundaries:
            raise _names.unknown("boundary", name, self._boundaries)
        return self._cells.find_edges(self._boundaries[name])

    def _without_caches(self) -> "Mesh":
        cells = Cells(self._cells.points, self._cells.starts, self._cells.vertex)
        return self._of(Draft(cells, self._regions, self._boundaries))


def _report(draft: Draft, source: str) -> None:
    if draft.notes:
        warnings.warn(f"mended {source}: {'; '.join(draft.notes)}", MeshWarning, stacklevel=3)
