#!/usr/bin/env bash
# sbatch deploy/job.sbatch job.toml --interface ib0
# This job holds the driver and the scheduler, and submits the workers' jobs.
#SBATCH --job-name=bigmlcd
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=04:00:00
#SBATCH --requeue
set -euo pipefail
exec python deploy/slurm_job.py "$@"
