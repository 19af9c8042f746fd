"""The sea, where a raster gives it as heights: as 0, or as its floor."""

import numpy as np
from scipy import ndimage

from gpuplan.config import TerrainFiles
from gpuplan.core.findings import doubt
from gpuplan.core.instance import Array
from gpuplan.formats.projection import WGS84, transformed, wrapped
from gpuplan.formats.rasters.warping import Sheet
from gpuplan.network.terrain.patches import Patches

_DEEP_M = -10  # the lowest polders lie at -7 m
_DEEP_SHARE = 0.1  # of a low patch's cells: with more below that depth, it may be the sea's floor
_FEWEST_CELLS = 50  # a smaller patch is no sea
# Generous boxes, as west, south, east and north, around the dry land that lies deeper than that.
_DEPRESSIONS = (
    (35.0, 30.3, 35.8, 33.1),  # the Jordan valley and the Dead Sea
    (44.0, 36.3, 58.5, 50.5),  # the Caspian, Karagiye and Sarygamysh
    (88.3, 42.3, 90.5, 43.2),  # Turpan
    (24.0, 28.3, 31.2, 30.6),  # Qattara, Siwa, the Fayum and Wadi Natrun
    (19.2, 29.4, 20.2, 30.2),  # Sabkhat Ghuzayyil
    (5.7, 33.6, 8.2, 34.6),  # the chotts of Algeria and Tunisia
    (-13.0, 27.4, -12.4, 27.9),  # Sebkha Tah
    (39.9, 12.9, 41.2, 14.7),  # the Danakil
    (41.9, 11.4, 42.5, 11.9),  # Lake Assal
    (-117.3, 35.8, -116.5, 36.8),  # Death Valley
    (-116.4, 32.0, -115.1, 33.8),  # the Salton Sink
    (-72.0, 18.3, -71.3, 18.7),  # Lake Enriquillo
    (-80.8, -6.2, -80.3, -5.7),  # Sechura
    (-66.2, -40.6, -64.9, -39.9),  # Bajo del Gualicho
    (-64.1, -42.75, -63.7, -42.55),  # the salinas of Valdés
    (-68.8, -49.8, -68.0, -49.3),  # the Gran Bajo de San Julián
    (136.6, -29.6, 138.2, -27.7),  # Lake Eyre
    (6.2, 50.8, 6.8, 51.2),  # the Rhenish lignite pits
)


def sea_in(sheet: Sheet, files: TerrainFiles) -> Array | None:
    """Which cells are sea, if any."""
    if not (sheet.values <= 0).any():
        return None
    floor, level = _floor(sheet, files), _level(sheet, files)
    if floor is None or level is None:
        return level if floor is None else floor
    return np.asarray(floor | level)


def _floor(sheet: Sheet, files: TerrainFiles) -> Array | None:
    """Deep patches that reach the raster's edge or its gaps, and are no known depression."""
    height_m, path = sheet.values, sheet.tile.path
    if files.below_zero == "land" or not (height_m < (0 if files.below_zero else _DEEP_M)).any():
        return None
    low = Patches(height_m <= 0)
    if files.below_zero == "sea":
        return low.cells(low.count(height_m < 0) > 0)
    is_deep = (low.count(height_m < _DEEP_M) > _DEEP_SHARE * low.sizes) & (low.sizes >= _FEWEST_CELLS)
    for label in np.flatnonzero(is_deep):
        is_deep[label] = not _is_in_a_depression(sheet, *np.nonzero(low.labels == label))
    if not is_deep.any():
        return None
    is_open = low.touch_the_edge | (low.count(ndimage.binary_dilation(np.isnan(height_m))) > 0)
    is_sea = is_deep & is_open & bool(sheet.tile.crs or files.nodata)
    taken = "the floor of the sea, and signals cross it at 0 m" if is_sea.any() else "dry land"
    doubt(
        f"{path}: ground below sea level, down to {height_m[low.cells(is_deep)].min():.0f} m, is taken for "
        f"{taken}; below_zero: sea or land settles it"
    )
    return low.cells(is_sea) if is_sea.any() else None


def _is_in_a_depression(sheet: Sheet, rows: Array, columns: Array) -> bool:
    if not sheet.tile.crs:
        return False
    at = [sheet.values[rows, columns].argmin()]
    lon, lat = transformed(*sheet.tile.places(columns[at] + 0.5, rows[at] + 0.5), sheet.tile.crs, WGS84)
    west, south, east, north = np.transpose(_DEPRESSIONS)
    return bool(((west <= wrapped(lon)) & (wrapped(lon) <= east) & (south <= lat) & (lat <= north)).any())


def _level(sheet: Sheet, files: TerrainFiles) -> Array | None:
    """Wide stretches of exactly 0. A shore or a polder has that height only in strips and specks."""
    is_zero = sheet.values == 0
    if files.zero == "land" or not is_zero.any() or not (files.zero or (sheet.values > 0).any()):
        return None
    flats = Patches(is_zero)
    cores = flats.count(ndimage.binary_erosion(is_zero, np.ones((3, 3)), border_value=1))
    is_wide = cores > 0 if files.zero else (cores >= _FEWEST_CELLS) & (cores > flats.sizes / 2)
    if not is_wide.any():
        return None
    is_sea = bool(files.zero or files.nodata)
    if not files.zero and (is_sea or sheet.tile.crs):
        doubt(
            f"{sheet.tile.path}: {flats.sizes[is_wide].sum():,} cells lie flat at exactly 0 m, and are taken "
            f"for {'sea' if is_sea else 'land'}; zero: sea or land settles it"
        )
    return flats.cells(is_wide) if is_sea else None
