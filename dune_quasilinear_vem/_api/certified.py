"""A solution with a bound of its error."""

from functools import cached_property

from dune_quasilinear_vem._api.quantities import AnyQuantity, quantity_on
from dune_quasilinear_vem._api.solution import Solution
from dune_quasilinear_vem._api.wrapping import unwrap, wrap
from dune_quasilinear_vem._base.arrays import Reals, frozen
from dune_quasilinear_vem._error.certificate.bars import Bars
from dune_quasilinear_vem._error.certificate.certificate import Certificate
from dune_quasilinear_vem._error.quantities import Measurement


class Certified(Solution):
    """What `certify` returns: the continuous function v, with the balanced flux σ."""

    _inner: Certificate

    def __repr__(self) -> str:
        return f"<Certified: {self.n_dofs} unknowns, relative bound {self.relative_bound:.2e}>"

    @cached_property
    def original(self) -> Solution:
        """The virtual element solution that v was made from."""
        return wrap(Solution, self._inner.estimate)

    @property
    def bound(self) -> float:
        """An upper bound of v's energy error √(2 (J(v) − J(u))), or infinity."""
        return self._inner.verdict.bound

    @property
    def relative_bound(self) -> float:
        """The bound over √(∫σ·∇v)."""
        return self._inner.verdict.relative_bound

    @property
    def gaps(self) -> Reals:
        """The gap on each polygon."""
        return frozen(self._inner.verdict.gaps)

    @property
    def energy(self) -> tuple[float, float]:
        """A lower and an upper bound of the exact solution's energy."""
        return self._inner.energy

    @property
    def gradient_bound(self) -> float | None:
        """An upper bound of ‖∇u − ∇v‖, if the law has a least slope m > 0."""
        bounds = self._inner.gradient_bounds
        return None if bounds is None else bounds[0]

    @property
    def original_error(self) -> tuple[float, float] | None:
        """A lower and an upper bound of ‖∇u − Π₁u_h‖, if the law has a least slope m > 0."""
        bounds = self._inner.gradient_bounds
        return None if bounds is None else bounds[1]

    @property
    def guaranteed(self) -> bool:
        """Whether each premise of the bound's theorem was established."""
        return not self.caveats

    @property
    def caveats(self) -> tuple[str, ...]:
        """What is only estimated, or why there is no bound."""
        return self._inner.verdict.caveats

    @cached_property
    def _bars(self) -> Bars:
        return Bars(self._inner.pair)

    def measure(self, quantity: AnyQuantity) -> Measurement:
        """Return a quantity's value, with its error bar."""
        checked = quantity_on(self._inner.solution.discrete.data, quantity, "the quantity")
        return self._inner.vetted(self._bars(self._bars.solve(checked)).measurement)


def certify(solution: Solution) -> Certified:
    """Return a more accurate, continuous solution, with a guaranteed bound of its error."""
    inner = unwrap(Solution, solution, "certify's argument")
    if isinstance(solution, Certified):
        return solution
    return wrap(
        Certified, Certificate.checked(inner.estimate), original=solution, mesh=solution.mesh
    )
