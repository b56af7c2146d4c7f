"""From users' lists of polygons to a sound mesh: what is mended, and what is refused."""
