"""A correction's terms for a whole path: the twin of kernels/propagation/correction/paths.cu."""

from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline, jit
from gpuplan.backend.kernel import Kernel
from gpuplan.backend.simd import LANES, Lanes
from gpuplan.backend.simd_math import log10
from gpuplan.backend.structs import Double, struct
from gpuplan.config import Correction
from gpuplan.core.instance import Array
from gpuplan.propagation.blockage import Blockage
from gpuplan.propagation.correction.ends import UNIT_M
from gpuplan.propagation.knots import Knots
from gpuplan.propagation.pairs import LINK_TOLERANCES, Ends, offsets_m
from gpuplan.propagation.profiles import narrow, wide

SIGHT_PIVOT_M: Double = 100
BLOCKAGE_KEYS = ("out_of_sight_db", "out_of_sight_slope_db", "blocked_length_db", "blocked_depth_db")


@struct
class BlockageTerms(NamedTuple):
    out_of_sight_db: Double
    out_of_sight_slope_db: Double
    blocked_length_db: Double
    blocked_depth_db: Double
    nearest_m: Double
    farthest_m: Double
    unit_m: Double


def blockage_terms(correction: Correction) -> BlockageTerms | None:
    figures_db = [float(getattr(correction, key)) for key in BLOCKAGE_KEYS]
    limits_m = 1000.0 * correction.nearest_km, 1000.0 * correction.farthest_km
    return BlockageTerms._make([*figures_db, *limits_m, float(UNIT_M)]) if any(figures_db) else None


@inline
def _add(extra_db: Lanes, at: int, loss_db: Array, interference_loss_db: Array) -> None:
    """The two may be one array."""
    wanted_db, interfering_db = simd.load(loss_db, at), simd.load(interference_loss_db, at)
    simd.store(loss_db, at, wanted_db + extra_db)
    simd.store(interference_loss_db, at, interfering_db + extra_db)


@jit
def add_blockage(
    start: int,
    stop: int,
    sites: Ends,
    points: Ends,
    blockage: Blockage,
    terms: BlockageTerms,
    loss_db: Array,
    interference_loss_db: Array,
) -> None:
    for at in range(start, stop, LANES):
        site, point = divmod(at, points.count)
        east_m, north_m = offsets_m(sites, points, site, point)
        distance_m = simd.clamp(
            simd.sqrt(east_m * east_m + north_m * north_m), terms.nearest_m, terms.farthest_m
        )
        length_m, depth_m = wide(simd.load(blockage.length_m, at)), wide(simd.load(blockage.depth_m, at))
        extra_db = terms.out_of_sight_db + terms.out_of_sight_slope_db * log10(distance_m / SIGHT_PIVOT_M)
        extra_db += terms.blocked_length_db * log10(1 + length_m / terms.unit_m)
        extra_db += terms.blocked_depth_db * log10(1 + depth_m / terms.unit_m)
        _add(narrow(simd.where(length_m > 0, extra_db, 0)), at, loss_db, interference_loss_db)


@jit
def add_local_errors(
    start: int,
    stop: int,
    sites: Ends,
    points: Ends,
    measured: Array,
    knots: Knots,
    loss_db: Array,
    interference_loss_db: Array,
) -> None:
    per_metre = np.float32(1) / np.float32(knots.range_m)
    for at in range(start, stop, LANES):
        site, point = divmod(at, points.count)
        own = measured[site]
        if own < 0:
            continue
        east, north = offsets_m(sites, points, site, point)
        east_m, north_m = narrow(east), narrow(north)
        if not simd.bits(simd.sqrt(east_m * east_m + north_m * north_m) < knots.reach_m[own]):
            continue
        extra_db = simd.splat(np.float32(0))
        for knot in range(knots.first[own], knots.first[own + 1]):
            across_m, along_m = east_m - knots.east_m[knot], north_m - knots.north_m[knot]
            left = simd.maximum(1 - simd.sqrt(across_m * across_m + along_m * along_m) * per_metre, 0)
            extra_db += (left * left) * (left * left) * knots.weight_db[knot]
        _add(extra_db, at, loss_db, interference_loss_db)


ADD_BLOCKAGE = Kernel(
    "propagation/correction/paths.cu", add_blockage, grain=LANES, tolerances=LINK_TOLERANCES
)
ADD_LOCAL_ERRORS = Kernel(
    "propagation/correction/paths.cu", add_local_errors, grain=LANES, tolerances=LINK_TOLERANCES
)
