"""The check: from v, σ, z and τ and the user's problem to a bound.

docs/accuracy.md has the theorems. Nothing about how the fields were found is trusted. Each premise
is established here, or its shortfall is added to the bound, or it becomes a caveat. In the order of
reading:

    problem.py     the user's data on the triangles
    law.py         premise: the flux never falls, and m is a lower bound of its slope
    potential.py   premise: v and z are continuous and meet their Dirichlet data
    flux.py        σ and τ
    residual.py    what they leave of their equations, priced by inequalities.py along routes.py
    network.py     what those residuals share, and the balance of Neumann data
    gap.py         the gap at a point
    premises.py    what no price makes up for
    bound.py       the energy bound, and energy.py what follows from it

and for a quantity:

    terms.py       premise: it is of a kind that has a bracket; goal.py places it on the triangles
    adjoint.py     the bracket's integrand, and maximum.py its global maximum
    value.py       the part that can be computed
    bracket.py     both ends

Arguments named `expected` only tell the quadrature how hard to try.
"""
