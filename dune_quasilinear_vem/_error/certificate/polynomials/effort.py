"""How hard the check tries for a narrow result. Its results hold for any values of these."""

from typing import NamedTuple

import numpy as np

REACH = 1.08  # the rise is bounded in one piece if the flux is met within so many Newton steps,
PANELS = np.linspace(0, 1, 13)  # and else on these panels


class OfMaximum(NamedTuple):
    """For the pointwise maximum of a bracket."""

    window: float  # the first interval about |G|, over the distance at which a linear law peaks
    narrowest_window: float  # of |G|
    looseness: float  # a bound may exceed the best value by this share of its gain over that at G
    most_rounds: int
    most_intervals: int  # for each point, on average


OF_MAXIMUM = OfMaximum(
    window=1.5, narrowest_window=1e-6, looseness=0.2, most_rounds=40, most_intervals=12
)
NEGLIGIBLE = 0.05  # of a bar's expected width, that the maxima may be too high in all
ROUGH_BARS = 5  # a bar's integrals may be so many times less accurate than the energy bound's
MOST_PIECES = 1000  # new ones in the integral of the maxima, which is dear

LEEWAY_TRIALS = 16.0 ** np.arange(4)  # shrink the added leeway, if it exceeds a bounded flux
