"""Evolves a Hamiltonian or a gate list in a truncated Fock space."""
