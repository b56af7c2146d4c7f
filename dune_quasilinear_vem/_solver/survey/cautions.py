"""Tells the user what makes a solution doubtful. Each call of the package does so once."""

import warnings
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from dune_quasilinear_vem._base.arrays import Points, place
from dune_quasilinear_vem._base.errors import DataWarning, MeshWarning, TheoryWarning
from dune_quasilinear_vem._formulas import law
from dune_quasilinear_vem._formulas.formula import formula_of
from dune_quasilinear_vem._mesh.curves import arcs, circles
from dune_quasilinear_vem._mesh.polygons.tiling import Tiling
from dune_quasilinear_vem._solver.discrete.discretisation import Discretisation, Iterate
from dune_quasilinear_vem._solver.survey.survey import Survey
from dune_quasilinear_vem._solver.survey.traces import trace_errors
from dune_quasilinear_vem._space.quadrature import Quadrature
from ufl_models import _weak_form
from ufl_models._steps import tables_in

_GROSS = 0.25  # of the range of the Dirichlet data


def warn_about(
    discrete: Discretisation, survey: Survey, iterate: Iterate, *, is_resolved: bool = False
) -> None:
    """Warn of a law outside the theory, of jumps, and of data that are missed or extrapolated.

    The data are resolved if a guaranteed bound has met its accuracy.
    """
    for message in _law_outside_theory(discrete, iterate):
        warnings.warn(message, TheoryWarning, stacklevel=3)
    for message in chain(
        _jumps(discrete, survey.jumps),
        () if is_resolved else _missed(discrete, survey, iterate),
        _tables_left(discrete, iterate),
    ):
        warnings.warn(message, DataWarning, stacklevel=3)


def _law_outside_theory(discrete: Discretisation, iterate: Iterate) -> Iterator[str]:
    """Check that the slope of μ·t has positive bounds up to the solution's largest gradient."""
    cells = discrete.data.mesh.chords
    gradients = discrete.largest_gradients(iterate.projections) + iterate.smoothing
    sampled = discrete.law, cells, gradients
    if discrete.degenerate:
        vanishing = "μ tends to zero or infinity where the gradient vanishes"
        cause: str | None = law.yield_stress(discrete.law, cells) or vanishing
    else:
        cause = law.stall(*sampled) or law.jump(*sampled)
    if cause:
        yield f"the error estimate is not covered by the theory: {cause}"


def _jumps(discrete: Discretisation, jumps: Points) -> Iterator[str]:
    if jumps.size:
        places = ", ".join(
            place(np.round(p, 9 - int(np.log10(discrete.data.mesh.cells.extent))) + 0)
            for p in jumps[:4]
        )
        yield (
            f"the Dirichlet data jump at {places}{', ...' * (len(jumps) > 4)}, so the energy is "
            "infinite. The estimate is weighted by the distance from there, and tells of the "
            "error away from the jumps"
        )


def _missed(discrete: Discretisation, survey: Survey, iterate: Iterate) -> Iterator[str]:
    found = [(missed.datum, missed.point) for missed in survey.missed]
    cells, jumps = discrete.data.mesh.cells, survey.jumps
    polygons, sizes, points, data_range = trace_errors(discrete, iterate.values)
    for edge in np.flatnonzero(sizes > _GROSS * data_range):
        # No mesh follows a single jump, which has its own warning.
        if (np.abs(jumps - points[edge]) <= cells.diameters[polygons[edge]]).sum() != 1:
            found.append(("dirichlet", points[edge]))
            break
    for datum, point in found:
        yield (
            f"the mesh misses a narrow feature of {datum} near "
            f"({point.real:.4g}, {point.imag:.4g}), "
            "so the solution may be far off; refine there, or let `adapt` go further"
        )


def _table_arguments(mu: Any) -> list[Any]:
    return [_weak_form.coefficient(t) for steps, t in tables_in(mu) if steps.beyond]


def _tables_left(discrete: Discretisation, iterate: Iterate) -> Iterator[str]:
    laws_by_region = discrete.law
    for number, mu in enumerate(laws_by_region.expressions):
        tables = [steps for steps, _ in tables_in(mu) if steps.beyond]
        polygons = np.flatnonzero(laws_by_region.index == number)
        if not tables or not polygons.size:
            continue
        formula, largest = formula_of(*_table_arguments(mu)), np.zeros(len(tables))
        for block in Quadrature.in_polygons(discrete.space, discrete.degree, polygons):
            gradient = block.evaluate(iterate.projections.gradient[block.polygons])
            sites = discrete.true(block)
            inputs = {"x": sites.x, "G": sites.for_law(gradient), "smoothing": iterate.smoothing}
            largest = np.maximum(largest, formula(block.size, inputs).max(axis=1))
        for steps, t in zip(tables, largest, strict=True):
            if t > steps.knots[-1] * (1 + 1e-9):
                yield (
                    f"the solution reaches t = {t:.4g}, beyond a table that ends at "
                    f"{steps.knots[-1]:.3g}: {steps.beyond}"
                )


def warn_of_arcs(mesh: Tiling) -> None:
    """Say that a bound is for the mesh's domain, if that only comes close to a round shape."""
    for kind, shape, found in (
        ("straight", "the polygon", arcs.recognised(mesh)),
        ("curved", "the polynomials through their nodes", circles.recognised(mesh)),
    ):
        if found.edges.size:
            middle = mesh.chords.points[mesh.cells.edges[found.edges[0]]].mean()
            warnings.warn(
                f"{kind} edges near ({middle.real:.4g}, {middle.imag:.4g}) look like an arc. The "
                f"bound is for {shape}; if the true shape is round, use `mesh.curved()`",
                MeshWarning,
                stacklevel=3,
            )
