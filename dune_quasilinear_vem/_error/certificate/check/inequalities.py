"""The constants of Poincaré's and the trace inequality on each straight triangle T.

With the diameter h, a mean-free w, and ds from 0 to 1 along a side:

    ‖w‖ ≤ poincare·‖∇w‖                   ∫|w| ≤ l1_poincare·∫|∇w|
    (∫ w² ds)^½ ≤ trace·‖∇w‖              ∫|w| ds ≤ l1_trace·∫|∇w|

On a convex set the first two are h/π and h/2. The others follow from the divergence theorem for
w²(x − Q) and |w|(x − Q), with Q the opposite corner, since div(x − Q) = 2.

Where μ vanishes on an axis, the mean, the gradient and the side all carry the weight r/max r. That
weight is concave, so h/π and h/2 hold for weighted norms, and div(r(x − Q)) ≤ 3r. The source is
not weighted, which takes Hardy's inequality. Let P be the corner farthest from the axis and λ its
barycentric coordinate, which is at most the weight. The field λ(x − P) has no normal component on
any side, the divergence 3λ − 1, and a length of at most λ(1 − λ)h. So with E = ‖√λ ∇w‖,

    ‖w‖² ≤ 3(h/π)²E² + 2·max(√λ(1 − λ))·hE‖w‖,      ∫|w| ≤ (3h/2 + h) ∫λ|∇w|.
"""

import numpy as np

from dune_quasilinear_vem._error.certificate.check.problem import ProblemOnTriangles

_PEAK = 2 / 27**0.5  # of √λ(1 − λ)
_HARDY = _PEAK + np.sqrt(_PEAK**2 + 3 / np.pi**2)  # the root of the quadratic inequality


class Inequalities:
    """By triangle. `flow_density` is by side: the largest of a unit flow's, over the weight."""

    def __init__(self, problem: ProblemOnTriangles) -> None:
        h, area = problem.triangles.diameters, problem.triangles.areas
        at_axis = problem.law.vanishes_on_axis
        divergence = np.where(at_axis, 3, 2)
        self.poincare = h * np.where(at_axis, _HARDY, 1 / np.pi)
        self.trace = h * np.sqrt((divergence / np.pi**2 + 2 / np.pi) / (2 * area))
        self.l1_poincare = h * np.where(at_axis, 3 / 2 + 1, 1 / 2)
        self.l1_trace = h * (divergence / 2 + 1) / (2 * area)
        # A flow is spread evenly over its side, or like the weight if the side ends on the axis.
        start = problem.law.axis_weight.ravel()
        end = np.roll(problem.law.axis_weight, -1, axis=1).ravel()
        least = np.minimum(start, end)
        denominator = np.where(least > 0, least, (start + end) / 2)
        self.flow_density = np.divide(
            1, denominator, out=np.zeros(len(least)), where=denominator > 0
        )
