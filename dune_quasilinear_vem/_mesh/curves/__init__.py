"""Curved edges, and pairs of periodic boundaries."""
