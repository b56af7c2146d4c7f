"""The discrete problem: its data on one mesh, its boundary conditions and both assemblers."""
