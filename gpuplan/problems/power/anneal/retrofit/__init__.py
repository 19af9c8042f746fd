"""The gradient search where sites may keep their antennas, and each kind of change has its price."""
