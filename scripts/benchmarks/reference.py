"""The value that both solvers' flow rates are compared with."""

# ∫u for `carreau(1e4, 1, 100, 0.2)` and f = 300 on the L-shape, to ± 2e-10.
FLOW_RATE = 0.0130267012
