#!/bin/bash
#SBATCH --nodes=4 --ntasks-per-node=2 --gpus-per-task=1 --cpus-per-task=4 --mem-per-cpu=3G --requeue
# sbatch scripts/sweep.slurm SWEEP DIR: one job holds a whole cluster, and resumes if it is requeued.
# This script has not been run on a SLURM system.
export JAX_COMPILATION_CACHE_DIR=$HOME/.cache/jaxinv JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0
address=tcp://$(hostname):8786
dask scheduler --host "$(hostname)" --port 8786 --no-dashboard &
srun --cpus-per-task=4 dask worker "$address" --nthreads 1 --memory-limit 8GB --no-dashboard &
sleep 30
jaxinv sweep "$1" --out "$2" --scheduler "$address" --device cpu  # the client's device
