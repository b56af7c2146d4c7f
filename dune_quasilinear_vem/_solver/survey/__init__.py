"""The survey of the data: narrow features, jumps, solvability, and the warnings about them."""
