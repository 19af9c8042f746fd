"""A retrofit: the gradient search where sites may keep their antennas, and each change has its price."""
