"""What the problem and each of its adjoints share on one mesh."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._base.errors import ConvergenceError
from dune_quasilinear_vem._error.certificate.check.problem import ProblemOnTriangles
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud, plain_clouds
from dune_quasilinear_vem._error.certificate.polynomials.covers import Cover
from dune_quasilinear_vem._error.certificate.polynomials.integration import RAISED
from dune_quasilinear_vem._error.certificate.polynomials.reference import (
    CONSTANT_MODE,
    Reference,
    rule,
)
from dune_quasilinear_vem._error.certificate.polynomials.triangles import Triangles
from dune_quasilinear_vem._error.certificate.search.condensed import Condensed
from dune_quasilinear_vem._error.certificate.search.natural import Natural
from dune_quasilinear_vem._error.certificate.search.numbering import Unknowns
from dune_quasilinear_vem._error.certificate.search.tangent import Linearisation
from dune_quasilinear_vem._error.certificate.search.two_level import SingularError
from dune_quasilinear_vem._solver.discrete.floating import part_means
from dune_quasilinear_vem._solver.solution import DiscreteSolution
from dune_quasilinear_vem._space.shapes import monomial_count

_KEPT_POINTS = 2_000_000  # beyond this, clouds are made anew for each pass
_MANY_TRIANGLES = 200_000  # beyond this, v and σ are found by iteration, and no system is kept
_EVENING = 1e-6  # of a triangle's largest tangent, added to all of it if a system is singular
_TINY = 1e-30  # of the typical gradient: stands for zero


class Projected(NamedTuple):
    """A source's moments by triangle, and the squared norm of what they leave out."""

    moments: Reals
    rest: Reals


class Setting:
    """The problem on the triangles, with both kinds of linear system."""

    def __init__(self, solution: DiscreteSolution) -> None:
        self.discrete = discrete = solution.discrete
        space, typical = discrete.space, solution.typical_gradient
        self.triangles = Triangles(space.cells, space.triangles, space.shape, space.order + 1)
        self.reference, self.unknowns = self.triangles.reference, Unknowns(self.triangles, discrete)
        self.problem = ProblemOnTriangles(discrete.data, self.triangles, typical or 1)
        self.natural = Natural(self.problem, self.problem.data_degree + RAISED)
        self.law = Linearisation(discrete.law, self.problem, _TINY * (typical or 1e-30))
        self.is_large = len(self.triangles) > _MANY_TRIANGLES
        self._clouds: dict[int, list[Cloud]] = {}

    def clouds(self, degree: int | None = None) -> Iterable[Cloud]:
        """Return the rule for a solve of this degree, or of v's, with the triangles in their order.

        The solves only improve v and σ, so their rules need not be exact.
        """
        degree = 2 * (degree or self.reference.degree)
        if len(self.triangles) * len(rule(degree)[0]) > _KEPT_POINTS:
            return plain_clouds(self.triangles, degree)
        if degree not in self._clouds:
            self._clouds[degree] = list(plain_clouds(self.triangles, degree))
        return self._clouds[degree]

    def projected(
        self, cover: Cover, values_on: Callable[[Cloud], Reals], degree: int
    ) -> Projected:
        """Project a function onto polynomials."""
        count = len(self.triangles)
        moments, rest, waiting = np.zeros((count, monomial_count(degree))), np.zeros(count), []

        def left_out(cloud: Cloud, values: Reals) -> Reals:
            return cloud.integrate((values - cloud.density(moments)) ** 2 * cloud.stretch)

        for cloud in cover.clouds(
            self.problem.data_degree - RAISED, RAISED
        ):  # one of the check's rules
            values = values_on(cloud)
            if cloud.is_whole:
                moments[cloud.index] = cloud.moments(values, degree)
                rest[cloud.index] = left_out(cloud, values)
            else:  # a triangle's projection is known only once all its pieces are in
                np.add.at(moments, cloud.index, cloud.moments(values, degree))
                waiting.append((cloud, values))
        for cloud, values in waiting:
            np.add.at(rest, cloud.index, left_out(cloud, values))
        return Projected(moments, rest)

    def source(
        self, cover: Cover, values_on: Callable[[Cloud], Reals], inflow: Reals, degree: int
    ) -> Projected:
        """Project a source. On a floating part, its mean makes way for a balance with `inflow`."""
        (moments, rest), floating = self.projected(cover, values_on, degree), self.unknowns.floating
        if floating.max() >= 0:
            clouds = plain_clouds(self.triangles, self.problem.data_degree)
            ones = np.concatenate([cloud.moments(np.ones(cloud.size), degree) for cloud in clouds])
            areas, integrals = ones[:, 0] / CONSTANT_MODE, moments[:, 0] / CONSTANT_MODE + inflow
            moments -= ones * part_means(floating, areas, integrals)[:, None]
        return Projected(moments, rest)

    def oscillation(self, source: Projected, degree: int) -> Reals:
        """Return h/π times the norm of what a projection of this degree leaves out, by triangle."""
        beyond = (source.moments[:, monomial_count(degree) :] ** 2).sum(axis=1)
        squares = source.rest + beyond / (2 * self.triangles.areas)
        return self.triangles.diameters / np.pi * np.sqrt(squares)

    def system(
        self,
        tangent_on: Callable[[Cloud], Reals],
        of_flux: Reference | None = None,
        *,
        is_reused: bool = False,
    ) -> Condensed:
        """Prepare to solve with the matrix of a continuous function's energy, or of a flux's."""
        reference, for_flux = of_flux or self.reference, of_flux is not None
        products = reference.products(2 * reference.degree, of_streams=for_flux)

        def blocks(evening: float) -> Iterator[Reals]:
            for cloud in self.clouds(reference.degree):
                tensor = tangent_on(cloud)
                if evening:
                    tensor = tensor + np.outer(
                        [evening, 0, evening],
                        cloud.spread(cloud.rows(tensor[0] + tensor[2]).max(axis=1)),
                    )
                if for_flux:  # a curl is a turned gradient, and A⁻¹ turned is A/det A
                    tensor = tensor / (tensor[0] * tensor[2] - tensor[1] ** 2)
                yield cloud.pulled_back(tensor) @ products

        masses = self.natural.masses(reference, of_multipliers=for_flux)
        outflows = reference.curls.reshape(reference.size - 1, -1) @ reference.outflows
        constraints = (
            outflows.reshape(-1, 3, reference.degree + 2)[:, :, : reference.degree]
            .reshape(len(outflows), -1)
            .T
        )
        hats = None
        if self.is_large and not is_reused:
            hats = self.unknowns.hats(reference.degree if for_flux else None)
        for evening in (0, _EVENING):
            with suppress(SingularError):
                if for_flux:
                    return Condensed(
                        self.unknowns.multipliers(reference.degree),
                        blocks(evening),
                        len(outflows),
                        masses,
                        constraints,
                        hats,
                    )
                return Condensed(
                    self.unknowns.continuous, blocks(evening), reference.inner, masses, hats=hats
                )
        raise ConvergenceError(
            "the certificate's linear system is singular: does mu span more than 15 decades?"
        )

    def tested(self, vectors_on: Callable[[Cloud], Reals], degree: int | None = None) -> Reals:
        """Integrate a vector field times the gradient of each mode, by triangle."""
        degree = degree or self.reference.degree
        return np.concatenate(
            [c.against_gradients(vectors_on(c), degree) for c in self.clouds(degree)]
        )

    def centred(self, unknowns: Reals) -> Reals:
        """Return a continuous function with zero mean on each floating part."""
        if self.unknowns.floating.max() < 0:
            return unknowns
        function = self.reference.modes(unknowns)
        areas, integrals = np.hstack(
            [c.integrate(np.array([np.ones(c.size), c.values(function)])) for c in self.clouds()]
        )
        moved = unknowns.copy()
        moved[:, self.reference.hats] -= part_means(self.unknowns.floating, areas, integrals)[
            :, None
        ]
        return moved
