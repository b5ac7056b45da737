"""The bregman-hpc command."""
