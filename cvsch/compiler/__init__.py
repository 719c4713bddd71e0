"""Hamiltonian → gates, as plain data."""
