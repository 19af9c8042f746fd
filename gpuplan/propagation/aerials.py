"""A rooftop aerial's discrimination against signals from off its axis, by ITU-R BT.419."""

import numpy as np

from gpuplan.core.instance import Array, Table
from gpuplan.propagation.pairs import ANY_NETWORK, network_numbers

LOWEST_UHF_MHZ = 300
_VHF, _UHF = (26.5, 12), (20, 16)  # degrees without loss, and dB from 60 degrees on
_BACK_DEG = 60


def bearing_deg(sites: Table, site: Array, points: Table, point: Array) -> Array:
    """From points to sites, given as indices that broadcast."""
    east_m, north_m = (sites[axis][site] - points[axis][point] for axis in "xy")
    return np.asarray(np.degrees(np.arctan2(east_m, north_m)))


def aim_deg(sites: Table, points: Table, links: Table) -> Array:
    """Each aerial points at its network's strongest site at full power; the lower site wins a tie."""
    strength_dbw, point = sites["max_dbw"][links["site"]] - links["loss_db"], links["point"]
    if "network" in sites and "network" in points:
        of_site, of_point = network_numbers(sites, points)
        strength_dbw[(of_point[point] != ANY_NETWORK) & (of_point[point] != of_site[links["site"]])] = -np.inf
    highest_dbw, site = np.full(len(points["x"]), -np.inf), np.full(len(points["x"]), len(sites["x"]) - 1)
    np.maximum.at(highest_dbw, point, strength_dbw)
    best = strength_dbw == highest_dbw[point]
    np.minimum.at(site, point[best], links["site"][best])
    return bearing_deg(sites, site, points, np.arange(len(site)))


def discrimination_db(turn_deg: Array, frequency_mhz: float) -> Array:
    """The loss of a signal whose bearing is so far from the aerial's."""
    front_deg, back_db = _VHF if frequency_mhz < LOWEST_UHF_MHZ else _UHF
    off_axis_deg = np.abs((turn_deg + 180) % 360 - 180)
    return np.asarray(np.interp(off_axis_deg, (front_deg, _BACK_DEG), (0, back_db)), np.float32)
