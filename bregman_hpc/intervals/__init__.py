"""The least and the largest integrals over all controls that keep the bounds and fit the data."""
