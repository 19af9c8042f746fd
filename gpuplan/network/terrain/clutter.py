"""The height of what stands on the ground, from rasters of heights or of land-cover classes."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpuplan.config import ClutterFiles
from gpuplan.core.errors import InputError
from gpuplan.core.findings import doubt, note
from gpuplan.core.instance import Array
from gpuplan.formats.rasters import bands
from gpuplan.formats.rasters.mesh import Mesh
from gpuplan.formats.rasters.tiles import Tile
from gpuplan.formats.rasters.warping import first_counts, sheets

_SUBURBAN_M, _URBAN_OR_TREES_M = 10.0, 15.0  # as in ITU-R P.1812; water and open land have none
_TALLEST_USUAL_M = 60


def _legend(codes: Sequence[int], suburban: Sequence[int], tall: Sequence[int]) -> dict[int, float]:
    return (
        dict.fromkeys(codes, 0.0)
        | dict.fromkeys(suburban, _SUBURBAN_M)
        | dict.fromkeys(tall, _URBAN_OR_TREES_M)
    )


_CORINE_CODES = (
    *(111, 112, 121, 122, 123, 124, 131, 132, 133, 141, 142, 211, 212, 213, 221, 222, 223, 231, 241, 242),
    *(243, 244, 311, 312, 313, 321, 322, 323, 324, 331, 332, 333, 334, 335, 411, 412, 421, 422, 423),
    *(511, 512, 521, 522, 523),
)
_CORINE = _legend((*_CORINE_CODES, 990, 995, 999), (112, 122, 123, 124, 141, 142), (111, 121, 311, 312, 313))
_CORINE_COUNTED = {at: _CORINE[code] for at, code in enumerate(_CORINE_CODES, 1)}
_CORINE_COUNTED |= dict.fromkeys((48, 49, 50, 128, -128), 0.0)  # not classified
_LEGENDS = {
    "worldcover": _legend((*range(10, 101, 10), 95), (), (10, 50, 95)),
    "nlcd": _legend(
        (11, 12, 31, 51, 52, 71, 72, 73, 74, 81, 82, 90, 95, 250), (21, 22, 23), (24, 41, 42, 43)
    ),
    "corine": _CORINE | _CORINE_COUNTED,
}


class _Looks(NamedTuple):
    has_palette: bool
    has_unit: bool


def read_clutter(tiles: Sequence[Tile], files: ClutterFiles, mesh: Mesh, crs: str | None) -> Array:
    looks: list[_Looks] = []

    def read(raster: Any, window: Any) -> Array:
        looks.append(_Looks(bands.has_palette(raster), bool(files.unit or bands.stated_unit(raster, files))))
        values = bands.read_values(raster, window, files, np.float32)
        if raster.dtypes[0] == "uint8" and not (isinstance(files.classes, dict) and 255 in files.classes):
            bands.take_as_void(values, values == 255, raster.name)
        is_length = files.classes == "none" or not (files.classes or looks[-1].has_palette)
        return values * np.float32(bands.metres_a_unit(raster, files) if is_length or files.unit else 1)

    values, path = mesh.blank(), tiles[0].path
    for sheet in sheets(tiles, mesh, crs, read):
        first_counts(values, sheet.onto(mesh, crs, smooth=False))
    if np.isnan(values).all():
        raise InputError(f"{path}: no clutter lies under the network; check its CRS, or remove it")
    classes = files.classes or _guessed_legend(values, looks[0], path)
    if classes != "none":
        return _by_class(values, _LEGENDS[classes] if isinstance(classes, str) else classes, path)
    if not files.classes and np.nanmedian(values[::4, ::4]) > 2 * _TALLEST_USUAL_M:
        raise InputError(
            f"{path}: most of it is over {2 * _TALLEST_USUAL_M} m high, like a surface model or unknown "
            "classes; give heights above the ground, or set clutter.classes"
        )
    clutter_m = np.where((values > 0) & (values < 1000), values, np.float32(0))
    note(f"{path}: clutter as heights, up to {clutter_m.max():g} m")
    return clutter_m


def _guessed_legend(values: Array, looks: _Looks, path: Path) -> str:
    """Heights have open ground at 0, and seldom keep to a legend's codes."""
    found = np.unique(values[~np.isnan(values)])
    codes = set(found[found != 0].tolist())
    if (looks.has_unit and not looks.has_palette) or not codes or (found % 1).any():
        return "none"
    fitting = [name for name, legend in _LEGENDS.items() if codes <= legend.keys()]
    is_unlike_heights = max(codes) >= _TALLEST_USUAL_M or (
        0 not in found and len(codes) > 2 and max(codes) > 30
    )
    # CORINE's counting from 1 to 44 fits nearly any heights.
    telling = [name for name in fitting if name != "corine" or max(codes) > 100]
    if len(telling) == 1 and (looks.has_palette or is_unlike_heights):
        doubt(
            f"{path}: its values are read as land-cover classes of {telling[0]}; clutter.classes settles it"
        )
        return telling[0]
    if looks.has_palette or (len(codes) > 2 and (telling or (0 not in found and len(codes) <= 44))):
        doubt(
            f"{path}: its values look like land-cover classes, but are read as metres; set clutter.classes "
            f"to {', '.join(_LEGENDS)}, a table of your own, or none"
        )
    return "none"


def _by_class(values: Array, legend: Mapping[int, float], path: Path) -> Array:
    clutter_m = np.zeros_like(values)
    for code in np.unique(values[~np.isnan(values)]).tolist():
        if code not in legend and code != 0:
            raise InputError(
                f"{path}: it holds the class {code:g}, which clutter.classes lacks; "
                "add it, or name another legend"
            )
        clutter_m[values == code] = legend.get(code, 0)
    note(f"{path}: clutter as land-cover classes, up to {clutter_m.max():g} m")
    return clutter_m
