"""A result at points, on a grid or at the vertices, in files that other programs read."""
