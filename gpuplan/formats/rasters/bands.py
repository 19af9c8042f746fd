"""What a raster's numbers mean: their unit, scale and offset, the marks of voids, and heights in colours."""

import re
from typing import Any

import numpy as np

from gpuplan.config import HeightFiles, RasterOptions
from gpuplan.core.errors import InputError
from gpuplan.core.findings import doubt, note
from gpuplan.core.instance import Array
from gpuplan.formats.numbers import FOOT_M
from gpuplan.formats.projection import crs_of

_METRES = {"m": 1, "dm": 0.1, "cm": 0.01, "mm": 0.001, "ft": FOOT_M, "us-ft": 1200 / 3937}
_LENGTHS = {
    "us-ft": r"(us|survey).*(ft|f(oo|ee)t)|(ft|f(oo|ee)t).?(us|survey)",
    "ft": r"\b(ft|f(oo|ee)t)\b",
    "dm": r"\bdm\b|decimet",
    "cm": r"\bcm\b|centimet",
    "mm": r"\bmm\b|millimet",
    "m": r"\bm(a?m?sl)?\b|\bm[eè]t(er|re|ro)",
}
_UNIT_TAG = re.compile(r"(.*#)?((z|vertical|elevation|height|data)_?)?units?(type)?", re.IGNORECASE)
_OF_HEIGHTS = re.compile(r"(?i)^(elev(ation)?|heights?|altitude|d[est]m|terrain|z)(\b|_)")
_COLOURS = ("red", "green", "blue", "alpha")
_VOID_MARKS = (-32768, -32767, -9999, 32767, 65535, -(2**31), 2**31 - 1, 2**32 - 1)
_HUGE = 1e30


def stated_unit(raster: Any, options: RasterOptions) -> str:
    """As the band or a tag has it, in lower case."""
    band = band_of(raster, options)
    tags = [text for at in (band, 0) for name, text in raster.tags(at).items() if _UNIT_TAG.fullmatch(name)]
    return str(next(filter(None, [raster.units[band - 1], *tags]), "")).lower().replace("_", " ")


def is_picture(raster: Any, options: RasterOptions) -> bool:
    return options.band is None and raster.count in (3, 4) and set(raster.dtypes) == {"uint8"}


def has_palette(raster: Any) -> bool:
    return bool(raster.colorinterp[0].name == "palette")


def read_values(raster: Any, window: Any, options: RasterOptions, dtype: type) -> Array:
    """Scaled, with NaN in voids, even those that the raster marks without saying so."""
    band = band_of(raster, options)
    if is_picture(raster, options):
        raise InputError(f"{raster.name}: this is a picture in colours; give the data, or name one band")
    if options.band is None and (band > 1 or (raster.count > 1 and raster.colorinterp[-1].name != "alpha")):
        which = "the first" if band == 1 else f"number {band}"
        doubt(f"{raster.name}: reading {which} of its {raster.count} bands; name another under band")
    stored = raster.read(band, window=window, masked=True)
    values = stored.astype(dtype).filled(np.nan)
    values[
        np.isin(stored.data, np.array(options.voids, stored.dtype if stored.dtype.kind == "f" else None))
    ] = np.nan
    if values.size and not -9999 < np.fmin.reduce(values, None) <= np.fmax.reduce(values, None) < 32767:
        # A float that high may be a true count of people, or a height in centimetres.
        marks = [mark for mark in _VOID_MARKS if mark < 0 or stored.dtype.kind != "f"]
        take_as_void(values, np.isin(stored.data, marks) | (np.abs(values) > _HUGE), raster.name)
    scale, offset = raster.scales[band - 1], raster.offsets[band - 1]
    if (scale, offset) == (1, 0) and stored.dtype.kind != "f":
        scale = _tagged_number(raster, band, "scale_factor", 1)
        offset = _tagged_number(raster, band, "add_offset", 0)
    if (scale, offset) != (1, 0):
        note(f"{raster.name}: values are multiplied by {scale:g}, and {offset:g} is added")
    return np.asarray(values * dtype(scale) + dtype(offset))


def take_as_void(values: Array, is_mark: Array, name: str) -> None:
    if len(marks := values[is_mark & ~np.isnan(values)]):
        doubt(f"{name}: {marks[0]:g} is taken to mark voids, though it is not its nodata; voids settles it")
        values[is_mark] = np.nan


def metres_a_unit(raster: Any, options: HeightFiles) -> float:
    unit = options.unit or _length_unit(raster, stated_unit(raster, options))
    if unit != "m":
        note(f"{raster.name}: heights are in {unit}")
    return _METRES[unit]


def heights_in_colours(raster: Any, window: Any, colours: str | None) -> Array:
    """Terrain-RGB is told by its red band, which no picture has so dark. Terrarium's is a middling grey."""
    if raster.count < 3:
        raise InputError(f"{raster.name}: colours is given, but it has no red, green and blue; remove it")
    red, green, blue = raster.read((1, 2, 3), window=window).astype(np.float64)
    is_valid = (raster.dataset_mask(window=window) > 0) & (red + green + blue > 0)
    if not colours and not np.isin(red[is_valid], (1, 2)).all():
        raise InputError(
            f"{raster.name}: this is a picture in three bands; if its colours encode heights, set colours to "
            "terrarium or terrain-rgb, and if one band holds them, name it under band"
        )
    if not colours:
        doubt(f"{raster.name}: its colours are read as heights in Terrain-RGB; colours settles it")
    packed = red * 65536 + green * 256 + blue
    height_m = packed / 256 - 32768 if colours == "terrarium" else packed / 10 - 10_000
    return np.where(is_valid, height_m, np.nan).astype(np.float32)


def band_of(raster: Any, options: RasterOptions) -> int:
    """Unless the options say: the one that is called heights, or the first that is no colour."""
    if (options.band or 1) > raster.count:
        raise InputError(f"{raster.name}: band is {options.band}, and it has {raster.count}; change band")
    if options.band:
        return options.band
    names = enumerate(raster.descriptions, 1) if isinstance(options, HeightFiles) else ()
    called = [band for band, name in names if _OF_HEIGHTS.search(name or "")]
    plain = [band for band, kind in enumerate(raster.colorinterp, 1) if kind.name not in _COLOURS]
    return (called or plain or [1])[0]


def _tagged_number(raster: Any, band: int, name: str, default: float) -> float:
    text = {**raster.tags(), **raster.tags(band)}.get(name, "")
    return float(text) if re.fullmatch(r"-?\d{1,9}(\.\d*)?([eE]-?\d\d?)?", text) else default


def _length_unit(raster: Any, stated: str) -> str:
    axes = crs_of(raster.crs.to_wkt()).axis_info if raster.crs else []
    for text in (stated, *(axis.unit_name.lower() for axis in axes[2:])):
        for unit, pattern in _LENGTHS.items():
            if re.search(pattern, text):
                return unit
    if stated not in ("", "unknown", "none", "1"):
        doubt(f"{raster.name}: its unit {stated!r:.40} is unknown, and is taken for metres; unit settles it")
    elif axes and "foot" in axes[0].unit_name.lower():
        doubt(f"{raster.name}: its grid is in feet, but its heights are taken for metres; unit settles it")
    return "m"
