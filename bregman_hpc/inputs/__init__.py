"""What users write: problem files, formulas, meshes and data."""
