"""Gates as data, and their algebra. Nothing here knows of a PDE."""
