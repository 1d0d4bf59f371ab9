#!/bin/bash
# Submits the paper's crossing study as a job array. Options go on to `sbqmc slurm`:
#
#   jobs/slurm_array.sh --account my-project --partition standard --module openmpi
set -euo pipefail
campaign=$(dirname "$0")/paper_alpha_c.toml

sbqmc plan "$campaign" --ranks 12 | tail -n 3
script=$(sbqmc slurm "$campaign" --output runs/alpha_c --tasks 4 --ranks 3 --time 1:00:00 "$@")
sbatch <<< "$script"
