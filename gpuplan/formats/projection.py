"""Coordinate reference systems, and the way between them."""

from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

WGS84 = "EPSG:4326"
EARTH_KM = 6371.0


@cache
def crs_of(name: str) -> "CRS":
    import pyproj

    try:
        return pyproj.CRS.from_user_input(name)
    except pyproj.exceptions.CRSError:
        raise InputError(f"crs: {name!r:.80} is unknown; give a code such as EPSG:27700") from None


def is_geographic(crs: str | None) -> bool:
    """Whether it counts in degrees."""
    return bool(crs and crs_of(crs).is_geographic)


def crs_label(name: str | None) -> str:
    """Short enough for a message."""
    if name is None:
        return "a plain plane"
    code = crs_of(name).to_authority()
    return (
        f"{':'.join(code)} ({crs_of(name).name})" if code else name if len(name) < 90 else crs_of(name).name
    )


@cache
def _transformer(source: str, target: str) -> "Transformer":
    import pyproj

    try:
        return pyproj.Transformer.from_crs(crs_of(source), crs_of(target), always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"crs: nothing leads from {crs_label(source)} to {crs_label(target)}; give one on the Earth"
        ) from None


def transformed(x: Array, y: Array, source: str, target: str) -> tuple[Array, Array]:
    if source == target:
        return x, y
    # pyproj takes an array of one element for a scalar.
    new_x, new_y = _transformer(source, target).transform(np.append(x, x[:1]), np.append(y, y[:1]))
    return new_x[: len(x)], new_y[: len(y)]


def wrapped(lon: Array) -> Array:
    """From -180 to 180."""
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(lon) > 180, (lon + 180) % 360 - 180, lon)


def true_north_deg(x: Array, y: Array, crs: str) -> Array:
    """The bearing of true north at each place, clockwise from the grid's y axis."""
    lon, lat = transformed(x, y, crs, WGS84)
    south, north = (transformed(lon, np.clip(lat + step, -90, 90), WGS84, crs) for step in (-1e-3, 1e-3))
    return np.asarray(np.degrees(np.arctan2(north[0] - south[0], north[1] - south[1])))


def distortion(x: Array, y: Array, crs: str) -> float:
    """How far a unit of the CRS is from a metre on the ground, at worst, at the outermost places."""
    import pyproj

    outer = [x.argmin(), x.argmax(), y.argmin(), y.argmax()]
    x, y = np.tile(x[outer], 2), np.tile(y[outer], 2)
    east = np.repeat([100.0, 0.0], len(outer))
    here, there = transformed(x, y, crs, WGS84), transformed(x + east, y + 100 - east, crs, WGS84)
    return float(np.abs(pyproj.Geod(ellps="WGS84").inv(*here, *there)[2] / 100 - 1).max())
