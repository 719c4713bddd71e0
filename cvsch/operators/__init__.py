"""A problem on a mesh: the matrices and vectors of du/dt = Au + b."""
