"""The checked options of a solve."""

from dataclasses import dataclass

from dune_quasilinear_vem._base.errors import InputError, number, whole_number
from dune_quasilinear_vem._space.quadrature import MAX_DEGREE, rule_degree

MAX_ORDER = MAX_DEGREE // 2
MAX_ITERATIONS = 200


def checked_order(order: int) -> int:
    """Return the order if dune-vem can do it."""
    order = whole_number("order", order)
    if order > MAX_ORDER:
        raise InputError(
            f"order must be at most {MAX_ORDER}: dune-fem's quadrature on triangles stops at "
            f"degree {MAX_DEGREE}, and order {order} needs {2 * order}"
        )
    return order


@dataclass(frozen=True)
class Options:
    """The arguments that `solve` and `adapt` share."""

    order: int
    stabilisation: str | float
    quadrature_degree: int
    assembly: str
    max_iterations: int

    @classmethod
    def checked(
        cls,
        order: int,
        stabilisation: str | float,
        quadrature_degree: int | None,
        assembly: str,
        max_iterations: int,
    ) -> "Options":
        """Check a user's values, and fill in the default degree."""
        order = checked_order(order)
        if not isinstance(stabilisation, str):
            stabilisation = number("stabilisation", stabilisation, above=0)
        elif stabilisation not in ("weighted", "linear"):
            raise InputError(
                f'stabilisation must be "weighted", "linear" or a number, not {stabilisation!r:.40}'
            )
        if quadrature_degree is None:
            # The squared element residual has degree 4ℓ − 4.
            quadrature_degree = min(max(2 * order + 2, 4 * order - 4), MAX_DEGREE)
        degree = whole_number("quadrature_degree", quadrature_degree, least=2 * order)
        if degree > MAX_DEGREE:
            raise InputError(f"quadrature_degree must be at most {MAX_DEGREE}, dune-fem's highest")
        if assembly not in ("batched", "scheme"):
            raise InputError(f'assembly must be "batched" or "scheme", not {assembly!r:.40}')
        limit = whole_number("max_iterations", max_iterations)
        return cls(order, stabilisation, degree, assembly, limit)

    @property
    def rule_degree(self) -> int:
        return rule_degree(self.quadrature_degree)

    @property
    def edge_points(self) -> int:
        """Gauss points on an edge. The squared jump has degree 4ℓ − 2."""
        return max(2 * self.order, self.quadrature_degree // 2 + 1)
