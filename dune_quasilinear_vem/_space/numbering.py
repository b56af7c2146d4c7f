"""Which row of a linear system each unknown has."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from dune_quasilinear_vem._base.arrays import Indices, Reals


class Numbering(NamedTuple):
    """Each unknown is its sign times that of its row. One that is held has the row -1."""

    rows: Indices
    signs: Reals
    size: int

    @property
    def spread(self) -> csc_array:
        """The matrix from the rows to the unknowns."""
        free = np.flatnonzero(self.rows >= 0)
        entries = self.signs[free], (free, self.rows[free])
        return csc_array(entries, shape=(len(self.rows), self.size))
