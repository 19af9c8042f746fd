"""Coordinates: reading them from a table, choosing a CRS to work in, and catching the usual slips."""

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpuplan.errors import InputError
from gpuplan.formats.table import UserTable
from gpuplan.instance import Array, Bounds

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

WGS84 = "EPSG:4326"
_MOST_DISTORTION = 0.05
_FAR_DEGREES = 10.0


class Places(NamedTuple):
    """Coordinates as a file gives them: longitude and latitude if `crs` is geographic."""

    x: Array
    y: Array
    crs: str | None
    path: Path


@cache
def crs_of(name: str) -> "CRS":
    import pyproj

    try:
        return pyproj.CRS.from_user_input(name)
    except pyproj.exceptions.CRSError:
        raise InputError(f"crs: {name!r:.80} is unknown; give a code such as EPSG:27700") from None


@cache
def _transformer(source: str, target: str) -> "Transformer":
    import pyproj

    return pyproj.Transformer.from_crs(crs_of(source), crs_of(target), always_xy=True)


def transformed(x: Array, y: Array, source: str, target: str) -> tuple[Array, Array]:
    if source == target:
        return x, y
    # pyproj takes an array of one element for a scalar.
    new_x, new_y = _transformer(source, target).transform(np.append(x, x[:1]), np.append(y, y[:1]))
    return new_x[: len(x)], new_y[: len(y)]


def read_places(table: UserTable, network_crs: str | None) -> Places:
    """A table's `x` and `y`, or its `lat` and `lon`. With both, x and y count if their CRS is known."""
    crs = table.crs or network_crs
    has_xy, has_degrees = all([table.has("x"), table.has("y")]), any([table.has("lat"), table.has("lon")])
    if has_degrees and not (has_xy and crs):
        x, y, crs = table.numbers("lon"), table.numbers("lat"), WGS84
    elif table.has("x") or table.has("y"):
        x, y = table.numbers("x"), table.numbers("y")
    else:
        table.refuse("there are no coordinates; add lat and lon, or x and y, or name them under columns")
    if crs and crs_of(crs).is_geographic:
        for row in np.flatnonzero((np.abs(y) > 90) | (np.abs(x) > 360))[:1].tolist():
            swapped = abs(x[row]) <= 90 and abs(y[row]) <= 360
            cure = (
                "they look swapped: exchange them" if swapped else "they look like metres: use x, y and a crs"
            )
            table.refuse(f"latitude {y[row]:.10g} and longitude {x[row]:.10g} are not degrees; {cure}", row)
        x = np.where(np.abs(x) > 180, (x + 180) % 360 - 180, x)
    elif crs and np.abs(x).max() <= 180 and np.abs(y).max() <= 90 and (x % 1).any():
        table.refuse(f"x and y look like degrees, but {crs} is in metres; call them lon and lat")
    return Places(x, y, crs, table.path)


def working_crs(network_crs: str | None, sites: Places) -> str | None:
    """The config's CRS if projected; else the sites' own if it keeps distances; else one near them."""
    if network_crs and not crs_of(network_crs).is_geographic:
        if crs_of(network_crs).axis_info[0].unit_conversion_factor != 1:
            raise InputError(f"network.crs: {network_crs} is not in metres; give it as the crs of its table")
        return network_crs
    if sites.crs is None:
        return None
    if not crs_of(sites.crs).is_geographic and _distortion(sites.x, sites.y, sites.crs) < 0.005:
        return sites.crs
    lon, lat = transformed(sites.x, sites.y, sites.crs, WGS84)
    middle_lon, middle_lat = _middle(lon, lat)
    zone = int((middle_lon + 180) // 6) % 60 + 1
    if np.abs((lon - (6 * zone - 183) + 180) % 360 - 180).max() <= 6 and np.abs(lat).max() < 80:
        return f"EPSG:{(32600 if middle_lat >= 0 else 32700) + zone}"
    return f"+proj=aeqd +lat_0={middle_lat:.1f} +lon_0={middle_lon:.1f} +datum=WGS84 +units=m"


def projected(places: Places, crs: str | None, wanted: Bounds | None = None) -> tuple[Array, Array]:
    """The places in the working CRS, which need only suit those within `wanted`."""
    if crs is None and places.crs is None:
        return places.x, places.y
    if crs is None or places.crs is None:
        raise InputError(
            f"{places.path}: of sites and points, one is on the Earth and one on a plain plane; "
            "set network.crs to the CRS of the x and y columns"
        )
    area = crs_of(crs).area_of_use
    if area and crs_of(places.crs).is_geographic and area.west < area.east:
        corners = Places(
            np.array([area.west, area.east]), np.array([area.south, area.north]), WGS84, Path(crs)
        )
        refuse_swapped(places, corners)
    x, y = transformed(places.x, places.y, places.crs, crs)
    judged = (np.array(wanted[::2]), np.array(wanted[1::2])) if wanted else (x, y)
    if not (np.isfinite(judged).all() and _distortion(*judged, crs) <= _MOST_DISTORTION):
        raise InputError(
            f"{places.path}: {crs} distorts distances by over {_MOST_DISTORTION:.0%} at these places; check "
            "their coordinates, or work in a local CRS and give this one as the crs of its table"
        )
    return x, y


def refuse_swapped(places: Places, others: Places) -> None:
    """Refuse degrees that lie far outside the box around `others`, but close to it once exchanged."""
    if not (places.crs and others.crs and crs_of(places.crs).is_geographic):
        return
    box = transformed(others.x, others.y, others.crs, WGS84)

    def gap(lon: Array, lat: Array) -> Array:
        east, north = lon - lon.clip(box[0].min(), box[0].max()), lat - lat.clip(box[1].min(), box[1].max())
        return np.asarray(np.hypot(east, north))

    swapped = (gap(places.x, places.y) > _FAR_DEGREES / 2) & (gap(places.y, places.x) < _FAR_DEGREES / 10)
    for row in np.flatnonzero(swapped)[:1]:
        raise InputError(
            f"{places.path}: latitude {places.y[row]:.6g}, longitude {places.x[row]:.6g} is far from "
            f"{others.path.name}, but close with the two swapped; exchange them in the file that is wrong"
        )


def true_north_deg(x: Array, y: Array, crs: str) -> Array:
    """The bearing of true north at each place, clockwise from the grid's y axis."""
    lon, lat = transformed(x, y, crs, WGS84)
    south, north = (transformed(lon, np.clip(lat + step, -90, 90), WGS84, crs) for step in (-1e-3, 1e-3))
    return np.asarray(np.degrees(np.arctan2(north[0] - south[0], north[1] - south[1])))


def _middle(lon: Array, lat: Array) -> tuple[float, float]:
    return float(np.angle(np.exp(1j * np.radians(lon)).mean(), deg=True)), float(lat.mean())


def _distortion(x: Array, y: Array, crs: str) -> float:
    """How far a unit of the CRS is from a metre on the ground, at worst, at the outermost places."""
    import pyproj

    outer = [x.argmin(), x.argmax(), y.argmin(), y.argmax()]
    x, y = np.tile(x[outer], 2), np.tile(y[outer], 2)
    east = np.repeat([100.0, 0.0], len(outer))
    here, there = transformed(x, y, crs, WGS84), transformed(x + east, y + 100 - east, crs, WGS84)
    return float(np.abs(pyproj.Geod(ellps="WGS84").inv(*here, *there)[2] / 100 - 1).max())
