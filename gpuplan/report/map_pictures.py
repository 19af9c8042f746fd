"""The pictures on the report's map: a grid's layers, the terrain, and the shade of its hills."""

import io
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import LightSource
from PIL import Image

from gpuplan.core.instance import Array, Bounds, Table
from gpuplan.core.result import SEA_M, UNKNOWN_M
from gpuplan.formats.map_projection import Draping, MapProjection
from gpuplan.report import colour_scales
from gpuplan.report.colour_scales import BLANK, ColourScale
from gpuplan.report.drawing import embedded

_PIXELS, _MOST_FINER = 1600, 16
_SHADES = 12
_STEEPER = 3
_DARKEST, _SEA_VEIL = 0.4, 0.45  # opacities
_SEA_GREY = 242


def legend(name: str, scale: ColourScale) -> dict[str, Any]:
    return {"name": name, "title": scale.title, "keys": [key._asdict() for key in scale.keys]}


def grid_pictures(
    cells: Table, bounds: Bounds, scales: dict[str, ColourScale], projection: MapProjection
) -> dict[str, dict[str, Any]]:
    """For each scale that the grid has the layers of.

    Coarse cells are interpolated before they are coloured, so that a class has a contour and not steps.
    """
    shape = cells["server"].shape
    finer = min(_PIXELS // max(shape), _MOST_FINER)
    draping = projection.draping(shape, bounds, finer)
    resampled = partial(_interpolated, draping) if finer > 1 else draping.nearest

    def picture(scale: ColourScale) -> dict[str, Any]:
        classes = draping.blanked(scale.classes(pixels), BLANK)
        return _image(colour_scales.picture(classes, colour_scales.rgb(scale.keys)), draping.bounds)

    drawn = {name: scale for name, scale in scales.items() if scale.column in (None, *cells)}
    with ThreadPoolExecutor(thread_name_prefix="gpuplan-pictures") as pool:
        pixels = dict(zip(cells, pool.map(resampled, cells.values()), strict=True))
        return dict(zip(drawn, pool.map(picture, drawn.values()), strict=True))


def _interpolated(draping: Draping, layer: Array) -> Array:
    if layer.dtype.kind == "f":
        return draping.smooth(layer)
    return draping.smooth(layer) >= 0.5 if layer.dtype.kind == "b" else _likeliest(draping, layer)


def _likeliest(draping: Draping, labels: Array) -> Array:
    """Of the four cells around each pixel, the label with the most weight, which rounds off the corners."""
    ends, shares = [], []
    for at, count in zip((draping.row - 0.5, draping.column - 0.5), labels.shape, strict=True):
        before = np.floor(at)
        ends.append([(before.astype(np.int32) + step).clip(0, count - 1) for step in (0, 1)])
        shares.append([1 - (at - before), at - before])
    around = np.array([labels[row, column] for row in ends[0] for column in ends[1]])
    weights = np.array([down * across for down in shares[0] for across in shares[1]])
    votes = np.array([(weights * (around == label)).sum(axis=0) for label in around])
    return np.asarray(np.take_along_axis(around, votes.argmax(axis=0)[None], axis=0)[0])


def heights_of(terrain: Table) -> Array:
    """0 at sea, and NaN where they are unknown."""
    height_m = terrain["height_m"]
    return np.select([height_m == SEA_M, height_m == UNKNOWN_M], [0, np.nan], height_m).astype(np.float32)


def terrain_layer(terrain: Table, projection: MapProjection) -> dict[str, Any]:
    """Each class of height comes in some shades, for hills lit from the north-west. The sea stays clear."""
    height_m, scale = terrain["height_m"], colour_scales.terrain(terrain["height_m"])
    west, south, east, north = terrain["bounds"].tolist()
    classes, cell_m = scale.classes({"height_m": height_m}), (east - west) / height_m.shape[1]
    light = _light(heights_of(terrain), cell_m)
    shade = np.minimum(light * _SHADES, _SHADES - 1).astype(int)
    cells = np.where(height_m > SEA_M, classes.astype(int) * _SHADES + shade, BLANK).astype(np.uint8)
    colours = colour_scales.rgb(scale.keys)[:, None] * np.linspace(0.62, 1.085, _SHADES)[:, None]
    draping = projection.draping(height_m.shape, (west, south, east, north), _PIXELS / max(height_m.shape))
    image = colour_scales.picture(
        draping.blanked(draping.nearest(cells), BLANK), colours.reshape(-1, 3).clip(0, 255).astype(np.uint8)
    )
    return {
        **legend("Terrain", scale),
        **_image(image, draping.bounds),
        "shade": _image(_shade(draping, light, height_m == SEA_M), draping.bounds),
        "isTerrain": True,
        "sea": scale.keys[0].colour if (height_m == SEA_M).any() else None,
    }


def _light(height_m: Array, cell_m: float) -> Array:
    """The cosine of the angle at which it falls on each cell."""
    south, east = np.nan_to_num(np.gradient(_STEEPER * height_m, cell_m))
    to_east, to_north, up = LightSource().direction
    return np.asarray(((south * to_north - east * to_east + up) / np.sqrt(east**2 + south**2 + 1)).clip(0, 1))


def _shade(draping: Draping, light: Array, is_sea: Array) -> bytes:
    """To lay over a grid: it darkens the slopes that face away from the light, and pales the sea."""
    dark = (1 - draping.smooth(light) / LightSource().direction[2]).clip(0, 1)
    at_sea = draping.smooth(is_sea) >= 0.5
    opacity = np.where(at_sea, _SEA_VEIL, _DARKEST * np.rint(dark * _SHADES) / _SHADES)
    bands = [_SEA_GREY * at_sea, draping.blanked(255 * opacity, 0)]
    Image.fromarray(np.dstack(bands).astype(np.uint8)).save(buffer := io.BytesIO(), "png")
    return buffer.getvalue()


def _image(picture: bytes, bounds: Bounds) -> dict[str, Any]:
    return {"image": embedded(picture), "bounds": list(map(float, bounds))}
