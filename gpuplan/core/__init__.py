"""What all parts share: instances, results, grids, errors and limits."""
