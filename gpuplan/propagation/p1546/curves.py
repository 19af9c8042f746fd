"""The curves, and a config's settings as the kernels take them. NOTICE.txt has the credit."""

import csv
import math
from functools import cache
from pathlib import Path

import numpy as np

from gpuplan.config import Propagation
from gpuplan.core.instance import Array
from gpuplan.propagation.p1546.field import DISTANCES, Radio, Time
from gpuplan.propagation.variability import deviations

PIXEL_M = 500.0
"""The side of the squares within which the field varies by location."""

_TIMES, _FREQUENCIES_MHZ = (1, 10, 50), (100, 600, 2000)
_HEIGHTS_M = ("10", "20", "37.5", "75", "150", "300", "600", "1200")


def radio_of(propagation: Propagation, has_terrain: bool) -> Radio:
    assert propagation.frequency_mhz is not None
    distance_km, curves = _curves(propagation.sea)
    mhz, upper = float(propagation.frequency_mhz), int(propagation.frequency_mhz >= _FREQUENCIES_MHZ[1])
    below, above = _FREQUENCIES_MHZ[upper : upper + 2]
    is_given = "location_sigma_db" in propagation.model_fields_set
    return Radio(
        curves=curves,
        log_distance=np.log10(distance_km).astype(np.float32),
        log_height=np.log10(np.array(_HEIGHTS_M, float)).astype(np.float32),
        frequency_mhz=mhz,
        log_frequency=math.log10(mhz),
        open_view_db=6.9 + 20 * math.log10(math.hypot(nu := 0.036 * math.sqrt(mhz) - 0.1, 1) + nu),
        scatter_dbuv_m=24.4 - 5 * math.log10(mhz) + 2.5 * (math.log10(mhz) - 3.3) ** 2 + 0.15 * 325,
        first_frequency=upper,
        frequency_share=math.log(mhz / below) / math.log(above / below),
        wanted=_time(propagation.time_percent),
        interfering=_time(propagation.interference_time_percent or propagation.time_percent),
        has_terrain=int(has_terrain),
        deviations=deviations(propagation.location_percent / 100) * (propagation.location_percent != 50),
        sigma_db=float(propagation.location_sigma_db) if is_given else sigma_db(mhz, PIXEL_M, has_terrain),
    )


def sigma_db(frequency_mhz: float, pixel_m: float, has_terrain: bool) -> float:
    """The spread over locations; -1 where it goes by the receiver's surroundings."""
    return (0.52 + 0.024 * frequency_mhz / 1000) * math.pow(pixel_m, 0.28) if has_terrain else -1.0


def _time(percent: float) -> Time:
    first = int(percent >= _TIMES[1])
    own, below, above = (deviations(one / 100) for one in (percent, *_TIMES[first : first + 2]))
    rarity = math.log10(50 / percent)
    return Time(first, (own - below) / (above - below), rarity, 10.1 * math.pow(rarity, 0.7))


@cache
def _curves(sea: str) -> tuple[Array, Array]:
    """The distances, and the fields as `Radio` has them. At 50 % of time, all seas are alike."""
    with Path(__file__).with_name("curves.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    tables: dict[tuple[int, str, int], list[list[float]]] = {}
    for row in rows:
        key = int(row["time_percent"]), row["path"], int(row["frequency_mhz"])
        tables.setdefault(key, []).append([float(row[height]) for height in _HEIGHTS_M])
    fields = [
        tables[time, path, mhz]
        for time in _TIMES
        for path in ("land", "sea" if time == 50 else sea)
        for mhz in _FREQUENCIES_MHZ
    ]
    distance_km = np.array([float(row["distance_km"]) for row in rows[:DISTANCES]])
    return distance_km, np.array(fields, np.float32).ravel()
