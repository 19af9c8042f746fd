"""The loss models that need only a distance, and the twin of kernels/propagation/distance_models.cu."""

import math
from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import jit
from gpuplan.backend.kernel import Kernel
from gpuplan.backend.simd import LANES
from gpuplan.backend.simd_math import log10
from gpuplan.backend.structs import Double, Doubles, struct
from gpuplan.config import Propagation
from gpuplan.core.instance import Array
from gpuplan.propagation.pairs import Ends, offsets_m, rise_m

LIGHT_M_PER_US = 299.792458


@struct
class Law(NamedTuple):
    intercept_db: Doubles  # [sites] the loss at 1 m
    slope_db: Doubles  # [sites] for each tenfold distance along the ground
    free_space_db: Double  # at 1 m: no path loses less than free space; -inf where that has no meaning


def law_of(propagation: Propagation, mast_m: Array, receiver_m: float) -> Law:
    """A model as a straight line in log distance for each site."""
    zeros = np.zeros(len(mast_m))
    if propagation.exponent is not None:
        return Law(zeros, zeros + 10 * propagation.exponent, -math.inf)
    assert propagation.frequency_mhz is not None
    free_space_db = 20 * math.log10(4 * math.pi * propagation.frequency_mhz / LIGHT_M_PER_US)
    if propagation.model == "free-space":
        return Law(zeros + free_space_db, zeros + 20, free_space_db)
    slope_db = 44.9 - 6.55 * np.log10(mast_m)
    at_1_km_db = _hata_db(propagation, propagation.frequency_mhz, receiver_m) - 13.82 * np.log10(mast_m)
    return Law(at_1_km_db - 3 * slope_db, slope_db, free_space_db)


def _hata_db(propagation: Propagation, frequency_mhz: float, receiver_m: float) -> float:
    """The terms of Hata (1980) and of its COST 231 extension that depend on neither mast nor distance."""
    log_f = math.log10(frequency_mhz)
    cost231 = propagation.model == "cost231"
    base_db = 46.3 + 33.9 * log_f if cost231 else 69.55 + 26.16 * log_f
    receiver_db = (1.1 * log_f - 0.7) * receiver_m - (1.56 * log_f - 0.8)
    match propagation.environment:
        case "metropolitan" if cost231:
            base_db += 3
        case "metropolitan" if frequency_mhz < 300:
            receiver_db = 8.29 * math.log10(1.54 * receiver_m) ** 2 - 1.1
        case "metropolitan":
            receiver_db = 3.2 * math.log10(11.75 * receiver_m) ** 2 - 4.97
        case "suburban" if not cost231:
            base_db -= 2 * math.log10(frequency_mhz / 28) ** 2 + 5.4
        case "open":
            base_db -= 4.78 * log_f**2 - 18.33 * log_f + 40.94
    return base_db - receiver_db


@jit
def distance_loss(start: int, stop: int, sites: Ends, points: Ends, law: Law, loss_db: Array) -> None:
    for at in range(start, stop, LANES):
        site, point = divmod(at, points.count)
        east_m, north_m = offsets_m(sites, points, site, point)
        squared_m2, rise = east_m * east_m + north_m * north_m, rise_m(sites, points, site, point)
        line_db = law.intercept_db[site] + law.slope_db[site] * 0.5 * log10(simd.maximum(squared_m2, 1))
        free_space_db = law.free_space_db + 10 * log10(simd.maximum(squared_m2 + rise * rise, 1))
        simd.store(loss_db, at, simd.convert(simd.maximum(line_db, free_space_db), np.float32))


DISTANCE_LOSS = Kernel("propagation/distance_models.cu", distance_loss, grain=LANES)
