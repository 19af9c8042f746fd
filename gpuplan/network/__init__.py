"""A user's sites, people, terrain and antennas, read into arrays."""
