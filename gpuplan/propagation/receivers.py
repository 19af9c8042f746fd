"""What a receiver's surroundings take of a signal: clutter by ITU-R P.2108, and walls by ITU-R P.2109."""

import math
from statistics import NormalDist

import numpy as np

from gpuplan.core.instance import Array

CLUTTER_M = {"open": 0.0, "suburban": 10.0, "urban": 15.0, "metropolitan": 20.0}
"""The usual height of each kind."""

_OPEN_LAND_M, _STREET_M = 10.0, 27.0
_WALLS = {"low-loss": (0.3, 2.0, 0.2, 4.4), "high-loss": (0.7, 23.0, 0.3, 6.5)}
"""By TR 38.901, version 16: the share of glass, its loss in dB and for each GHz, and the spread in dB."""
_INDOOR_DB_A_METRE, _MEAN_DEPTH_M = 0.5, 25 / 3
# P.2109's coefficients, from r to z.
_BUILDINGS = {
    "traditional": (12.64, 3.72, 0.96, 9.6, 2.0, 9.1, -3.0, 4.5, -2.0),
    "thermally-efficient": (28.19, -3.0, 8.48, 13.5, 3.8, 27.8, -2.9, 9.4, -2.1),
}


def top_m(height_m: Array, clutter_m: Array) -> Array:
    """How high a path has to end, for `clutter_loss_db` to take it the rest of the way."""
    return np.maximum(height_m, np.where(clutter_m > 0, clutter_m, _OPEN_LAND_M))


def clutter_loss_db(frequency_mhz: float, height_m: Array, clutter_m: Array) -> Array:
    """From the top of the clutter down to an aerial, or from 10 m where the land is open."""
    height_gain_db = 21.8 + 6.2 * math.log10(frequency_mhz / 1000)
    in_the_open_db = height_gain_db * np.log10(top_m(height_m, clutter_m) / height_m)
    return np.where(clutter_m > 0, street_loss_db(frequency_mhz, height_m, clutter_m), in_the_open_db)


def street_loss_db(frequency_mhz: float, height_m: Array, clutter_m: Array) -> Array:
    """By diffraction over the edge of the clutter, and none for an antenna above it."""
    depth_m = np.maximum(clutter_m - height_m, 0)
    nu = 0.342 * np.sqrt(frequency_mhz / 1000 * depth_m * np.degrees(np.arctan(depth_m / _STREET_M))) - 0.1
    return np.where(depth_m > 0, 6.9 + 20 * np.log10(np.hypot(nu, 1) + nu) - 6.03, 0)


def _wall_and_rooms_db(frequency_ghz: float, building: str, percent: float) -> float:
    """By 3GPP TR 38.901, at the mean depth of a town's buildings."""
    share, pane_db, pane_db_a_ghz, sigma_db = _WALLS[building]
    glass_db, concrete_db = pane_db + pane_db_a_ghz * frequency_ghz, 5 + 4 * frequency_ghz
    wall_db = 5 - 10 * math.log10(share * 10 ** (-glass_db / 10) + (1 - share) * 10 ** (-concrete_db / 10))
    return wall_db + _INDOOR_DB_A_METRE * _MEAN_DEPTH_M + sigma_db * NormalDist().inv_cdf(percent / 100)


def building_loss_db(frequency_mhz: float, building: str, percent: float) -> float:
    """That which `percent` of such buildings do not exceed, for a signal that arrives level."""
    if building in _WALLS:
        return _wall_and_rooms_db(frequency_mhz / 1000, building, percent)
    r, s, t, u, v, w, x, y, z = _BUILDINGS[building]
    log_ghz, deviations = math.log10(frequency_mhz / 1000), NormalDist().inv_cdf(percent / 100)
    first_db = r + s * log_ghz + t * log_ghz**2 + deviations * (u + v * log_ghz)
    second_db = w + x * log_ghz + deviations * (y + z * log_ghz)
    return 10 * math.log10(sum(10 ** (level_db / 10) for level_db in (first_db, second_db, -3)))
