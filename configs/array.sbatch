#!/bin/bash
# A job array in which each task plans one shard of a config. It needs no Dask.
#   sbatch configs/array.sbatch config.yaml
# Submit it again to finish whatever a time limit or a failed node left undone.
#SBATCH --job-name=gpuplan
#SBATCH --array=0-7
#SBATCH --gres=gpu:1
#SBATCH --cpus-per-task=4
#SBATCH --mem=16G
#SBATCH --time=04:00:00
#SBATCH --signal=B:TERM@60
#SBATCH --requeue

# With exec, SIGTERM reaches gpuplan, which saves its searches. A shard is counted modulo the number of
# tasks, so the array may start at 0 or 1. To repeat only some tasks, write that number out.
export CUDA_DEVICE_ORDER=PCI_BUS_ID
exec gpuplan anneal "$1" --shard "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT" \
    --set threads="$SLURM_CPUS_PER_TASK"
