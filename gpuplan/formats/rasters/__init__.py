"""Rasters in: whatever rasterio opens, read only over the area that is needed."""
