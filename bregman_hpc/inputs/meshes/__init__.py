"""Mesh files: one reader for each format, and the checks of their geometry."""
