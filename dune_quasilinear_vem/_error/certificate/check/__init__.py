"""The check: from v, σ, z and τ and the user's problem to a bound.

docs/accuracy.md has the theorems. Nothing about how the fields were found is trusted. Each premise
is established here, or its shortfall is added to the bound, or it becomes a caveat. In the order of
reading:

    problem.py     the user's data on the triangles
    law.py         premise: the flux never falls, and m is a lower bound of its slope
    potential.py   premise: v and z are continuous and meet their Dirichlet data
    flux.py        σ and τ
    residual.py    what they leave of their equations, priced by inequalities.py and routes.py
    gap.py         the gap at a point
    bound.py       the energy bound, and energy.py what follows from it
    bracket.py     the bracket of a quantity, with goal.py for its data and maximum.py at a point

Arguments named `expected` only tell the quadrature how hard to try.
"""
