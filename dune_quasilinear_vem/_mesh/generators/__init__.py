"""Meshes of rectangles, and Voronoi meshes."""
