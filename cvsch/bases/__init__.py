"""Orthonormal bases for each axis, functions expanded in them, and where on a Line to put them."""
