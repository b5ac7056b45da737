"""Assembling the matrices of the state equation, and solving with them."""
