"""A finished plan beside today's network, on places and under losses that the search never saw."""
