"""`separation` for the tempering driver: its packing, its chains, and the twins of its kernels."""
