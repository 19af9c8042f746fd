"""The usual slips in coordinates, which show when one layer is held against another."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.findings import counted, doubt
from gpuplan.core.instance import Array, Bounds, Table
from gpuplan.formats.projection import EARTH_KM, WGS84, crs_of, transformed, wrapped
from gpuplan.network.places import Places
from gpuplan.propagation.pairs import bounds_of

if TYPE_CHECKING:
    from gpuplan.formats.rasters.tiles import Tile

# A slip puts a place far from a layer, and undoing it brings it near. A whole file need not be so far off.
_FAR_DEG, _NEAR_DEG = 5, 1
_ALL_FAR_DEG, _ALL_NEAR_DEG = 2, 0.25
_POLAR_DEG = 70  # beyond it, a degree of longitude counts for ever less
_MOST_JUDGED = 100_000
_STRAY_KM, _STRAY_SPREADS = 30, 8
_APART_KM = 100
_EDGE_SAMPLES = 21


def refuse_misplaced(places: Places, others: Places) -> None:
    """Refuse places that lie far from the box around `others`, but close once a slip is undone."""
    if not (places.crs and others.crs):
        return
    box_lon, box_lat = _thinned(others).lon_lat()
    places = _thinned(places)

    def gap_deg(x: Array, y: Array) -> Array:
        lon, lat = places._replace(x=x, y=y).lon_lat()
        with np.errstate(invalid="ignore"):
            east = np.abs(wrapped(lon - (box_lon.min() + box_lon.max()) / 2)) - np.ptp(box_lon) / 2
            east *= np.minimum(np.cos(np.radians(lat)) / np.cos(np.radians(_POLAR_DEG)), 1)
            gap = np.hypot(east.clip(0), lat - lat.clip(box_lat.min(), box_lat.max()))
        return np.where(np.isnan(gap), np.inf, gap)

    gap = gap_deg(places.x, places.y)
    is_all_far = min(len(gap), len(box_lon)) > 1 and gap.min() > _ALL_FAR_DEG
    far = np.flatnonzero(gap > _FAR_DEG)
    for how, cure, x, y in _slips(places) if len(far) or is_all_far else ():
        repaired = gap_deg(x, y)
        if (len(far) and repaired[far].max() < _NEAR_DEG) or (is_all_far and repaired.max() < _ALL_NEAR_DEG):
            first = far[0] if len(far) else 0
            x_name, y_name = ("longitude", "latitude") if places.is_in_degrees else ("x", "y")
            raise InputError(
                f"{places.path}: {y_name} {places.y[first]:.8g}, {x_name} {places.x[first]:.8g} is far from "
                f"{others.path.name}, but close with {how}; {cure} in the file that is wrong"
            )


def doubt_misplaced(places: Places, others: Places) -> None:
    """For layers that may truly lie far apart."""
    try:
        refuse_misplaced(places, others)
    except InputError as error:
        doubt(str(error))


def corners_of(tiles: "Sequence[Tile]") -> Places:
    """Of the rasters together."""
    if not tiles[0].crs:
        return Places(*tiles[0].corners, None, tiles[0].path)
    corners = [transformed(*tile.corners, tile.crs or WGS84, WGS84) for tile in tiles]
    lon, lat = np.hstack(corners)
    if not np.isfinite([lon, lat]).all():  # as those of a map of the world may be
        lon, lat = np.array([[-180, 180], [-90, 90]])
    return Places(lon, lat, WGS84, tiles[0].path)


def refuse_outside_crs(places: Places, crs: str | None) -> None:
    """Refuse degrees that a slip has put outside the area for which a CRS is meant."""
    area = crs_of(crs).area_of_use if crs else None
    if crs and area and places.is_in_degrees and area.west < area.east:
        corners = np.array([area.west, area.east]), np.array([area.south, area.north])
        refuse_misplaced(places, Places(*corners, WGS84, Path(crs)))


def _thinned(places: Places) -> Places:
    step = len(places.x) // _MOST_JUDGED + 1
    return places._replace(x=places.x[::step], y=places.y[::step])


def _slips(places: Places) -> Iterator[tuple[str, str, Array, Array]]:
    x, y = places.x, places.y
    yield "the two swapped", "exchange them", y, x
    if places.is_in_degrees:
        yield "the longitude's sign changed", "give the west a minus, or set hemispheres: W,", -x, y
        yield "the latitude's sign changed", "give the south a minus, or set hemispheres: S,", x, -y
        yield "both signs changed", "give south and west a minus, or set hemispheres: SW,", -x, -y


def in_space_km(places: Places) -> Array:
    """[places, 3]: so that a straight line is nearly the way over the ground."""
    if not places.crs:
        return np.column_stack([places.x / 1000, places.y / 1000, np.zeros(len(places.x))])
    lon, lat = map(np.radians, places.lon_lat())
    with np.errstate(invalid="ignore"):
        axes = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    return np.column_stack([EARTH_KM * axis for axis in axes])


def doubt_strays(places: Places, ids: Array, thing: str, people: Places | None = None) -> None:
    """Tell of the few that lie far from all others; or of those others, if the few are with the people."""
    own_km = in_space_km(places)
    distance_km = np.linalg.norm(own_km - np.median(own_km, axis=0), axis=1)
    spread_km = np.quantile(distance_km, 0.9, method="lower")
    is_stray, what = distance_km > max(_STRAY_KM, _STRAY_SPREADS * spread_km), "all others"
    if not (is_stray.any() and spread_km):
        return
    if people and len(people.x) and bool(people.crs) == bool(places.crs):
        from_people_km = np.linalg.norm(own_km - np.median(in_space_km(_thinned(people)), axis=0), axis=1)
        if from_people_km[~is_stray].min() > max(_STRAY_KM, _STRAY_SPREADS * from_people_km[is_stray].max()):
            is_stray, distance_km, what = ~is_stray, from_people_km, "the people"
    farthest = np.where(is_stray, distance_km, 0).argmax()
    doubt(
        f"{places.path}: far from {what}: {counted(is_stray.sum(), thing)}; {str(ids[farthest])!r} lies "
        f"{distance_km[farthest]:,.0f} km from their middle, so check its coordinates"
    )


def doubt_apart(sites: Table, points: Table) -> None:
    ours, theirs = (np.reshape(bounds_of(table), (2, 2)) for table in (sites, points))
    gap_km = np.hypot(*np.maximum(ours[0] - theirs[1], theirs[0] - ours[1]).clip(0)) / 1000
    if gap_km > _APART_KM:
        doubt(
            f"the sites lie far from the points, {gap_km:,.0f} km at least; check that their CRS is right, "
            "that no axes are swapped, and that no minus sign for west or south is lost"
        )


def bounds_in_metres(bounds: Bounds | None, key: str, sites: Places, crs: str | None) -> Bounds | None:
    """Bounds in the working CRS, though they may be given as longitudes and latitudes."""
    if not (bounds and crs and sites.crs and np.abs(bounds).max() <= 360):
        return bounds
    west, south, east, north = bounds
    lon, lat = sites.lon_lat()

    def is_near(x: Array, y: Array) -> bool:
        across = np.abs(wrapped(x - (west + east) / 2)) - (east - west) / 2
        return bool(np.hypot(across.clip(0), y - y.clip(south, north)).min() < _ALL_FAR_DEG)

    if np.hypot(*transformed(sites.x, sites.y, sites.crs, crs)).min() < 1000 * _STRAY_KM and east - west > 20:
        return bounds  # a small area at the origin of a local CRS
    if max(-south, north) > 90 or not is_near(lon, lat):
        cure = "give longitude before latitude" if is_near(lat, lon) else f"give degrees, or metres in {crs}"
        raise InputError(f"{key}: {list(bounds)} lies far from the sites, as degrees and as metres; {cure}")
    edges = np.meshgrid(np.linspace(west, east, _EDGE_SAMPLES), np.linspace(south, north, _EDGE_SAMPLES))
    x, y = transformed(edges[0].ravel(), edges[1].ravel(), WGS84, crs)
    if not np.isfinite([x, y]).all():
        raise InputError(f"{key}: these degrees reach beyond {crs}; give a smaller area")
    metres = bounds_of({"x": x, "y": y})
    doubt(f"{key}: read as degrees, which is {[round(edge) for edge in metres]} in metres of {crs}")
    return metres
