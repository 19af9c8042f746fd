"""gpuplan's own files: instance sets, results, checkpoints, and the locks on them."""
