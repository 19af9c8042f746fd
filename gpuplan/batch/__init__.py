"""Runs a config: finds its instances, plans each, and writes the results."""
