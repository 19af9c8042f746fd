"""Recommendation ITU-R P.1812: its kernels, their settings, and the loss of one path."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from gpuplan.backend.choice import choose_device
from gpuplan.backend.device import Device
from gpuplan.backend.kernel import Kernel
from gpuplan.backend.simd import LANES
from gpuplan.config import Propagation, parse
from gpuplan.core.errors import InputError
from gpuplan.core.instance import Column
from gpuplan.propagation.p1812.paths import Bands, Profile, p1812_profile, p1812_terrain
from gpuplan.propagation.p1812.survey import EARTH_KM, Radio
from gpuplan.propagation.pairs import LINK_TOLERANCES
from gpuplan.propagation.profiles import COASTAL, INLAND, SEA
from gpuplan.propagation.typed_paths import along, checked_distances, within
from gpuplan.propagation.variability import deviations

P1812_TERRAIN = Kernel(
    "propagation/p1812/paths.cu", p1812_terrain, block=128, grain=LANES, tolerances=LINK_TOLERANCES
)
P1812_PROFILE = Kernel("propagation/p1812/paths.cu", p1812_profile, block=32, tolerances=LINK_TOLERANCES)

_ZONES = {1: SEA, 3: COASTAL, 4: INLAND}


def radio_of(propagation: Propagation) -> Radio:
    assert propagation.frequency_mhz is not None
    return Radio(
        frequency_ghz=propagation.frequency_mhz / 1000,
        wanted_percent=float(propagation.time_percent),
        interfering_percent=float(propagation.interference_time_percent or propagation.time_percent),
        location_db=-deviations(propagation.location_percent / 100) * propagation.location_sigma_db,
        earth_km=EARTH_KM * 157 / (157 - propagation.delta_n),
        n0=float(propagation.n0),
        vertical=int(propagation.polarization == "vertical"),
    )


def bands_of(propagation: Propagation, bands_mhz: Sequence[float] = ()) -> Bands:
    """By default, its own frequency alone."""
    radio = radio_of(propagation)
    frequency_ghz = np.divide(bands_mhz, 1000) if bands_mhz else np.array([radio.frequency_ghz])
    return Bands(radio, frequency_ghz, len(frequency_ghz))


def p1812_loss_db(
    distance_km: ArrayLike,
    height_m: ArrayLike,
    *,
    clutter_m: ArrayLike = 0.0,
    zone: ArrayLike = 4,
    frequency_mhz: float = 600,
    time_percent: float = 50,
    location_percent: float = 50,
    location_sigma_db: float = 5.5,
    tx_height_m: float = 30,
    rx_height_m: float = 10,
    polarization: Literal["horizontal", "vertical"] = "horizontal",
    tx_lat: float = 50,
    tx_lon: float = 0,
    rx_lat: float | None = None,
    rx_lon: float | None = None,
    delta_n: float = 45,
    n0: float = 325,
    tx_coast_km: float = 500,
    rx_coast_km: float = 500,
    backend: str = "cpu",
) -> float:
    """The basic transmission loss of one path by ITU-R P.1812, in dB.

    `distance_km` rises from 0 at the transmitter, in five points or more. `height_m` is the ground above
    sea level there. `clutter_m` and `zone` (1 sea, 3 coastal land, 4 inland) are one value, or one a
    point. The loss is not exceeded for `time_percent` of the time at `location_percent` of the places.
    Without the receiver's position, the path runs east.
    """
    settings = {"model": "p1812", "frequency_mhz": frequency_mhz, "polarization": polarization, "n0": n0}
    settings |= {"time_percent": time_percent, "location_percent": location_percent, "delta_n": delta_n}
    radio = radio_of(parse(Propagation, {**settings, "location_sigma_db": location_sigma_db}))
    distance = checked_distances(distance_km)
    zones = along("zone", zone, Column(np.int32, 1, 4), len(distance))
    if (zones == 2).any():
        raise InputError("zone: there is no zone 2; give 1 for sea, 3 for coastal land or 4 for inland")
    heights = along("height_m", height_m, Column(least=-500, most=9000), len(distance))
    clutter = along("clutter_m", clutter_m, Column(least=0, most=1000), len(distance))
    profile = Profile(
        from_tx_km=distance.astype(np.float32),
        to_rx_km=(distance[-1] - distance).astype(np.float32),
        height_m=heights.astype(np.float32),
        clutter_m=clutter.astype(np.float32),
        zone=np.array([_ZONES[code] for code in zones.tolist()], np.int32),
        steps=len(distance) - 1,
        tx_height_m=within("tx_height_m", tx_height_m, 1, 3000),
        rx_height_m=within("rx_height_m", rx_height_m, 1, 3000),
        tx_lat=math.radians(within("tx_lat", tx_lat, -90, 90)),
        tx_lon=math.radians(within("tx_lon", tx_lon, -360, 360)),
        rx_lat=math.radians(within("rx_lat", tx_lat if rx_lat is None else rx_lat, -90, 90)),
        rx_lon=math.radians(within("rx_lon", tx_lon + 0.01 if rx_lon is None else rx_lon, -361, 361)),
        tx_coast_km=0.0 if zones[0] == 1 else within("tx_coast_km", tx_coast_km, 0, 1e5),
        rx_coast_km=0.0 if zones[-1] == 1 else within("rx_coast_km", rx_coast_km, 0, 1e5),
    )
    return profile_loss_db(profile, radio, choose_device(backend))


def profile_loss_db(profile: Profile, radio: Radio, device: Device) -> float:
    loss_db = device.empty((2,), np.float32)
    device.launch(P1812_PROFILE, 1, device.upload_all(profile), radio, loss_db)
    return float(device.read(loss_db)[0])
