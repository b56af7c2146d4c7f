"""How hard the check tries for a narrow result. Its results hold for any values of these."""

import numpy as np

REACH = 1.08  # the rise is bounded in one piece if the flux is met within so many Newton steps,
PANELS = np.linspace(0, 1, 13)  # and else on these panels

# The pointwise maximum of a bracket.
WINDOW = 1.5  # the first interval about |G|, over the distance at which a linear law would peak
NARROWEST_WINDOW = 1e-6  # of |G|
LOOSENESS = (
    0.25  # an interval is settled if its bound exceeds the best value by this share of the gain
)
ROUGH_BARS = 5  # a bar's integrals may be so many times less accurate than the energy bound's
MOST_PIECES = 1000  # new ones in the integral of the maxima, which is dear
MOST_ROUNDS = 40
MOST_INTERVALS = 12  # for each point, on average

LEEWAY_TRIALS = 16.0 ** np.arange(4)  # shrink the added leeway, if it exceeds a bounded flux
