"""The polygons that a level refines once."""

from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._adaptivity.marking import mark
from dune_quasilinear_vem._base.arrays import Indices
from dune_quasilinear_vem._error.assessment import Assessment
from dune_quasilinear_vem._mesh.polygons.refine import Lineage
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling
from dune_quasilinear_vem._solver.discrete.placed import refined_with_seams
from dune_quasilinear_vem._solver.solution import DiscreteSolution


class Marks(NamedTuple):
    """Dörfler's set, and the polygons that hide a feature of the data."""

    polygons: Indices

    @classmethod
    def of(cls, assessment: Assessment, theta: float) -> "Marks":
        """Mark one level."""
        hiding = (missed.polygons for missed in assessment.missed)
        return cls(np.concatenate([mark(assessment.shares, theta), *hiding]))

    def refine(self, solution: DiscreteSolution) -> tuple[Tiling, Lineage]:
        """Return the next mesh, and how it comes from this solution's."""
        return refined_with_seams(solution.model, solution.mesh, self.polygons)
