"""`solve` and its error control: the ancilla, the time steps and the mesh, chosen within one budget."""
