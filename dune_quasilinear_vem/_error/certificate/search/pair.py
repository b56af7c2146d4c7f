"""Finds the continuous function v and the balanced flux σ of a solution, and has them checked."""

from functools import cached_property

import numpy as np

from dune_quasilinear_vem._base.arrays import EPS, Reals, length
from dune_quasilinear_vem._error.certificate.check import premises
from dune_quasilinear_vem._error.certificate.check.bound import Proof, load_of
from dune_quasilinear_vem._error.certificate.check.flux import Flux
from dune_quasilinear_vem._error.certificate.check.gap import gap_density
from dune_quasilinear_vem._error.certificate.check.network import Network
from dune_quasilinear_vem._error.certificate.check.potential import Potential
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud, Key
from dune_quasilinear_vem._error.certificate.polynomials.integration import RAISED
from dune_quasilinear_vem._error.certificate.polynomials.reference import reference_for
from dune_quasilinear_vem._error.certificate.polynomials.triangles import MOST_RAISED
from dune_quasilinear_vem._error.certificate.search.balance import Balanced, balanced, first_field
from dune_quasilinear_vem._error.certificate.search.condensed import Condensed
from dune_quasilinear_vem._error.certificate.search.essential import fitted_dirichlet
from dune_quasilinear_vem._error.certificate.search.potential import find_potential
from dune_quasilinear_vem._error.certificate.search.setting import Setting
from dune_quasilinear_vem._error.certificate.search.tangent import inverted, times
from dune_quasilinear_vem._formulas.limiting import Linearised
from dune_quasilinear_vem._solver.solution import DiscreteSolution
from dune_quasilinear_vem._space.shapes import monomial_count

# The degree of σ.
_FLUX_SHARE = 0.3  # of v's squared error, that σ's degree may cost
_WORTH_OF_OMEGA = 30  # ω enters the bound twice, and not in a sum of squares
_SLOWEST_DECAY = 0.25  # of the squared modes of ∇v, from one degree to the next
_NOISE = 1e-26  # of the squared modes
# Further steps for σ.
_FAR_FROM_LINEAR = 1.3  # the gap, over that of the linearised law
_MOST_STEPS, _MOST_TRIALS = 6, 3
_WORTHWHILE = 0.8  # a step that keeps more of the gap is the last
_STAND_IN = 3  # where no gradient gives the flux, aim at one so many times as long as ∇v
_SECANT_FLOOR = 0.1  # of the way from ∇v to H


class Pair:
    """`misfits` is twice the gap of the linearised law, and `stiffness` about its least slope."""

    def __init__(self, solution: DiscreteSolution) -> None:
        self.setting = setting = Setting(solution)
        problem, natural = setting.problem, setting.natural
        self.source = setting.source(
            problem.source_cover,
            lambda cloud: cloud.sampled(problem.source)[0],
            natural.integrate(natural.g),
            setting.triangles.widest.degree,
        )
        held = fitted_dirichlet(problem, setting.discrete.boundary)
        load = self.source.moments[:, : setting.reference.size]
        unknowns, self.floor, self._strongest, self.system = find_potential(
            setting, solution, held, load
        )
        self.v, self._key = Potential(problem, unknowns, problem.dirichlet), Key()
        self.reference = reference_for(self._flux_degree())

        self._wanted = natural.g - natural.alpha * natural.trace(unknowns)
        self.flux_system: Condensed | None = setting.system(self.tangent, self.reference)
        self.flux = self._first_flux(self.flux_system)
        if setting.is_large:
            self.flux_system = None
        self.misfits, self.stiffness = self._misfits()
        m = problem.law.least_slope
        self.network = Network(problem, np.where(m > 0, m, self.stiffness).clip(1e-150, 1e150))

    @cached_property
    def obstacle(self) -> str | None:
        """Why the check will have no bound to offer, if so."""
        if "proof" in vars(self):
            return self.proof.obstacle
        with np.errstate(all="ignore"):
            return premises.obstacle(self.v, self.network.balance(load_of(self.setting.problem)))

    @cached_property
    def proof(self) -> Proof:
        """If this shows that the law is far from linear between ∇v and H, σ is improved."""
        proof, law = self._checked(), self.setting.problem.law
        is_close = proof.gaps.sum() <= _FAR_FROM_LINEAR * self.misfits.sum() / 2 + self.noise**2
        if is_close or law.is_linear.all() or law.falls or not self._improve(proof):
            return proof
        return self._checked()

    def _checked(self) -> Proof:
        sigma = Flux(self.setting.problem, *self.flux)
        return Proof(self.network, self.v, sigma, float(np.sqrt(self.misfits.sum())) + self.noise)

    @property
    def noises(self) -> Reals:
        """About the energy error that rounding the unknowns of v causes, by triangle."""
        triangles, modes = self.setting.triangles, np.abs(self.v.modes)
        sizes = modes[:, 0] + 8 * triangles.reference.degree**2 * modes[:, 1:].max(axis=1)
        return 4 * EPS * sizes * np.sqrt(self.stiffness / triangles.areas) * triangles.diameters

    @property
    def noise(self) -> float:
        return float(np.linalg.norm(self.noises))

    @cached_property
    def shares(self) -> Reals:
        """Each triangle's part of the squared bound. An infinite one goes by the linearised law."""
        gaps, omegas = self.proof.gaps, self.proof.residual.squares
        stand_in = self.misfits + self.misfits.mean()
        return _shares(*(np.where(np.isfinite(own), own, stand_in) for own in (2 * gaps, omegas)))

    def expected_shares(self) -> Reals:
        """Return about the same, from what the search knows."""
        omegas = self.setting.oscillation(self.source, self.reference.degree) ** 2
        return _shares(self.misfits, omegas / self.network.conductance)

    def linearised(self, cloud: Cloud) -> Linearised:
        """Return the law at the gradient of v's polynomial part, without its overshoots."""

        def compute(cloud: Cloud) -> Linearised:
            law = self.setting.law
            gradient = law.believed(cloud, cloud.gradient(self.v.modes), self._strongest)
            tangent = law.tangent(cloud, gradient, cloud.spread(self.floor[cloud.index]))
            flux = self.setting.problem.less_fixed(cloud, np.nan_to_num(law.flux(cloud, gradient)))
            return Linearised(gradient, flux, tangent)

        return cloud.remembered(self._key, compute)

    def tangent(self, cloud: Cloud) -> Reals:
        """Return the tangent at ∇v."""
        return self.linearised(cloud).tangent

    def _flux_degree(self) -> int:
        """Return the least degree at which σ can be about as accurate as v.

        A nonlinear law can make the flux much less smooth than the gradient. Its modes show that,
        beside those of the gradient, extrapolated by one degree.
        """
        degree = self.setting.reference.degree
        mu, of_gradient, of_flux = self._spectra()
        lower, top = of_gradient[degree - 2 : degree]
        error = mu @ (top * np.minimum(top / (lower + 1e-300), _SLOWEST_DECAY))
        tails = of_flux[degree:] @ (1 / mu)
        for raised in range(MOST_RAISED):
            omega = self.setting.oscillation(self.source, degree + raised) ** 2 @ (1 / mu)
            if tails[raised:].sum() + _WORTH_OF_OMEGA * omega <= _FLUX_SHARE * error + _NOISE * (
                mu @ lower
            ):
                return degree + raised
        return degree + MOST_RAISED

    def _spectra(self) -> tuple[Reals, Reals, Reals]:
        """Return the mean μ, and the squared modes (degrees, triangles) of ∇v and of the flux."""
        setting, degree = self.setting, self.setting.reference.degree
        first = monomial_count(np.arange(-1, degree + MOST_RAISED - 1))  # mode of each degree
        spectra, mu = [], []
        for cloud in setting.clouds(degree + 1):
            gradient = setting.law.believed(cloud, cloud.gradient(self.v.modes), self._strongest)
            flux = np.nan_to_num(setting.law.flux(cloud, gradient))
            seen = setting.problem.less_offset(cloud, gradient)
            work, square = cloud.integrate(np.array([flux * seen, seen**2])).sum(axis=1)
            mu.append((work + 1e-200) / (square + 1e-200))
            modes = cloud.moments(np.array([gradient, flux]) / cloud.stretch, len(first) - 1) ** 2
            areas = setting.triangles.areas[cloud.index, None]
            spectra.append(np.add.reduceat(modes.sum(axis=1), first, axis=-1) / (2 * areas))
        of_gradient, of_flux = np.concatenate(spectra, axis=1)
        return np.concatenate(mu), of_gradient.T, of_flux.T

    def _first_flux(self, system: Condensed) -> Balanced:
        """Return the balanced flux that is nearest to the law's, in the norm of the tangent."""
        field = first_field(self.setting, self.reference, self.source.moments, self._wanted)

        def misfit(cloud: Cloud) -> Reals:
            law = self.linearised(cloud)
            return times(inverted(law.tangent), cloud.flux(field) - law.flux)

        return balanced(self.setting, system, field, self._wanted, misfit)

    def _misfits(self) -> tuple[Reals, Reals]:
        squares, stiffness = [], []
        for cloud in self.setting.clouds(self.reference.degree):
            law = self.linearised(cloud)
            misfit, compliance = cloud.flux(self.flux.field) - law.flux, inverted(law.tangent)
            squares.append(cloud.integrate((misfit * times(compliance, misfit)).sum(axis=0)))
            stiffness.append(cloud.integrate(1 / (compliance[0] + compliance[2])))
        on_sides = self.setting.natural.slack_energy(self.flux.multipliers)
        return np.concatenate(squares) + on_sides, np.concatenate(
            stiffness
        ) / self.setting.triangles.areas

    def _improve(self, proof: Proof) -> bool:
        """Take steps with the secant of the law between ∇v and H. Tell whether any of them paid."""
        first, gaps = self.flux, self._gaps(proof, self.flux)
        for _ in range(_MOST_STEPS):
            if gaps.sum() <= _FAR_FROM_LINEAR * self.misfits.sum() / 2:
                break
            before, new = gaps, self._secant_step()
            for _ in range(_MOST_TRIALS):
                trial = self._gaps(proof, new)
                if trial.sum() < gaps.sum() or np.isinf(trial).sum() < np.isinf(gaps).sum():
                    self.flux, gaps = new, trial
                    self.misfits = self._misfits()[0]
                    break
                new = Balanced(*((a + 2 * b) / 3 for a, b in zip(new, self.flux, strict=True)))
            if gaps is before or gaps.sum() > _WORTHWHILE * before.sum():
                break
        return self.flux is not first

    def _gaps(self, proof: Proof, flux: Balanced) -> Reals:
        """Return the gap by triangle, on the check's finer rule."""
        problem, gaps = (
            self.setting.problem,
            self.setting.natural.slack_energy(flux.multipliers) / 2,
        )
        with np.errstate(all="ignore"):
            for cloud in proof.cover.clouds(proof.gap_degree, RAISED):
                gradient = problem.less_offset(cloud, self.v(cloud).gradient)
                sigma = problem.plus_fixed(cloud, cloud.flux(flux.field))
                density = gap_density(problem.law, cloud, gradient, sigma, np.zeros(cloud.size))
                np.add.at(gaps, cloud.index, cloud.integrate(density))
        return gaps

    def _secant_step(self) -> Balanced:
        setting, key = self.setting, Key()

        def secant(cloud: Cloud) -> tuple[Reals, Reals]:
            whole = self.linearised(cloud).gradient
            sigma = setting.problem.plus_fixed(cloud, cloud.flux(self.flux.field))
            gradient = setting.problem.less_offset(cloud, whole)
            target = setting.problem.law.gradient_for(cloud, sigma, gradient)
            stand_in = _STAND_IN * length(gradient) * sigma / np.maximum(length(sigma), 1e-300)
            way = np.where(np.isfinite(target).all(axis=0), target, stand_in) - gradient
            floor = cloud.spread(self.floor[cloud.index]) + _SECANT_FLOOR * length(way)
            return setting.law.tangent(cloud, whole + way, floor), way

        self.flux_system = None
        system = setting.system(lambda cloud: cloud.remembered(key, secant)[0], self.reference)
        return balanced(
            setting,
            system,
            self.flux.field,
            self._wanted,
            lambda cloud: cloud.remembered(key, secant)[1],
        )


def _shares(twice_gaps: Reals, omegas: Reals) -> Reals:
    weight = min(np.sqrt(twice_gaps.sum()) / np.sqrt(omegas.sum() + 1e-300), _WORTH_OF_OMEGA)
    return twice_gaps + 2 * (2 + weight) * omegas
