"""Sound polygons with their names and their true shape, and their refinement."""
