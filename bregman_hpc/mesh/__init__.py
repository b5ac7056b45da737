"""A distributed mesh as arrays: its vertices and their order, its parts and its coarser levels."""
