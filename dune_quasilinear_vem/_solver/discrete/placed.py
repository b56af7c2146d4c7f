"""A problem's records, looked up on one mesh."""

from dataclasses import dataclass

import numpy as np
import ufl

from dune_quasilinear_vem._base.arrays import Indices
from dune_quasilinear_vem._formulas.regions import ByRegion
from dune_quasilinear_vem._mesh.curves import periodic
from dune_quasilinear_vem._mesh.polygons.refine import Lineage
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling
from dune_quasilinear_vem._solver.discrete.boundary import Claims, claimed_edges
from dune_quasilinear_vem._solver.discrete.seams import Seams
from ufl_models import _weak_form
from ufl_models._model import Model


@dataclass(frozen=True)
class Placed:
    """Making one finds mistaken names, before anything compiles."""

    model: Model
    mesh: Tiling
    law: ByRegion
    source: ByRegion
    source_shapes: ByRegion  # short formulas that are rough wherever the source is
    offset: ByRegion | None
    fixed_flux: ByRegion | None
    claims: Claims
    seams: Seams | None

    @classmethod
    def on(cls, model: Model, mesh: Tiling) -> "Placed":
        """Look up the regions and boundaries. Periodic ones get each other's vertices."""
        if pairs := pairs_of(model):
            claimed_edges(model.conditions, mesh)
            mesh = periodic.with_one_parametrisation(periodic.matched(mesh, pairs)[0], pairs)
            mesh = periodic.aligned(mesh, pairs)[0]
        law = ByRegion.on(mesh, "mu", {record.where: record.mu for record in model.materials})
        vectors = {record.where: (record.x, record.y) for record in model.offsets}
        offset = ByRegion.on(mesh, "offset", vectors, default=(0.0, 0.0))
        if model.sources is None and model.exact:
            both, index = np.unique(
                law.index * len(offset.expressions) + offset.index, return_inverse=True
            )
            data = [
                (
                    law.expressions[k // len(offset.expressions)],
                    offset.expressions[k % len(offset.expressions)],
                )
                for k in both
            ]
            source = ByRegion(
                [_weak_form.source(mu, model.exact.u, ufl.as_vector(g)) for mu, g in data], index
            )
            shapes = ByRegion([(model.exact.u, mu, *g) for mu, g in data], index)
        else:
            given = {record.where: record.f for record in model.sources or ()}
            source = shapes = ByRegion.on(mesh, "f", given, default=0.0)
        fixed = {record.where: (record.x, record.y) for record in model.fixed_fluxes}
        return cls(
            model,
            mesh,
            law,
            source,
            shapes,
            offset if vectors else None,
            ByRegion.on(mesh, "the fixed flux", fixed, default=(0.0, 0.0)) if fixed else None,
            claimed_edges(model.conditions, mesh),
            _seams(model, mesh),
        )

    def descended(self, mesh: Tiling, parents: Indices) -> "Placed":
        """Return the same on a mesh that comes from this one."""
        law, source, shapes = (
            d.inherited(parents) for d in (self.law, self.source, self.source_shapes)
        )
        offset = self.offset and self.offset.inherited(parents)
        return Placed(
            self.model,
            mesh,
            law,
            source,
            shapes,
            offset,
            self.fixed_flux and self.fixed_flux.inherited(parents),
            claimed_edges(self.model.conditions, mesh),
            _seams(self.model, mesh),
        )


def refined_with_seams(
    model: Model, mesh: Tiling, marked: Indices, *, sparingly: bool = False
) -> tuple[Tiling, Lineage]:
    """Refine a mesh, and keep its periodic boundaries matched."""
    if (seams := _seams(model, mesh)) is None:
        return mesh.refined(marked, sparingly=sparingly)
    # A polygon across a seam is refined too, rather than collect ever more vertices.
    cells = mesh.cells
    here, there = (
        cells.polygon[np.append(seams.first, seams.second)],
        cells.polygon[np.append(seams.second, seams.first)],
    )
    follows = np.isin(here, marked) & (cells.diameters[there] > 1.2 * cells.diameters[here])
    mesh, step = mesh.refined(np.append(marked, there[follows]), sparingly=sparingly)
    lineage: Lineage = step
    for mend in (periodic.matched, periodic.aligned)[: 1 + seams.slips.any()]:
        mesh, more = mend(mesh, pairs_of(model))
        lineage = lineage if more.unchanged.all() else lineage.then(more)
    return mesh, lineage


def pairs_of(model: Model) -> list[tuple[str, str]]:
    """List the names of the boundaries that are tied."""
    return [(str(record.where), record.partner) for record in model.periodic]


def _seams(model: Model, mesh: Tiling) -> Seams | None:
    if not model.periodic:
        return None
    found = [periodic.seam(mesh, *pair) for pair in pairs_of(model)]
    signs = np.repeat(
        [float(record.sign) for record in model.periodic], [len(seam.first) for seam in found]
    )
    return Seams(
        np.concatenate([seam.first for seam in found]),
        np.concatenate([seam.second for seam in found]),
        signs,
        np.concatenate([np.full(len(seam.first), seam.is_parallel) for seam in found]),
        np.concatenate([seam.slips for seam in found]),
    )
