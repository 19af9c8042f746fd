"""Devices, checked kernel launches and random numbers. CuPy is imported here and nowhere else."""
