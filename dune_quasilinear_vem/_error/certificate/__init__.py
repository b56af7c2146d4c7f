"""A guaranteed bound of the error, from a continuous function and a balanced flux.

Both are piecewise polynomials on the polygons' helper triangles. docs/accuracy.md has the theorem.
"""
