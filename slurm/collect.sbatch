#!/bin/bash
# Writes a folder's table and report, from whatever has finished. It needs neither Firedrake nor MPI.
#   sbatch --dependency=afterany:JOB collect.sbatch runs/sweep
#SBATCH --job-name=bregman-collect
#SBATCH --ntasks=1
#SBATCH --time=00:10:00

set -euo pipefail
bregman=${BREGMAN_HPC:-bregman-hpc}

"$bregman" report "${1:?name the folder}"
"$bregman" status "$1"
