"""Values on a mesh: of the fields that users give, and of P1 functions at points."""
