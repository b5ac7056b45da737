"""Reports, drawn from a folder's small files without Firedrake."""
