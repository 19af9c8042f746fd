"""The downlink frequencies of LTE's and NR's channel numbers, by 3GPP TS 36.101 and TS 38.104."""

import numpy as np

from gpuplan.core.instance import Array

_LTE_STEP_MHZ = 0.1
_LTE_BANDS = {
    1: (0, 599, 2110),
    2: (600, 1199, 1930),
    3: (1200, 1949, 1805),
    4: (1950, 2399, 2110),
    5: (2400, 2649, 869),
    7: (2750, 3449, 2620),
    8: (3450, 3799, 925),
    11: (4750, 4949, 1475.9),
    12: (5010, 5179, 729),
    13: (5180, 5279, 746),
    14: (5280, 5379, 758),
    17: (5730, 5849, 734),
    18: (5850, 5999, 860),
    19: (6000, 6149, 875),
    20: (6150, 6449, 791),
    21: (6450, 6599, 1495.9),
    25: (8040, 8689, 1930),
    26: (8690, 9039, 859),
    28: (9210, 9659, 758),
    29: (9660, 9769, 717),
    30: (9770, 9869, 2350),
    31: (9870, 9919, 462.5),
    32: (9920, 10359, 1452),
    34: (36200, 36349, 2010),
    38: (37750, 38249, 2570),
    39: (38250, 38649, 1880),
    40: (38650, 39649, 2300),
    41: (39650, 41589, 2496),
    42: (41590, 43589, 3400),
    43: (43590, 45589, 3600),
    46: (46790, 54539, 5150),
    48: (55240, 56739, 3550),
    66: (66436, 67335, 2110),
    71: (68586, 68935, 617),
}
"""Those in use: the first and the last number, and the MHz of the first."""
_RASTERS = {
    "earfcn": [(*band, _LTE_STEP_MHZ) for band in _LTE_BANDS.values()],
    "nr_arfcn": [
        (80_000, 599_999, 400, 0.005),  # no band lies lower
        (600_000, 2_016_666, 3000, 0.015),
        (2_016_667, 3_279_165, 24_250.08, 0.06),
    ],
}
KINDS = tuple(_RASTERS)


def frequencies_mhz(kind: str, numbers: Array) -> Array:
    """NaN for a number that is not known."""
    mhz = np.full(len(numbers), np.nan)
    for first, last, first_mhz, step_mhz in _RASTERS[kind]:
        is_own = (numbers >= first) & (numbers <= last) & (numbers % 1 == 0)
        mhz[is_own] = first_mhz + step_mhz * (numbers[is_own] - first)
    return mhz.round(6)
