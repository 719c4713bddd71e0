"""Operator → Hamiltonian: source, balance, shift, clock, ancilla and homodyne recovery."""
