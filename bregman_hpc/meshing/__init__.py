"""Making a Domain: from a built-in shape, from the cells of a file, or from a Firedrake mesh."""
