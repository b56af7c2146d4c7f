"""Polygons as arrays: checks, generators, refinement and files. Nothing here knows a PDE."""
