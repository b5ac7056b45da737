"""The fast path: P1 matrices from plain arrays, which are the matrices that Firedrake would assemble."""
