"""From sites and points to links: loss models, terrain, antennas and fading matrices."""
