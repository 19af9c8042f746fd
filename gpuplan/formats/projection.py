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
_DIRECTIONS = {"east": (1, 0), "north": (0, 1), "west": (-1, 0), "south": (0, -1)}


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


def _axes(crs: str) -> Array:
    """[2, 2]: x and y, each as east and north. A polar CRS, whose axes follow meridians, counts as plain."""
    first, second = (_DIRECTIONS.get(axis.direction, (0, 0)) for axis in crs_of(crs).axis_info[:2])
    axes = np.array([second, first] if (first, second) == ((0, 1), (1, 0)) else [first, second])
    return axes if np.linalg.det(axes) else np.eye(2)


def is_mirrored(crs: str) -> bool:
    """Whether its y axis lies clockwise of its x axis, as where they run south and west."""
    return bool(np.linalg.det(_axes(crs)) < 0)


def metres_in_axes(east_m: float, north_m: float, crs: str) -> Array:
    """A step on the grid of a projected CRS, in its own axes and unit."""
    return np.asarray(_axes(crs) @ (east_m, north_m) / crs_of(crs).axis_info[0].unit_conversion_factor)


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
