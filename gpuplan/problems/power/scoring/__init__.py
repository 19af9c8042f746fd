"""Parts of the scorer and of its Monte Carlo."""
