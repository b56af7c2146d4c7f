"""Brings a guess near to the solution for a law that stiffens. `limiting.py` says how."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dune_quasilinear_vem._base.arrays import Reals, length
from dune_quasilinear_vem._formulas import limiting
from dune_quasilinear_vem._formulas.limiting import Linearised
from dune_quasilinear_vem._formulas.regions import itself
from dune_quasilinear_vem._solver.discrete.discretisation import Discretisation
from dune_quasilinear_vem._solver.newton.iteration import Factor
from dune_quasilinear_vem._solver.newton.system import System
from dune_quasilinear_vem._space.block import Block
from ufl_models import _weak_form

_MOST_STEPS = 30
_TRUSTED = 0.9  # of a region's area: at first, longer gradients than there count as overshoots


class Approach(NamedTuple):
    """The new guess, the number of steps, and the last factor if Newton's method can use it."""

    values: Reals
    steps: int
    factor: Factor | None


def _gradients(discrete: Discretisation, values: Reals) -> list[Reals]:
    """Return what the law sees at each block's points."""
    polynomials = discrete.space.project(values).gradient
    return [
        discrete.true(block).for_law(block.evaluate(polynomials[block.polygons]))
        for block in discrete.flux_rule
    ]


def _first_limits(discrete: Discretisation, gradients: list[Reals], most: float) -> Reals:
    """Return by polygon the length that most of its region stays below."""
    blocks, areas = discrete.flux_rule.blocks, discrete.space.cells.areas
    means = (
        np.concatenate(
            [
                block.integrate(length(g)[None])[0]
                for block, g in zip(blocks, gradients, strict=True)
            ]
        )
        / areas
    )
    limits = np.empty(len(areas))
    for region in np.unique(discrete.law.index):
        own = np.flatnonzero(discrete.law.index == region)
        own = own[np.argsort(means[own])]
        limits[own] = means[
            own[np.searchsorted(np.cumsum(areas[own]), _TRUSTED * areas[own].sum())]
        ]
    return np.minimum(limits, most)


def _linearised(
    discrete: Discretisation, block: Block, gradient: Reals, smoothing: float
) -> Linearised:
    flux, tangent = (
        discrete.law(derivation, discrete.true(block), G=gradient, smoothing=smoothing)
        for derivation in (_weak_form.flux, _weak_form.tangent_entries)
    )
    return Linearised(gradient, flux, tangent)


def _step(
    system: System, values: Reals, gradients: list[Reals], laws: list[Linearised]
) -> tuple[Reals, Factor] | None:
    """Solve the problem of the linearised laws. The stabilisation takes their mean secant."""
    discrete, order = system.discrete, system.discrete.options.order
    fluxes, tangents, secants = [], [], []
    for block, gradient, law in zip(discrete.flux_rule, gradients, laws, strict=True):
        sites = discrete.true(block)
        fluxes.append(block.moments(sites.flux(law.flux_at(gradient)), order - 1))
        tangents.append(block.moments(sites.tangent(law.tangent), 2 * order - 2))
        xx, xy, yy = law.tangent
        secants.append(block.integrate(((xx * yy - xy**2) / np.maximum(xx, yy))[None])[0])
    weights = np.concatenate(secants) / discrete.space.cells.areas
    if not isinstance(discrete.options.stabilisation, str):
        weights[:] = discrete.options.stabilisation
    residual, matrix = system.linear(
        values, np.concatenate(fluxes), np.concatenate(tangents), weights
    )
    solve = system.factorise(matrix) if np.isfinite(residual).all() else None
    if solve is None:
        return None
    return system.moved(values, -solve(residual)), Factor(solve, matrix.diagonal())


def approached(
    system: System, guess: Reals, smoothing: float, longest: Callable[[], float]
) -> Approach:
    """Return a better guess. A law that does not stiffen takes no steps.

    No gradient of the guess beyond `longest` is believed.
    """
    discrete = system.discrete
    if not any("t" in formula.needs for formula in discrete.law.formulas(itself)):
        return Approach(guess, 0, None)
    blocks, gradients = discrete.flux_rule.blocks, _gradients(discrete, guess)
    sites = [discrete.true(block) for block in blocks]
    if not any(
        limiting.stiffens(discrete.law, own, length(g) + smoothing)
        for own, g in zip(sites, gradients, strict=True)
    ):
        return Approach(guess, 0, None)
    return limited_steps(system, guess, smoothing, _first_limits(discrete, gradients, longest()))


def limited_steps(system: System, guess: Reals, smoothing: float, first: Reals) -> Approach:
    """Take full steps until the law has settled. `first` has the first limits, by polygon."""
    discrete = system.discrete
    blocks, gradients = discrete.flux_rule.blocks, _gradients(discrete, guess)
    sites = [discrete.true(block) for block in blocks]
    limits, values = [block.spread(first[block.polygons]) for block in blocks], guess
    for steps in range(1, min(_MOST_STEPS, discrete.options.max_iterations) + 1):
        with np.errstate(all="ignore"):
            laws = [
                _linearised(discrete, block, limiting.shortened(gradient, limit), smoothing)
                for block, gradient, limit in zip(blocks, gradients, limits, strict=True)
            ]
            if (moved := _step(system, values, gradients, laws)) is None:
                return Approach(values, steps - 1, None)
        values, gradients = moved[0], _gradients(discrete, moved[0])
        found = [
            limiting.limits(discrete.law, own, length(g) + smoothing, length(law.flux_at(g)))
            for own, g, law in zip(sites, gradients, laws, strict=True)
        ]
        limits = [limit for limit, _ in found]
        if all(
            limiting.has_settled(excess, length(law.flux_at(g)))
            for (_, excess), law, g in zip(found, laws, gradients, strict=True)
        ):
            return Approach(values, steps, moved[1])
        del moved  # the next factor needs its memory
    return Approach(values, steps, None)
