#!/bin/bash
# Cross-validation on a SLURM cluster, with a Dask worker for each task. This script is untested.
#SBATCH --ntasks=64 --cpus-per-task=1 --mem-per-cpu=4G --time=12:00:00
export NEUROPROG_SCHEDULER=tcp://$(hostname):8786
dask scheduler --host "$(hostname)" &
srun dask worker "$NEUROPROG_SCHEDULER" --nworkers 1 --nthreads 1 --memory-limit 0 &
sleep 20
neuroprog cv /shared/data /shared/results --recipe qeeg
