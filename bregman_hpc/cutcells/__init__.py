"""Exact integrals of a clipped piecewise linear function."""
