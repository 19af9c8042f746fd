"""`sectors` for the tempering driver: all sectors move at once, up the gradients of a smoothed objective."""
