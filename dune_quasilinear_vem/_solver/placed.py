"""A problem's records, looked up on one mesh."""

from dataclasses import dataclass

from dune_quasilinear_vem._base.arrays import Indices
from dune_quasilinear_vem._formulas.regions import ByRegion
from dune_quasilinear_vem._mesh.tiling import Tiling
from dune_quasilinear_vem._solver.boundary import Claims, claimed_edges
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
    claims: Claims

    @classmethod
    def on(cls, model: Model, mesh: Tiling) -> "Placed":
        """Look up the regions and boundaries."""
        law = ByRegion.on(mesh, "mu", {record.where: record.mu for record in model.materials})
        if model.sources is None and model.exact:
            derived = [_weak_form.source(mu, model.exact.u) for mu in law.expressions]
            source = ByRegion(derived, law.index)
            shapes = ByRegion([[model.exact.u, mu] for mu in law.expressions], law.index)
        else:
            given = {record.where: record.f for record in model.sources or ()}
            source = shapes = ByRegion.on(mesh, "f", given, default=0.0)
        return cls(model, mesh, law, source, shapes, claimed_edges(model.conditions, mesh))

    def refined(self, mesh: Tiling, parents: Indices) -> "Placed":
        """Return the same on a refined mesh. The formulas are not translated again."""
        law, source, shapes = (
            d.inherited(parents) for d in (self.law, self.source, self.source_shapes)
        )
        return Placed(
            self.model, mesh, law, source, shapes, claimed_edges(self.model.conditions, mesh)
        )
