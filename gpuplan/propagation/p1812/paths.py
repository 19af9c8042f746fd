"""The numba twin of kernels/propagation/p1812/paths.cu. A vector's paths lead to neighbouring points."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import jit
from gpuplan.backend.simd import LANES, splat, where
from gpuplan.backend.structs import Double, Doubles, Floats, Ints, struct
from gpuplan.core.instance import Array
from gpuplan.propagation.p1812.loss import basic_losses, middle_latitude, survey_of
from gpuplan.propagation.p1812.survey import Path, Radio, ground_of
from gpuplan.propagation.pairs import Ends, offsets_m
from gpuplan.propagation.profiles import MOST_STEPS, Terrain, blank_profiles, narrow, trace, wide


@struct
class Globe(NamedTuple):
    """Latitudes and longitudes in radians, for the climate at a path's middle."""

    site_lat: Doubles
    site_lon: Doubles
    point_lat: Doubles
    point_lon: Doubles


@struct
class Bands(NamedTuple):
    """Each profile serves all their frequencies, which take the place of the radio's."""

    radio: Radio
    frequency_ghz: Doubles
    count: int  # type: ignore[assignment]


@struct
class Profile(NamedTuple):
    """One that was typed out. Distances come from both ends, since a float would lose their difference."""

    from_tx_km: Floats
    to_rx_km: Floats
    height_m: Floats
    clutter_m: Floats
    zone: Ints
    steps: int
    tx_height_m: Double
    rx_height_m: Double
    tx_lat: Double
    tx_lon: Double
    rx_lat: Double
    rx_lon: Double
    tx_coast_km: Double
    rx_coast_km: Double


@jit
def p1812_terrain(
    start: int,
    stop: int,
    sites: Ends,
    points: Ends,
    globe: Globe,
    terrain: Terrain,
    bands: Bands,
    place: Array,
    loss_db: Array,
    interference_loss_db: Array,
) -> None:
    profiles = blank_profiles(MOST_STEPS, terrain.has_clutter)
    for at in range(start, stop, LANES):
        site, point = divmod(at, points.count)
        east_m, north_m = offsets_m(sites, points, site, point)
        steps = trace(terrain, sites.x[site], sites.y[site], east_m, north_m, profiles)
        first_m, last_m = splat(sites.ground_m[site]), simd.load(points.ground_m, point)
        simd.store(profiles.height, 0, narrow(first_m))
        length = wide(simd.load(profiles.to_rx, 0))
        east = simd.load(globe.point_lon, point) - globe.site_lon[site]
        latitude_deg = middle_latitude(
            splat(globe.site_lat[site]), simd.load(globe.point_lat, point), east, length
        )
        tx, rx = first_m + sites.height_m[site], last_m + simd.load(points.height_m, point)
        path, ground = Path(length, first_m, last_m, tx, rx, latitude_deg), ground_of(profiles, steps)
        survey, whole = survey_of(profiles, steps, path, ground, bands.radio), ground.area == ground.area
        for band, frequency_ghz in enumerate(bands.frequency_ghz):
            radio = Radio(frequency_ghz, *bands.radio[1:])
            losses_db = basic_losses(survey, path, ground, radio, ground.first_sea, ground.last_sea)
            wanted_db, interfering_db = where(whole, losses_db[0], np.nan), where(whole, losses_db[1], np.nan)
            for lane in range(LANES):
                pair = (band * sites.count + site) * points.count + place[point + lane]
                loss_db[pair] = simd.lane(wanted_db, lane)
                interference_loss_db[pair] = simd.lane(interfering_db, lane)


@jit
def p1812_profile(start: int, stop: int, given: Profile, radio: Radio, loss_db: Array) -> None:
    profiles = blank_profiles(given.steps, int(given.steps > 0))
    for step in range(given.steps + 1):
        simd.store(profiles.from_tx, step * LANES, splat(given.from_tx_km[step]))
        simd.store(profiles.to_rx, step * LANES, splat(given.to_rx_km[step]))
        simd.store(profiles.height, step * LANES, splat(given.height_m[step]))
        simd.store(profiles.clutter, step * LANES, splat(given.clutter_m[step]))
        simd.store(profiles.zone, step * LANES, splat(given.zone[step]))
    length = wide(splat(given.to_rx_km[0]))
    first_m, last_m = wide(splat(given.height_m[0])), wide(splat(given.height_m[given.steps]))
    east = splat(given.rx_lon - given.tx_lon)
    latitude_deg = middle_latitude(splat(given.tx_lat), splat(given.rx_lat), east, length)
    path = Path(
        length, first_m, last_m, first_m + given.tx_height_m, last_m + given.rx_height_m, latitude_deg
    )
    ground = ground_of(profiles, given.steps)
    tx_coast = splat(given.tx_coast_km)
    rx_coast = splat(given.rx_coast_km)
    survey = survey_of(profiles, given.steps, path, ground, radio)
    losses_db = basic_losses(survey, path, ground, radio, tx_coast, rx_coast)
    loss_db[0], loss_db[1] = simd.lane(losses_db[0], 0), simd.lane(losses_db[1], 0)
