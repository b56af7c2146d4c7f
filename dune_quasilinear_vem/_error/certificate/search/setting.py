"""What the problem and each of its adjoints share on one mesh."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals
from dune_quasilinear_vem._base.errors import ConvergenceError
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud, Cover, plain_clouds
from dune_quasilinear_vem._error.certificate.polynomials.reference import Reference, rule
from dune_quasilinear_vem._error.certificate.polynomials.triangles import Triangles
from dune_quasilinear_vem._error.certificate.search.condensed import Condensed, SingularError
from dune_quasilinear_vem._error.certificate.search.natural import Natural
from dune_quasilinear_vem._error.certificate.search.pointwise import Pointwise
from dune_quasilinear_vem._solver.discrete.floating import part_means
from dune_quasilinear_vem._solver.solution import DiscreteSolution
from dune_quasilinear_vem._space.shapes import monomial_count

_KEPT_POINTS = 2_000_000  # beyond this, clouds are made anew for each pass


def times(tensor: Reals, vector: Reals) -> Reals:
    """Apply a symmetric tensor (3, points) to a vector."""
    return tensor[:2] * vector[0] + tensor[1:] * vector[1]


def inverted(tensor: Reals) -> Reals:
    """Return the inverse of a symmetric tensor."""
    xx, xy, yy = tensor
    return np.array([yy, -xy, xx]) / (xx * yy - xy**2)


class Projected(NamedTuple):
    """A source's moments by triangle, and what they leave out."""

    moments: Reals
    rest: Reals  # its squared norm
    doubt: Reals  # how much of the source's integral may be wrong, where it stays rough


class Setting:
    """The triangles, the law and the boundary data, with both kinds of linear system."""

    def __init__(self, solution: DiscreteSolution) -> None:
        self.discrete = discrete = solution.discrete
        self.triangles = Triangles(discrete)
        self.reference = self.triangles.reference
        self.natural = Natural(self.triangles, discrete.data.claims)
        self.law = Pointwise(discrete.law, discrete.data.offset, 1e-20 * solution.smoothing)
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

    def source(
        self, cover: Cover, values_on: Callable[[Cloud], Reals], inflow: Reals, degree: int
    ) -> Projected:
        """Project a source. On a floating part, its mean makes way for a balance with `inflow`."""
        triangles = self.triangles
        moments, (rest, doubt) = (
            np.zeros((len(triangles), monomial_count(degree))),
            np.zeros((2, len(triangles))),
        )
        waiting = []
        for cloud in cover.clouds():
            values = values_on(cloud)
            if cloud.rough:
                np.add.at(
                    doubt,
                    cloud.index,
                    np.ptp(cloud.rows(values), axis=1) * cloud.rows(cloud.weights).sum(axis=1) / 2,
                )
            if cloud.is_whole:
                moments[cloud.index] = cloud.moments(values, degree)
                rest[cloud.index] = cloud.integrate(
                    (values - cloud.density(moments)) ** 2 * cloud.stretch
                )
            else:  # a triangle's projection is known only once all its pieces are in
                np.add.at(moments, cloud.index, cloud.moments(values, degree))
                waiting.append((cloud, values))
        for cloud, values in waiting:
            np.add.at(
                rest,
                cloud.index,
                cloud.integrate((values - cloud.density(moments)) ** 2 * cloud.stretch),
            )
        if triangles.floating.max() >= 0:
            ones = np.concatenate([c.moments(np.ones(c.size), degree) for c in self.clouds()])
            integrals = moments[:, 0] / np.sqrt(2) + inflow
            moments -= (
                ones * part_means(triangles.floating, ones[:, 0] / np.sqrt(2), integrals)[:, None]
            )
        return Projected(moments, rest, doubt)

    def oscillation(self, source: Projected, degree: int) -> Reals:
        """Return h/π times the norm of what a projection of this degree leaves out, by triangle."""
        squares, count = (
            source.moments**2 / (2 * self.triangles.areas[:, None]),
            monomial_count(degree),
        )
        rest = source.rest + squares[:, count:].sum(axis=1)
        rest[rest < 1e-24 * squares.sum(axis=1)] = 0  # a polynomial, to rounding
        return self.triangles.diameters / np.pi * np.sqrt(rest)

    def system(
        self, tangent_on: Callable[[Cloud], Reals], of_flux: Reference | None = None
    ) -> Condensed:
        """Factorise the matrix of a continuous function's energy, or of a flux's."""
        triangles, reference, for_flux = (
            self.triangles,
            of_flux or self.reference,
            of_flux is not None,
        )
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
        for evening in (0, 1e-6):
            with suppress(SingularError):
                if for_flux:
                    return Condensed(
                        triangles.multipliers(reference.degree),
                        blocks(evening),
                        len(outflows),
                        masses,
                        constraints,
                    )
                return Condensed(triangles.continuous, blocks(evening), reference.inner, masses)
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
        triangles, first = self.triangles, self.reference.inner
        if triangles.floating.max() < 0:
            return unknowns
        function = unknowns @ self.reference.shapes
        areas, integrals = np.hstack(
            [c.integrate(np.array([np.ones(c.size), c.values(function)])) for c in self.clouds()]
        )
        moved = unknowns.copy()
        moved[:, first : first + 3] -= part_means(triangles.floating, areas, integrals)[:, None]
        return moved
