"""Grids and functions to and from a user's own DUNE code."""
