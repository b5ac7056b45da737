"""Submitting, watching and requeueing SLURM jobs."""
