"""The UFL symbols in which the method is written. The machinery gives them values."""

from itertools import count

import ufl
from ufl.finiteelement import FiniteElement
from ufl.pullback import identity_pullback
from ufl.sobolevspace import H1


def _element(shape: tuple[int, ...], degree: int) -> FiniteElement:
    return FiniteElement("Lagrange", ufl.triangle, degree, shape, identity_pullback, H1)


plane = ufl.Mesh(_element((2,), 1))
_numbers = count()


class _Field(ufl.Coefficient):  # type: ignore[misc]
    def evaluate(self, *_: object) -> float:
        """Refuse `float(t)`, as in `math.exp(t)`. UFL's own attempt recurses without end."""
        raise TypeError("a symbol has no value")


def _field(*shape: int) -> ufl.Coefficient:
    # The degree only keeps UFL from dropping derivatives.
    return _Field(ufl.FunctionSpace(plane, _element(shape, 6)), next(_numbers))


def _constant() -> ufl.Constant:
    return ufl.Constant(plane, count=next(_numbers))


x = ufl.SpatialCoordinate(plane)
t = _field()  # the second argument of μ

u = _field()  # Π₀u_h in a polygon, and u_h itself on an edge
G = _field(2)  # Π₁u_h
f = _field()
mu_h = _field()  # P_ℓ μ(x, |G|)
f_h = _field()  # P_ℓ f
flux_h = _field(2)  # P_{ℓ−1} μ(x, |G|) G

h = _constant()  # the diameter of a polygon, or the length of an edge
n = _field(2)  # the outward unit normal
alpha = _field()  # α and g of the condition μ∇u·n + αu = g
g = _field()
flux_jump = _field()  # [[μ_h G]]
defect_jump = _field()  # [[(μ − μ_h) G]]

weight = _constant()  # w_E
remainder = _constant()  # |dofs((I − Π₀)u_h)|²
smoothing = _constant()  # ε in √(|G|² + ε²), which stands for |G|

# The certificate. There u and G are the continuous function v and its gradient.
phi = _field()  # φ(x, |G|)
sigma = _field(2)  # the balanced flux
rise = _field()  # the integral of μ(x, s) s − |σ|, from s = |H| to |G|
slack = _field()  # on a Robin edge, what u would need to gain for σ to meet the condition
mu = _field()  # of a linear law
leeway = _field()  # δ: a flux that balances the data exactly lies this near to σ
grad_z = _field(2)  # of the adjoint solution
tau = _field(2)  # the adjoint's balanced flux
adjoint_slack = _field()
s = _field()  # the positive number in a quantity's bracket
p = _field(2)  # a candidate for the true gradient
flux_at_p = _field(2)
C = _field(2, 2)  # half the second derivative of a quantity's integrand by G
fixed_flux = _field(2)  # k in the flux μG − k
grad_cutoff = _field(2)  # of a function that is 1 on a body, and 0 on all that it must not touch
