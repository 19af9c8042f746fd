"""Coordinates: reading them from a table, and choosing a CRS to work in."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.findings import counted, doubt, note
from gpuplan.core.instance import Array, Bounds
from gpuplan.formats.projection import (
    EARTH_KM,
    WGS84,
    crs_label,
    crs_of,
    distortion,
    is_geographic,
    is_mirrored,
    metres_in_axes,
    transformed,
    wrapped,
)
from gpuplan.formats.tables.degrees import read_degrees
from gpuplan.formats.tables.table import UserTable

COORDINATES = ("lat", "lon", "x", "y")

_MOST_DISTORTION = 0.05
_MOST_DISAGREEMENT_DEG = 0.01
_NEAR_DEG = 3


class Places(NamedTuple):
    """Coordinates as a file gives them: longitude and latitude if `crs` is geographic."""

    x: Array
    y: Array
    crs: str | None
    path: Path

    @property
    def is_in_degrees(self) -> bool:
        return is_geographic(self.crs)

    def lon_lat(self) -> tuple[Array, Array]:
        assert self.crs
        return (self.x, self.y) if self.is_in_degrees else transformed(self.x, self.y, self.crs, WGS84)


def read_places(table: UserTable, network_crs: str | None) -> Places:
    """A table's `x` and `y`, or its `lat` and `lon`. With both, the pair that the config names counts.
    Failing that, x and y count if their CRS is known.
    """
    crs = table.crs or network_crs
    has_xy, has_degrees = all([table.has("x"), table.has("y")]), any([table.has("lat"), table.has("lon")])
    names_xy, names_degrees = (table.options.columns.keys() & pair for pair in ({"x", "y"}, {"lat", "lon"}))
    if has_xy and has_degrees and bool(names_xy) != bool(names_degrees):
        takes_degrees = bool(names_degrees) or (not crs and table.indices("x") == table.indices("lon"))
    else:
        takes_degrees = has_degrees and not (has_xy and crs) and not table.is_drawn
    if takes_degrees:
        (x, y), crs = read_degrees(table), WGS84
    elif table.has("x") or table.has("y"):
        x, y = _read_xy(table)
    else:
        table.refuse_missing(
            "there are no coordinates", "add lat and lon, or x and y, or name them under columns"
        )
    if not crs and table.is_drawn and _look_like_degrees(x, y):
        table.doubt("it names no CRS, and is taken to be in degrees; crs settles it")
        crs = WGS84
    places = _sensible(table, Places(x, y, crs, table.path))
    if has_degrees and crs and not (takes_degrees or names_xy):
        _compare_with_degrees(table, places)
    note(f"{table.path}: coordinates in {crs_label(crs)}")
    return places


def crs_of_shapes(
    table: UserTable, shapes: Array, network_crs: str | None, working: str | None
) -> str | None:
    """That of a table's lines or polygons, which must be on the Earth just if the network is."""
    import shapely

    crs, (x, y) = table.crs or network_crs, shapely.get_coordinates(shapes).T
    if not len(x) or not np.isfinite([x, y]).all():
        table.refuse("its shapes have no usable coordinates; export it again")
    if (crs is None) != (working is None):
        table.refuse("of its shapes and the sites, one has no CRS; set crs for it, or network.crs")
    if is_geographic(crs) and (np.abs(y).max() > 90 or np.abs(x).max() > 360):
        table.refuse(f"its shapes are not in degrees, as {crs_label(crs)} is; set crs to their own")
    if crs and not is_geographic(crs) and _look_like_degrees(x, y):
        table.refuse(f"its shapes look like degrees, but {crs_label(crs)} is in metres; set crs: EPSG:4326")
    return crs


def _read_xy(table: UserTable) -> tuple[Array, Array]:
    if table.is_drawn and "x" not in table.options.columns and "" in (texts := table.texts("x", "")):
        table.refuse(
            "this is neither one point nor a polygon; remove it, or pass it over with where", texts.index("")
        )
    return table.numbers("x"), table.numbers("y")


def _look_like_degrees(x: Array, y: Array) -> bool:
    return bool(np.abs(x).max() <= 180 and np.abs(y).max() <= 90 and (x % 1).any())


def _sensible(table: UserTable, places: Places) -> Places:
    x, y, crs, _ = places
    if not places.is_in_degrees:
        if crs and _look_like_degrees(x, y):
            table.refuse(
                f"x and y look like degrees, but {crs_label(crs)} is in metres; call them lon and lat"
            )
        if _look_like_degrees(x, y) and len(x) > 1 and max(np.ptp(x), np.ptp(y)) < 5:
            table.doubt("x and y look like degrees, and are read as metres; if they are, set crs: EPSG:4326")
        return places
    for row in np.flatnonzero((np.abs(y) > 90) | (np.abs(x) > 360))[:1].tolist():
        cure = (
            "they look swapped: exchange them"
            if abs(x[row]) <= 90 and abs(y[row]) <= 360
            else "if they are metres, use x, y and a crs; if they are packed, set angles: ddmmss or ddmm"
        )
        table.refuse(f"latitude {y[row]:.10g} and longitude {x[row]:.10g} are not degrees; {cure}", row)
    is_null = (x == 0) & (y == 0)
    if is_null.any() and not is_null.all() and np.hypot(x, y)[~is_null].min() > _NEAR_DEG:
        table.refuse(
            "0, 0 is far from the others, and stands for missing coordinates; fill them in",
            int(is_null.argmax()),
        )
    return places._replace(x=wrapped(x))


def _compare_with_degrees(table: UserTable, places: Places) -> None:
    """A table that gives each place twice shows whether its x and y are in the CRS that they are taken in."""
    try:
        with table.peeking():
            lon, lat = read_degrees(table)
    except InputError:
        return
    x, y = places.lon_lat()
    is_given = (np.abs(lat) <= 90) & ((lon != 0) | (lat != 0))
    apart = is_given & ~(np.hypot(wrapped(x - lon), y - lat) <= _MOST_DISAGREEMENT_DEG)
    if apart.any():
        text = (
            f"x and y in {crs_label(places.crs)} disagree with lat and lon on {counted(apart.sum(), 'row')}"
        )
        if apart.all() and not table.is_drawn:
            table.refuse(f"{text}; name the right pair under columns, or change crs")
        table.doubt(f"{text}; x and y count, unless columns names lat and lon", int(apart.argmax()))


def working_crs(network_crs: str | None, sites: Places) -> str | None:
    """The config's CRS if projected; else the sites' own if it keeps distances; else one near them."""
    if network_crs and not is_geographic(network_crs):
        if crs_of(network_crs).axis_info[0].unit_conversion_factor != 1:
            raise InputError(f"network.crs: {network_crs} is not in metres; give it as the crs of its table")
        if not is_mirrored(network_crs):
            return network_crs
        doubt(
            f"network.crs: the axes of {crs_label(network_crs)} would mirror every bearing and map, so "
            "bounds and results are in another CRS, which `gpuplan check` names; "
            "giving it as the crs of its tables settles it"
        )
    if sites.crs is None:
        return None
    is_usable = not (sites.is_in_degrees or is_mirrored(sites.crs))
    if is_usable and distortion(sites.x, sites.y, sites.crs) < 0.005:
        return sites.crs
    lon, lat = transformed(sites.x, sites.y, sites.crs, WGS84)
    if not np.isfinite([lon, lat]).all():
        raise InputError(f"{sites.path}: its x and y lie outside {crs_label(sites.crs)}; change them, or crs")
    middle_lon, middle_lat = np.angle(np.exp(1j * np.radians(lon)).mean(), deg=True), lat.mean()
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
    x, y = transformed(places.x, places.y, places.crs, crs)
    judged = (np.array(wanted[::2]), np.array(wanted[1::2])) if wanted else (x, y)
    if not (np.isfinite(judged).all() and distortion(*judged, crs) <= _MOST_DISTORTION):
        raise InputError(
            f"{places.path}: {crs} distorts distances by over {_MOST_DISTORTION:.0%} at these places; check "
            "their coordinates, or work in a local CRS and give this one as the crs of its table"
        )
    return x, y


def shifted(places: Places, east_m: float, north_m: float) -> Places:
    if not (east_m or north_m):
        return places
    x, y = places.x, places.y
    if not places.is_in_degrees:
        along_x, along_y = metres_in_axes(east_m, north_m, places.crs) if places.crs else (east_m, north_m)
        return places._replace(x=x + along_x, y=y + along_y)
    if max(abs(east_m), abs(north_m)) < 1:
        doubt(f"{places.path}: offset is so small that it is taken for degrees; give metres")
        return places._replace(x=x + east_m, y=y + north_m)
    east_deg, north_deg = np.degrees([east_m, north_m]) / (1000 * EARTH_KM)
    return places._replace(x=x + east_deg / np.cos(np.radians(y)), y=y + north_deg)
