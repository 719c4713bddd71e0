"""`compile`: the search for a circuit, and the `Circuit` that it gives."""
