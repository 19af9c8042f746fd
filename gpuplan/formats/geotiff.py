"""A coverage grid as a cloud-optimised GeoTIFF: its values, or one band of classes with their colours."""

import shutil
import tempfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpuplan.core.errors import OutputError
from gpuplan.core.grid import BASIC_LAYERS, Grid
from gpuplan.core.instance import Array, Table
from gpuplan.formats.drafts import PatientFile, replacing

Legend = Mapping[int, tuple[tuple[int, ...], str]]
"""The red, green and blue of each class, and its label."""


def write_geotiff(path: Path, grid: Grid) -> None:
    """A float32 band for each layer. A cell with no signal has NaN for its SINR."""
    # Programs count on the three bands of a grid without probabilities.
    layers = BASIC_LAYERS if {*grid.layers} - {"field_dbuv_m"} == {*BASIC_LAYERS} else grid.layers

    def values_of(band: Table) -> Array:
        values = np.array([band[layer] for layer in layers], np.float32)
        return np.where(np.isinf(values), np.nan, values)

    _write(path, grid, values_of, layers, {"dtype": "float32", "nodata": np.nan}, {})


def write_coloured_geotiff(
    path: Path, grid: Grid, classes_of: Callable[[Table], Array], title: str, legend: Legend, blank: int
) -> None:
    _write(
        path, grid, lambda band: classes_of(band)[None], (title,), {"dtype": "uint8", "nodata": blank}, legend
    )


def _write(
    path: Path,
    grid: Grid,
    values_of: Callable[[Table], Array],
    names: tuple[str, ...],
    kind: dict[str, Any],
    legend: Legend,
) -> None:
    """GDAL lays out a cloud-optimised file only as a copy of a whole one, so a plain one comes first."""
    import rasterio
    import rasterio.shutil
    from rasterio.windows import Window

    west, _, _, north = grid.bounds
    layout = {"width": len(grid.x), "height": len(grid.y), "count": len(names), **kind}
    place = {"crs": grid.crs, "transform": rasterio.Affine(grid.cell_m, 0, west, 0, -grid.cell_m, north)}
    options = {"compress": "deflate", "bigtiff": "if_safer"}
    with (
        replacing(path) as draft,
        tempfile.TemporaryDirectory() as scratch,
        rasterio.Env(GDAL_CACHEMAX=64_000_000),
    ):
        plain, optimised, digests = Path(scratch, "plain.tif"), Path(scratch, "optimised.tif"), []
        with PatientFile(plain) as file:

            def opener(asked: str, mode: str = "rb") -> PatientFile:
                if "w" not in mode:
                    raise FileNotFoundError(asked)
                return file

            with rasterio.open(
                plain.name, "w", "GTiff", opener=opener, **options, **layout, **place
            ) as raster:
                raster.descriptions, row = names, 0
                if legend:
                    raster.write_colormap(1, {at: colour for at, (colour, _) in legend.items()})
                    raster.update_tags(
                        1, **{f"CLASS_{at}": label for at, (_, label) in legend.items() if label}
                    )
                for values in map(values_of, grid.bands()):
                    raster.write(values, window=(window := Window(0, row, *values.shape[:0:-1])))
                    digests.append((window, _digest(values)))
                    row += values.shape[1]
                    file.check()
            file.check()
        try:
            rasterio.shutil.copy(plain, optimised, "COG", resampling="nearest", **options)
            with rasterio.open(optimised) as raster:  # GDAL may not tell of a full disk
                is_whole = all(_digest(raster.read(window=window)) == digest for window, digest in digests)
        except (rasterio.errors.RasterioError, rasterio._err.CPLE_BaseError):
            is_whole = False
        if not is_whole:
            raise OutputError(
                f"{path}: cannot be written by way of {scratch}; free some space, or set TMPDIR"
            )
        shutil.copyfile(optimised, draft)


def _digest(values: Array) -> int:
    return zlib.crc32(np.nan_to_num(values).tobytes())
