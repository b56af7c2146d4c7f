"""How a part of a model has moved from where it is drawn."""

from typing import Any, NamedTuple

from ufl_models._magnetics import Vector
from ufl_models._symbols import x


def times(factor: complex, vector: Vector) -> Vector:
    """Multiply a pair of expressions as a complex number."""
    first, second = vector
    return factor.real * first - factor.imag * second, factor.imag * first + factor.real * second


class Motion(NamedTuple):
    """z → factor·z + shift, after a mirroring in y if there is one. A is multiplied by `sign`."""

    factor: complex = 1
    shift: complex = 0
    mirrors: bool = False
    sign: int = 1

    def __call__(self, point: Any) -> Any:
        return self.factor * (point.conjugate() if self.mirrors else point) + self.shift

    def then(self, later: "Motion") -> "Motion":
        """Return both motions as one."""
        factor = later._replace(shift=0)(self.factor)
        return Motion(
            factor, later(self.shift), self.mirrors != later.mirrors, self.sign * later.sign
        )

    def drawn(self, unit: float) -> Vector:
        """Return where the point x was drawn, in the model's own unit of length."""
        moved = x[0] - self.shift.real, x[1] - self.shift.imag
        first, second = times(1 / (self.factor * unit), moved)
        return first, -second if self.mirrors else second

    def field(self, vector: Vector) -> Vector:
        """Return the image of a direction of B, which a mirror turns round."""
        first, second = vector
        turn = self.sign * self.factor / abs(self.factor)
        return times(turn, (-first if self.mirrors else first, second))
