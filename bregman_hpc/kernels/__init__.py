"""Compiling and calling the package's C files."""
