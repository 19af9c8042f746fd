"""Recommendation ITU-R P.1546: its kernels, and the loss of one path."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from gpuplan.backend.choice import choose_device
from gpuplan.backend.device import Device
from gpuplan.backend.kernel import Kernel
from gpuplan.backend.simd import LANES
from gpuplan.config import Propagation, parse
from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Column
from gpuplan.propagation.p1546.curves import radio_of
from gpuplan.propagation.p1546.field import BY_THE_SEA, NO_CLUTTER, RURAL, SUBURBAN, URBAN, Path, Radio
from gpuplan.propagation.p1546.paths import RX_REACH_KM, TX_REACH_KM, p1546_path, p1546_terrain
from gpuplan.propagation.pairs import LINK_TOLERANCES
from gpuplan.propagation.receivers import CLUTTER_M
from gpuplan.propagation.typed_paths import along, checked_distances, within

P1546_TERRAIN = Kernel(
    "propagation/p1546/paths.cu", p1546_terrain, block=128, grain=LANES, tolerances=LINK_TOLERANCES
)
P1546_PATH = Kernel("propagation/p1546/paths.cu", p1546_path, block=32, tolerances=LINK_TOLERANCES)

_LOWEST_BY_THE_SEA_M = 3


def surroundings_of(clutter_m: Array, at_sea: Array, height_m: Array) -> Array:
    """Of receivers. Under 3 m, the model has none by the sea."""
    on_land = np.select([clutter_m > CLUTTER_M["suburban"], clutter_m > 0], [URBAN, SUBURBAN], RURAL)
    return np.where(at_sea & (height_m >= _LOWEST_BY_THE_SEA_M), BY_THE_SEA, on_land).astype(np.int64)


def p1546_loss_db(
    distance_km: ArrayLike,
    height_m: ArrayLike,
    *,
    at_sea: ArrayLike = False,
    frequency_mhz: float = 600,
    time_percent: float = 50,
    location_percent: float = 50,
    tx_height_m: float = 30,
    rx_height_m: float = 10,
    tx_clutter_m: float | None = None,
    rx_clutter_m: float = 0,
    sea: Literal["cold", "warm"] = "cold",
    backend: str = "cpu",
) -> float:
    """The basic transmission loss of one path by ITU-R P.1546, in dB.

    `distance_km` rises from 0 at the transmitter. `height_m` is the ground above sea level there, and
    `at_sea` is one flag, or one a point. A receiver without clutter is in open country. The loss is not
    exceeded for `time_percent` of the time at `location_percent` of the places.
    """
    settings = {"model": "p1546", "frequency_mhz": frequency_mhz, "sea": sea}
    settings |= {"time_percent": time_percent, "location_percent": location_percent}
    radio = radio_of(parse(Propagation, settings), has_terrain=True)
    distance = checked_distances(distance_km, 2)
    ground = along("height_m", height_m, Column(least=-500, most=9000), len(distance))
    is_wet = along("at_sea", at_sea, Column(np.bool_, 0, 1), len(distance))
    tx_m, rx_m = within("tx_height_m", tx_height_m, 1, 3000), within("rx_height_m", rx_height_m, 1, 3000)
    clutter_m = within("rx_clutter_m", rx_clutter_m, 0, 1000)
    path = surveyed(distance, ground, is_wet, tx_m, rx_m)._replace(
        tx_clutter_m=NO_CLUTTER if tx_clutter_m is None else within("tx_clutter_m", tx_clutter_m, 0, 1000),
        rx_clutter_m=clutter_m,
        surroundings=int(surroundings_of(np.array(clutter_m), is_wet[-1], np.array(rx_m))),
    )
    return path_loss_db(path, radio, choose_device(backend))


def surveyed(distance_km: Array, ground_m: Array, at_sea: Array, tx_m: float, rx_m: float) -> Path:
    """A typed profile as the model sees it, between ends in open country."""
    length_km, tx, rx = float(distance_km[-1]), ground_m[0] + tx_m, ground_m[-1] + rx_m
    counted = (distance_km >= (length_km / 5 if length_km < TX_REACH_KM else 3)) & (
        distance_km <= TX_REACH_KM
    )
    if not counted.any():
        raise InputError(
            f"distance_km: none lies from 3 to {TX_REACH_KM} km, where the ground counts; add some"
        )
    km, heights = distance_km[counted], ground_m[counted]
    mean_m = np.trapezoid(heights, km) / np.ptp(km) if len(km) > 1 else heights[0]
    width_km = np.diff(np.concatenate([[0], (distance_km[1:] + distance_km[:-1]) / 2, [length_km]]))
    return Path(
        land_km=float(width_km[~at_sea].sum()),
        sea_km=float(width_km[at_sea].sum()),
        effective_m=float(tx - mean_m),
        tx_m=tx_m,
        rx_m=rx_m,
        drop_m=float(tx - rx),
        tx_angle=_clearance_deg(distance_km, ground_m - tx, TX_REACH_KM),
        rx_angle=_clearance_deg(length_km - distance_km, ground_m - rx, RX_REACH_KM),
        tx_clutter_m=NO_CLUTTER,
        rx_clutter_m=0.0,
        surroundings=RURAL,
    )


def _clearance_deg(away_km: Array, above_m: Array, reach_km: float) -> float:
    near = (away_km > 0) & (away_km <= reach_km)
    return math.degrees(math.atan((above_m[near] / away_km[near]).max() / 1000)) if near.any() else 0.0


def path_loss_db(path: Path, radio: Radio, device: Device) -> float:
    loss_db = device.empty((1,), np.float64)
    device.launch(P1546_PATH, 1, path, device.upload_all(radio), loss_db)
    return float(device.read(loss_db)[0])
