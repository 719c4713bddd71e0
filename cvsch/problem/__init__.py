"""What the user states: expressions, equations, axes, ODEs and files. Symbolic, with no discretisation."""
