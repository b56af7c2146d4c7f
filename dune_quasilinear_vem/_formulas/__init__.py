"""UFL evaluated on arrays: data by region, and what sampling tells about a law."""
