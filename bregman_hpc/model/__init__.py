"""Forward maps, observations and penalties on a mesh."""
