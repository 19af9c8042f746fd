"""`sectors` for the tempering driver: all sectors move at once, up the slopes of a smoothed objective."""
