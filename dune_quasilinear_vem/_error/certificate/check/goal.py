"""A quantity on the triangles, as the data of its adjoint problem."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import ufl

from dune_quasilinear_vem._base.arrays import Indices, Mask, Reals, length
from dune_quasilinear_vem._error.certificate.check.maximum import RadialPart
from dune_quasilinear_vem._error.certificate.check.network import Load
from dune_quasilinear_vem._error.certificate.check.potential import Potential
from dune_quasilinear_vem._error.certificate.check.terms import ZERO, linearised, terms_of
from dune_quasilinear_vem._error.certificate.polynomials.clouds import Cloud, Datum
from dune_quasilinear_vem._error.certificate.polynomials.radial import Radial
from dune_quasilinear_vem._error.certificate.polynomials.triangles import Triangles
from dune_quasilinear_vem._error.cutoff import Surroundings
from dune_quasilinear_vem._error.quantities import Integrand, Outflow, Quantity
from dune_quasilinear_vem._formulas.curves import Curves
from dune_quasilinear_vem._formulas.formula import formula_of
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling
from dune_quasilinear_vem._solver.discrete.placed import Placed
from ufl_models._structure import ONE, coefficients_in, depends_on
from ufl_models._symbols import t, x


@lru_cache(maxsize=1024)
def _shapes(*expressions: Any) -> tuple[Any, ...]:
    return *expressions, *(
        part for whole in expressions for part in coefficients_in(ufl.as_ufl(whole))
    )


def _by_polygon(mesh: Tiling, quantity: Integrand, inside: Mask) -> tuple[list[Any], Indices]:
    """Return the sums of q and its pieces that occur, and each polygon's."""
    integrands, which = [ZERO, quantity.q], inside.astype(np.int64)
    for piece in quantity.pieces:
        own = mesh.region(piece.where)
        before, position = np.unique(which[own[inside[own]]], return_inverse=True)
        which[own[inside[own]]] = len(integrands) + position
        integrands += [integrands[k] + piece.q for k in before]
    return integrands, which


def _linear(triangles: Triangles, at_vertices: Reals) -> Reals:
    """Return the modes of the continuous function that is linear on each straight triangle."""
    reference = triangles.reference
    at_corners = at_vertices[triangles.vertex]
    return (at_corners - at_corners[:, :1]) @ reference.shapes[reference.hats, :3]


class Coefficients(NamedTuple):
    """At a cloud's points."""

    by_gradient: Reals
    quadratic: Reals  # the entries 00, 01 and 11
    radial_weight: Reals


class Goal:
    """`counted` marks the sides whose outflow counts.

    There z is −1, or steps by it across a seam.
    """

    def __init__(self, data: Placed, quantity: Quantity, v: Potential) -> None:
        self.v, self.problem = v, v.problem
        problem, triangles = self.problem, self.problem.triangles
        self.counted = np.zeros(len(problem.partner), dtype=bool)
        if isinstance(quantity, Outflow):
            self.counted[triangles.sides_of(data.mesh.boundary(quantity.where))] = True
        self.dirichlet = [
            (ufl.as_ufl(value), np.flatnonzero(problem.is_dirichlet & own))
            for value, own in ((-1, self.counted), (0, ~self.counted))
            if (problem.is_dirichlet & own).any()
        ]
        self.steps = problem.is_seam * (problem.sign * self.counted[problem.partner] - self.counted)

        self._place_integrand(data, quantity)
        terms = self.terms
        self.integrand = self.datum([(own.q,) for own in terms], "the integrand")
        self.profile = self._profile()
        self._source = self.datum([(own.by_value,) for own in terms])
        self.coefficients = self.datum(
            [
                (*own.by_gradient, *own.quadratic, own.radial.weight if own.radial else ZERO)
                for own in terms
            ]
        )
        self.load = Load(
            problem.law.uncut.resolving(self._source),
            lambda cloud: np.nan_to_num(cloud.data(self._source)[0]),
            # Through a Robin side the flux is g − αu.
            lambda robin, cloud: -robin[0] * cloud.spread(self.counted[cloud.owners]),
        )

    def _place_integrand(self, data: Placed, quantity: Quantity) -> None:
        """Find the regions in which the integrand, the law and the offset are each one formula."""
        law, polygon = self.problem.law, self.problem.triangles.polygon
        if not isinstance(quantity, Integrand):
            quantity = Integrand(None, ZERO, ONE, is_mean=False)
        inside = np.zeros(len(data.mesh.cells), dtype=bool)
        inside[data.mesh.region(quantity.where)] = True
        self.weight: Datum | None = None
        if quantity.is_mean:
            formulas = [formula_of(ZERO), formula_of(quantity.weight)]
            self.weight = Datum(None, formulas, formulas, inside.astype(np.int64))
        self._cutoff: Reals | None = None
        if quantity.cutoff:
            surroundings = Surroundings(data, quantity.cutoff)
            self._cutoff = _linear(self.problem.triangles, surroundings.values())
            inside &= surroundings.is_free
        self.energy: Reals = (quantity.energy * inside)[polygon]
        has_offset = np.zeros(len(inside), dtype=bool)
        if offset := data.offset:
            is_given = [not all(part == 0 for part in g) for g in offset.expressions]
            has_offset = np.array(is_given)[offset.index]
        integrands, which = _by_polygon(data.mesh, quantity, inside)
        keys = (which * len(law.factors) + data.law.index) * 2 + has_offset
        _, first, self._index = np.unique(keys, return_index=True, return_inverse=True)
        self.region: Indices = self._index[polygon]
        self.laws = data.law.index[first]
        self.terms = [
            terms_of(quantity.weight, integrands[which[k]], law.factors[own], bool(has_offset[k]))
            for k, own in zip(first, self.laws, strict=True)
        ]
        self._radial = {}
        for number, own in enumerate(self.terms):
            if own.radial:
                _, scale, rest = own.radial
                where = (
                    scale,
                    law.uncut,
                    np.flatnonzero(self.region == number),
                    law.typical_gradient,
                )
                growth = Radial(rest / (law.factors[self.laws[number]].flux * t), *where)
                if growth.slopes.levels_off:
                    self._radial[number] = Radial(rest, *where), growth
                else:
                    self.terms[number] = linearised(own.whole, "the quantity outgrows the energy")

    def datum(self, expressions: list[tuple[Any, ...]], name: str | None = None) -> Datum:
        """Return functions of x, v and ∇v, by region."""
        v, cutoff = self.v, self._cutoff

        def inputs(cloud: Cloud) -> dict[str, Reals]:
            found = dict(zip(("u", "G"), v(cloud), strict=True))
            return found if cutoff is None else found | {"grad_cutoff": cloud.gradient(cutoff)}

        values = [formula_of(*parts) for parts in expressions]
        shapes = [formula_of(*_shapes(*parts)) for parts in expressions]
        needs_v = any(formula.needs - {"x"} for formula in values)
        follows = name is not None and not all(own.is_polynomial for own in self.terms)
        return Datum(name, values, shapes, self._index, inputs if needs_v else None, follows)

    def _profile(self) -> Datum | None:
        """Return the radial parts at v, without their weights."""
        if not self._radial:
            return None
        v, region, radials = self.v, self.region, {k: q for k, (q, _) in self._radial.items()}

        def inputs(cloud: Cloud) -> dict[str, Reals]:
            lengths = length(v(cloud).gradient)
            for number, points in cloud.groups(region):
                if radial := radials.get(number):
                    scaled = lengths[points] * radial.scale(cloud, points)
                    lengths[points] = np.maximum(scaled, radial.slopes.shortest)
            return {"t": lengths}

        formulas = [formula_of(own.radial.rest if own.radial else ZERO) for own in self.terms]
        enclosures: Any = [
            radials[k].enclosure if k in radials else None for k in range(len(formulas))
        ]
        return Datum("the integrand", formulas, formulas, self._index, inputs, True, enclosures)

    def value_at(self, cloud: Cloud) -> Reals:
        """Return q at v."""
        (q,) = cloud.data(self.integrand)
        if self.energy.any():
            phi = self.problem.law.energy(cloud, length(self._seen(cloud)))
            q = q + cloud.spread(self.energy[cloud.index]) * phi
        if self.profile is None:
            return q
        return q + self.coefficients_at(cloud).radial_weight * cloud.data(self.profile)[0]

    def coefficients_at(self, cloud: Cloud) -> Coefficients:
        """Return the coefficients. One without a value, like the slope of |∇u| at 0, is zero."""
        if cloud.extremes:
            return self._coefficients(cloud)
        return cloud.remembered(self, self._coefficients)

    def _coefficients(self, cloud: Cloud) -> Coefficients:
        values = cloud.data(self.coefficients)
        if np.isnan(values).any():
            values = np.where(np.isnan(values), 0, values)
        by_gradient, quadratic, (weight,) = np.split(values, [2, 5])
        if self.energy.any():
            by_gradient = by_gradient + self.pull_of_energy(cloud)
        return Coefficients(by_gradient, quadratic, weight)

    def _seen(self, cloud: Cloud) -> Reals:
        return self.problem.less_offset(cloud, self.v(cloud).gradient)

    def pull_of_energy(self, cloud: Cloud) -> Any:
        """Return the derivative of q's part in φ by the gradient."""
        if not self.energy.any():
            return 0.0
        flux = self.problem.law.flux(cloud, self._seen(cloud))
        return cloud.spread(self.energy[cloud.index]) * flux

    def radial_part(
        self, cloud: Cloud, number: int, points: Any, weight: Reals
    ) -> RadialPart | None:
        """Return one region's part in |∇u|, with this weight."""
        if number not in self._radial:
            return None
        q, growth = self._radial[number]
        height = weight * q.scale(cloud, points) ** 2 / self.problem.law.weight(cloud)[points]
        return RadialPart(
            q.curves(Curves, cloud, points, weight), growth.curves(Curves, cloud, points, height)
        )

    @property
    def is_linear(self) -> bool:
        """Whether the bracket sees only the linear part."""
        return not self.energy.any() and all(
            not own.radial and all(part == 0 for part in own.quadratic) for own in self.terms
        )

    @property
    def caveats(self) -> list[str]:
        """Of the integrand's kind."""
        reasons = [own.caveat for own in self.terms if own.caveat]
        return [f"{reason}, so what linearising it leaves out is estimated" for reason in reasons]

    def has_rough_radial_part(self, rough_triangles: Indices) -> bool:
        """Tell whether x is left in a part in |∇u| on any of these.

        Its weight's range is not its own.
        """
        radial = (self.terms[number].radial for number in np.unique(self.region[rough_triangles]))
        return any(part and depends_on(part.scale * part.rest, x) for part in radial)

    def is_unbounded_on_axis(self) -> bool:
        """Tell whether functions of finite energy can make the quantity as large as they like.

        Its coefficients must be bounded there, and where μ is r, those of ∇u must vanish.
        """
        law, axis = self.problem.law, self.problem.law.axis
        by_gradient = axis.order(lambda cloud: self.coefficients_at(cloud).by_gradient)
        others = axis.order(
            lambda cloud: np.array([self.load.source(cloud), self.value_at(cloud)]),
        )
        return bool((by_gradient < law.vanishes_on_axis).any() or (others < 0).any())
