"""The spaces in which a control lives, with its bounds, sparsity and smoothness."""
