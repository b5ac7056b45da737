"""Data files: `formats` reads them, and the rest finds their meaning and interpolates it."""
