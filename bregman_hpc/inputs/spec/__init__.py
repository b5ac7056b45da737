"""The keys and formulas of a problem file."""
