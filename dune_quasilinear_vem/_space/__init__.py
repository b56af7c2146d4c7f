"""The virtual element space of a mesh: shapes, unknowns, quadrature and transfer."""
