"""Piecewise polynomials on the helper triangles, and their integrals. They know no problem."""
