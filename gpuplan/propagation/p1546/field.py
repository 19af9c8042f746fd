"""A path's field strength from the curves, in float64: the twin of kernels/propagation/p1546/field.cuh.

Fields are in dBµV/m for 1 kW ERP, distances in km, heights in m and angles in degrees.
"""

import math
from typing import NamedTuple

from gpuplan.backend.jit import inline, subroutine
from gpuplan.backend.structs import Double, Floats, struct
from gpuplan.core.instance import Array

DISTANCES, HEIGHTS = 78, 8
BY_THE_SEA, RURAL, SUBURBAN, URBAN = range(4)
NO_CLUTTER = -1.0

_OVER_LAND, _OVER_SEA = range(2)
_TO_DEGREES = 180 / math.pi
_NEAREST_KM = 0.04


@struct
class Time(NamedTuple):
    first: int  # of the two tabulated percentages around it
    share: Double  # of the way to the second
    rarity: Double  # log10(50 / percent)
    scatter_db: Double  # what that adds to troposcatter


@struct
class Radio(NamedTuple):
    curves: Floats  # [3 times, land and sea, 3 frequencies, 78 distances, 8 heights]
    log_distance: Floats
    log_height: Floats
    frequency_mhz: Double
    log_frequency: Double
    open_view_db: Double  # the diffraction that the curves hold already
    scatter_dbuv_m: Double  # troposcatter at 1 km and no angle
    first_frequency: int  # of the two tabulated ones around it
    frequency_share: Double  # of the way to the second
    wanted: Time
    interfering: Time
    has_terrain: int
    deviations: Double  # of the field above its median over locations
    sigma_db: Double  # negative where it goes by the receiver's surroundings


@struct
class Path(NamedTuple):
    land_km: Double
    sea_km: Double
    effective_m: Double  # the transmitter's height over the ground from 3 to 15 km, or over a short path's
    tx_m: Double  # above ground
    rx_m: Double
    drop_m: Double  # from one antenna to the other
    tx_angle: Double  # of the terrain's clearance
    rx_angle: Double
    tx_clutter_m: Double  # negative if not known
    rx_clutter_m: Double
    surroundings: int  # the receiver's


class _Place(NamedTuple):
    """Between two tabulated values, or beyond the last two."""

    first: int
    share: float


class _Reading(NamedTuple):
    """Where a path meets the curves."""

    km: float
    distance: _Place
    height_m: float
    height: _Place
    ceiling: float
    rarity: float


@inline
def _between(low: float, high: float, share: float) -> float:
    return low + (high - low) * share


@inline
def _by_log(x: float, low_x: float, low: float, high_x: float, high: float) -> float:
    return _between(low, high, math.log(x / low_x) / math.log(high_x / low_x))


@inline
def _place(logs: Array, value: float) -> _Place:
    return _place_of_log(logs, math.log10(value))


@subroutine
def _place_of_log(logs: Array, wanted: float) -> _Place:
    first, reach = 0, len(logs) - 1
    while reach > 1:
        half = reach // 2
        first, reach = first + half * (logs[first + half] <= wanted), reach - half
    return _Place(first, (wanted - logs[first]) / (logs[first + 1] - logs[first]))


@inline
def knife_edge_db(nu: float) -> float:
    return 6.9 + 20 * math.log10(math.sqrt((nu - 0.1) ** 2 + 1) + nu - 0.1) if nu > -0.7806 else 0.0


@inline
def _clearing_km(mhz: float, tx_m: float, rx_m: float) -> float:
    """Where a path over a smooth Earth just clears 0.6 of the first Fresnel zone."""
    tx_m = max(tx_m, 0.0)
    by_frequency, by_horizon = 0.0000389 * mhz * tx_m * rx_m, 4.1 * (math.sqrt(tx_m) + math.sqrt(rx_m))
    return max(0.001, by_frequency * by_horizon / (by_frequency + by_horizon))


@inline
def _sea_gain_db(km: float, rarity: float) -> float:
    return 2.38 * (1 - math.exp(-km / 8.94)) * rarity


@inline
def _free_space(km: float) -> float:
    return 106.9 - 20 * math.log10(km)


@inline
def _slant_km(path: Path, km: float) -> float:
    return math.sqrt(km * km + 1e-6 * path.drop_m * path.drop_m)


@inline
def _curve(radio: Radio, table: int, distance: _Place, height: int) -> float:
    at = (table * DISTANCES + distance.first) * HEIGHTS + height
    return _between(radio.curves[at], radio.curves[at + HEIGHTS], distance.share)


@inline
def _at_height(radio: Radio, table: int, distance: _Place, height: _Place) -> float:
    lower = _curve(radio, table, distance, height.first)
    upper = _curve(radio, table, distance, height.first + 1)
    return _between(lower, upper, height.share)


@inline
def _sunken_db(table: int, height_m: float) -> float:
    return 6.03 - knife_edge_db((1.35, 3.31, 6.0)[table % 3] * math.atan(-height_m / 9000) * _TO_DEGREES)


@subroutine
def _from_low_mast(radio: Radio, table: int, zone: int, at: _Reading) -> float:
    ten, twenty = _curve(radio, table, at.distance, 0), _curve(radio, table, at.distance, 1)
    zero = ten + (ten - twenty + _sunken_db(table, -10.0)) / 2
    overland = (
        _between(zero, ten, at.height_m / 10) if at.height_m >= 0 else zero + _sunken_db(table, at.height_m)
    )
    if zone == _OVER_LAND:
        return overland
    near = _clearing_km(radio.frequency_mhz, at.height_m, 10.0)
    far = _clearing_km(radio.frequency_mhz, 20.0, 10.0)
    if at.km <= near:
        return at.ceiling
    if at.km < far:
        beyond = _at_height(radio, table, _place(radio.log_distance, far), at.height)
        return _by_log(at.km, near, _free_space(near) + _sea_gain_db(near, at.rarity), far, beyond)
    return _between(overland, _at_height(radio, table, at.distance, at.height), far / at.km)


@inline
def _from_table(radio: Radio, table: int, zone: int, at: _Reading) -> float:
    if at.height_m < 10:
        return _from_low_mast(radio, table, zone, at)
    return min(_at_height(radio, table, at.distance, at.height), at.ceiling)


@subroutine
def _at_frequency(radio: Radio, time: int, zone: int, at: _Reading) -> float:
    table = (2 * time + zone) * 3 + radio.first_frequency
    lower, upper = _from_table(radio, table, zone, at), _from_table(radio, table + 1, zone, at)
    field = _between(lower, upper, radio.frequency_share)
    return min(field, at.ceiling) if radio.frequency_mhz > 2000 else field


@subroutine
def _at_tabulated_time(radio: Radio, time: int, zone: int, at: _Reading) -> float:
    """Below 100 MHz, a short path over the sea is not extrapolated."""
    if zone == _OVER_LAND or radio.frequency_mhz >= 100 or at.km >= _clearing_km(600.0, at.height_m, 10.0):
        return _at_frequency(radio, time, zone, at)
    near, far = _clearing_km(radio.frequency_mhz, at.height_m, 10.0), _clearing_km(600.0, at.height_m, 10.0)
    if at.km <= near:
        return at.ceiling
    there = _Reading(far, _place(radio.log_distance, far), at.height_m, at.height, at.ceiling, at.rarity)
    closest = _free_space(near) + _sea_gain_db(near, at.rarity)
    return _by_log(at.km, near, closest, far, _at_frequency(radio, time, zone, there))


@inline
def _in_zone(radio: Radio, time: Time, zone: int, at: _Reading) -> float:
    lower = _at_tabulated_time(radio, time.first, zone, at) if time.share < 1 else 0.0
    upper = _at_tabulated_time(radio, time.first + 1, zone, at) if time.share > 0 else 0.0
    return _between(lower, upper, time.share)


@inline
def _from_curves(radio: Radio, path: Path, time: Time, at: _Reading) -> float:
    overland = _in_zone(radio, time, _OVER_LAND, at) if path.land_km > 0 else 0.0
    if path.sea_km <= 0:
        return overland
    if at.height_m < 3:
        at = _Reading(at.km, at.distance, 3.0, _place(radio.log_height, 3.0), at.ceiling, at.rarity)
    oversea = _in_zone(radio, time, _OVER_SEA, at)
    if path.land_km <= 0:
        return oversea
    wetness = 1 - math.pow(path.land_km / (path.land_km + path.sea_km), 2 / 3)
    return _between(overland, oversea, math.pow(wetness, max(1.0, 1 + (oversea - overland) / 40)))


@inline
def _entering_height_m(radio: Radio, path: Path, km: float) -> float:
    """The transmitter's, as the curves take it."""
    height_m = path.effective_m
    if path.land_km <= 0:
        height_m = max(height_m, 3.0)
    elif km < 15 and not radio.has_terrain:
        height_m = _between(path.tx_m, height_m, max(km - 3, 0.0) / 12)
    return min(height_m, 3000.0)


@inline
def _street_nu(radio: Radio, depth_m: float) -> float:
    return 0.0108 * math.sqrt(radio.frequency_mhz * depth_m * math.atan(depth_m / 27) * _TO_DEGREES)


@inline
def _receiver_db(radio: Radio, path: Path, km: float, height_m: float) -> float:
    slope = 3.2 + 6.2 * radio.log_frequency
    if path.surroundings >= SUBURBAN:
        clutter_m = max(1.0, (1000 * km * path.rx_clutter_m - 15 * height_m) / (1000 * km - 15))
        low_db = slope * math.log10(10 / clutter_m) if clutter_m < 10 else 0.0
        if path.rx_m < clutter_m:
            return 6.03 - knife_edge_db(_street_nu(radio, clutter_m - path.rx_m)) - low_db
        return slope * math.log10(path.rx_m / clutter_m) - low_db
    whole_db = slope * math.log10(path.rx_m / 10) if path.rx_m != 10 else 0.0
    if path.surroundings == RURAL or path.rx_m >= 10:
        return whole_db
    near = _clearing_km(radio.frequency_mhz, height_m, path.rx_m)
    far = _clearing_km(radio.frequency_mhz, height_m, 10.0)
    return whole_db if km >= far else 0.0 if km <= near else _by_log(km, near, 0.0, far, whole_db)


@inline
def _transmitter_db(radio: Radio, path: Path) -> float:
    if path.tx_clutter_m < 0:
        return 0.0
    depth_m = path.tx_clutter_m - path.tx_m
    return -knife_edge_db(math.copysign(_street_nu(radio, abs(depth_m)), depth_m))


@inline
def _location_db(radio: Radio, path: Path) -> float:
    sigma_db = radio.sigma_db if radio.sigma_db >= 0 else 14.0 - 2 * path.surroundings
    return radio.deviations * sigma_db if path.surroundings != BY_THE_SEA else 0.0


@subroutine
def basic_losses_db(radio: Radio, path: Path) -> tuple[float, float]:
    """For the wanted and for the interfering percentage of time."""
    km = path.land_km + path.sea_km
    x, height_m = max(km, 1.0), _entering_height_m(radio, path, km)
    log_x, log_slant = math.log10(x), math.log10(_slant_km(path, x))
    free = 106.9 - 20 * log_slant if km >= 1 else _free_space(_slant_km(path, km))
    distance, height = _place_of_log(radio.log_distance, log_x), _place(radio.log_height, max(height_m, 3.0))
    clearance_db, scatter = 0.0, -math.inf
    if radio.has_terrain:
        angle = min(max(path.rx_angle, 0.55), 40.0)
        clearance_db = radio.open_view_db - knife_edge_db(0.065 * angle * math.sqrt(radio.frequency_mhz))
        scatter_angle = max(0.0, x * _TO_DEGREES / (6370 * 4 / 3) + path.tx_angle + path.rx_angle)
        scatter = radio.scatter_dbuv_m - 20 * log_x - 10 * scatter_angle
    ends_db = _transmitter_db(radio, path) + 20 * (log_x - log_slant)
    ends_db += _receiver_db(radio, path, km, height_m) if km > _NEAREST_KM else 0.0
    wanted_db = loss_db = math.nan
    for turn in range(1 + (radio.interfering.rarity != radio.wanted.rarity)):
        time = radio.interfering if turn else radio.wanted
        ceiling = free + (_sea_gain_db(km, time.rarity) * path.sea_km / km if path.sea_km > 0 else 0.0)
        field = _from_curves(radio, path, time, _Reading(x, distance, height_m, height, ceiling, time.rarity))
        field = max(field + clearance_db, scatter + time.scatter_db) + ends_db
        if km < 1:
            nearest = _slant_km(path, _NEAREST_KM)
            closer = _by_log(_slant_km(path, km), nearest, _free_space(nearest), _slant_km(path, 1.0), field)
            field = closer if km > _NEAREST_KM else free
        loss_db = 139.3 + 20 * radio.log_frequency - min(field + _location_db(radio, path), ceiling)
        wanted_db = wanted_db if turn else loss_db
    return wanted_db, loss_db
