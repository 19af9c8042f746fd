"""A coverage grid as GeoTIFF."""

from pathlib import Path

import numpy as np

from gpuplan.formats.drafts import PatientFile, replacing
from gpuplan.grid import BASIC_LAYERS, Grid


def write_geotiff(path: Path, grid: Grid) -> None:
    """A float32 band for each layer. A cell with no signal has NaN for its SINR."""
    import rasterio
    from rasterio.windows import Window

    # Programs count on the three bands of a grid without probabilities.
    layers = grid.layers if {"probability", "throughput"} & {*grid.layers} else BASIC_LAYERS
    west, _, _, north = grid.bounds
    layout = {
        "width": len(grid.x),
        "height": len(grid.y),
        "count": len(layers),
        "dtype": "float32",
        "nodata": np.nan,
    }
    place = {"crs": grid.crs, "transform": rasterio.Affine(grid.cell_m, 0, west, 0, -grid.cell_m, north)}
    options = {"compress": "deflate", "bigtiff": "if_safer", **layout, **place}
    with replacing(path) as name, PatientFile(name) as draft, rasterio.Env(GDAL_CACHEMAX=64_000_000):

        def opener(asked: str, mode: str = "rb") -> PatientFile:
            if "w" not in mode:
                raise FileNotFoundError(asked)
            return draft

        with rasterio.open(name.name, "w", "GTiff", opener=opener, **options) as raster:
            raster.descriptions, row = layers, 0
            for band in grid.bands():
                values = np.array([band[layer] for layer in layers], np.float32)
                window = Window(0, row, *values.shape[:0:-1])
                raster.write(np.where(np.isinf(values), np.nan, values), window=window)
                row += values.shape[1]
                draft.check()
        draft.check()
