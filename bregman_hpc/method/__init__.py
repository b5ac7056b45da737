"""The Bregman iteration, its subproblem solvers and its stopping rules."""
