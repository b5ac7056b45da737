"""Sets of runs: sweeps, refinement studies and the paper, with their SLURM jobs and reports."""
