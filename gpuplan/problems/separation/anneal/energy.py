"""The unit of energy that both regimes share."""

LEVEL = 4096
"""The energy of one channel, where the objective counts channels."""
