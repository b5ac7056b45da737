"""A problem from a user's variational forms, on any Firedrake space."""
