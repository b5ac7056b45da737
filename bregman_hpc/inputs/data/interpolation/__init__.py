"""Linear interpolation of readings, which refuses to invent values where there are none."""
