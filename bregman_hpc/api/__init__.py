"""The public classes: thin fronts that put a mesh's model and the method together."""
