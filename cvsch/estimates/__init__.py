"""What a mesh leaves out of a problem, and the sequence of ever finer meshes."""
