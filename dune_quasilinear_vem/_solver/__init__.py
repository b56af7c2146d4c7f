"""A problem on one mesh: its boundary conditions, both assemblers and Newton's method."""
