"""What both solvers are given, and the values that they are compared with."""

from typing import NamedTuple

# ∫u for `carreau(1e4, 1, 100, 0.2)` and f = 300 on the L-shape, to ± 2e-10.
FLOW_RATE = 0.0130267012


class Ring(NamedTuple):
    """A wire in an iron ring with ν/ν₀ = least + (1 − least)·B¹²/(B¹² + knee)."""

    radii: tuple[float, ...] = (0.06, 0.03, 0.02, 0.008)  # of the air, the iron twice, the wire
    gap: float = 0.002
    current: float = 2000
    least: float = 2e-4
    knee: float = 2e4
    flux_density: float = 0.94160593  # the mean in the gap


RING = Ring()
