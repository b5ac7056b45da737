"""Finite elements: meshes, fields, the state equation and exact integrals over cut cells."""
