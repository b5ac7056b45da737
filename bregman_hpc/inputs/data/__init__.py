"""Data files: one reader for each format."""
