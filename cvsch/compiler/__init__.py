"""`compile`: the search for a circuit, the `Circuit` that it gives, and jobs in the cloud."""
