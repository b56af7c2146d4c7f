"""Shapes for `Mesh.from_shapes`."""

from dune_quasilinear_vem._api.shapes import disc, polygon, rectangle, sector

__all__ = ["disc", "polygon", "rectangle", "sector"]
