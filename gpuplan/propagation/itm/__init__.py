"""The Irregular Terrain Model of Longley and Rice, point to point: its kernels, and the loss of one path."""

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
from gpuplan.propagation.itm.climates import USUAL_N0, radio_of
from gpuplan.propagation.itm.paths import Profile, Radio, itm_profile, itm_terrain
from gpuplan.propagation.typed_paths import along, checked_distances, within

_TOLERANCES = dict.fromkeys(("loss_db", "interference_loss_db", "found"), 0.05)
ITM_TERRAIN = Kernel("propagation/itm/paths.cu", itm_terrain, block=128, grain=LANES, tolerances=_TOLERANCES)
ITM_PROFILE = Kernel("propagation/itm/paths.cu", itm_profile, block=32, tolerances=_TOLERANCES)

ANTENNA_M = (0.5, 3000)
_REFRACTIVITY = (150, 400)
_MOST_UNEVEN = 0.02  # of a step: distances may have been rounded


def itm_loss_db(
    distance_km: ArrayLike,
    height_m: ArrayLike,
    *,
    frequency_mhz: float = 600,
    tx_height_m: float = 30,
    rx_height_m: float = 10,
    polarization: Literal["horizontal", "vertical"] = "horizontal",
    climate: str | int = "continental-temperate",
    n0: float = USUAL_N0,
    permittivity: float = 15,
    conductivity: float = 0.005,
    time_percent: float = 50,
    location_percent: float = 50,
    situation_percent: float = 50,
    variability_mode: int = 3,
    backend: str = "cpu",
) -> float:
    """The basic transmission loss of one path by Longley-Rice, in dB.

    `distance_km` rises from 0 at the transmitter in equal steps, and `height_m` is the ground above sea level
    there. The loss is not exceeded for the three percentages. The other arguments are as in a config.
    """
    keys = {"frequency_mhz": frequency_mhz, "polarization": polarization, "climate": climate, "n0": n0}
    keys |= {"permittivity": permittivity, "conductivity": conductivity, "variability_mode": variability_mode}
    keys |= {"time_percent": time_percent, "location_percent": location_percent}
    radio = radio_of(parse(Propagation, {"model": "itm", "situation_percent": situation_percent, **keys}))
    distance_m = 1000 * checked_distances(distance_km, 3).astype(float)
    steps, step_m = len(distance_m) - 1, float(distance_m[-1]) / (len(distance_m) - 1)
    if np.abs(distance_m / step_m - np.arange(steps + 1)).max() > _MOST_UNEVEN:
        raise InputError("distance_km: Longley-Rice needs equal steps; resample the profile")
    ground_m = along("height_m", height_m, Column(least=-500, most=9000), steps + 1).astype(float)
    antennas_m = (
        within("tx_height_m", tx_height_m, *ANTENNA_M),
        within("rx_height_m", rx_height_m, *ANTENNA_M),
    )
    loss_db, refractivity, fails = launched(
        Profile(ground_m, steps, step_m, *antennas_m), radio, choose_device(backend)
    )
    if not _REFRACTIVITY[0] <= round(refractivity, 3) <= _REFRACTIVITY[1]:
        raise InputError(
            f"n0 is {refractivity:.0f} at this path's height, outside Longley-Rice's 150 to 400; change it"
        )
    if fails:
        raise InputError(
            "this path is outside Longley-Rice, whose diffraction has no value over such good ground "
            "at so low a frequency; use another model"
        )
    return float(loss_db)


def launched(profile: Profile, radio: Radio, device: Device) -> Array:
    found = device.empty((3,), np.float64)
    device.launch(ITM_PROFILE, 1, device.upload_all(profile), radio, found)
    return device.read(found)
