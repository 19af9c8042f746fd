"""Terrain, sea and clutter, from rasters onto one mesh."""
