"""A plan's coverage of any places, and the numba twin of kernels/power_grid.cu."""

import math
from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline, jit
from gpuplan.backend.kernel import Kernel
from gpuplan.backend.simd import LANES, Lanes, where
from gpuplan.backend.simd_math import exp10, log10
from gpuplan.instance import DIRECTIONS, Array, Table
from gpuplan.problems.power.rules import Rules
from gpuplan.propagation.fading import Propagator
from gpuplan.propagation.fading_cpu import Fading
from gpuplan.propagation.pairs import padded


class Broadcast(NamedTuple):
    max_dbw: Array
    erp_dbw: Array
    sites: int
    windows: int
    guard_us: float


class _Windows(NamedTuple):
    """Each [windows * 16]."""

    strength_dbw: Array
    opener: Array
    opens_us: Array
    wanted: Array
    unwanted: Array


def cover(propagator: Propagator, rules: Rules, plan: Table, places: Table) -> Table:
    """`sinr_db`, `covered` and `server` at places that have `x`, `y` and `noise_dbw`."""
    assert rules.servers != "all"
    device, sites, count = propagator.device, propagator.scene.sites, len(places["x"])
    matrix, cells = propagator.matrix(sites, places)
    network = Broadcast(
        sites["max_dbw"], plan["erp_dbw"], len(sites["x"]), rules.servers, float(rules.guard_us)
    )
    outputs = device.empty((cells,), np.float32), device.empty((cells,), np.int32)
    noise_dbw = device.upload(padded(places)["noise_dbw"])
    device.launch(COVER_POWER, cells, cells, device.upload_all(network), matrix, noise_dbw, *outputs)
    sinr_db, server = (device.read(array)[:count] for array in outputs)
    covered = sinr_db >= np.float32(rules.sir_db)
    return {"sinr_db": sinr_db, "covered": covered, "server": np.where(covered, server, -1)}


@inline
def _wide(array: Array, at: int) -> Lanes:
    return simd.convert(simd.load(array, at), np.float64)


@inline
def _rank_servers(network: Broadcast, matrix: Fading, cell: int, cells: int, windows: _Windows) -> None:
    windows.strength_dbw[:], windows.opener[:], windows.opens_us[:] = -np.inf, -1, np.inf
    for site in range(network.sites):
        strength = network.max_dbw[site] - _wide(matrix.loss_db, site * cells + cell)
        opener, opens_us = simd.splat(np.int32(site)), _wide(matrix.delay_us, site * cells + cell)
        # The newcomer takes the first rank that it beats, and pushes all from there on down by one.
        pushed = strength < -np.inf
        for at in range(0, network.windows * LANES, LANES):
            held = (
                simd.load(windows.strength_dbw, at),
                simd.load(windows.opener, at),
                simd.load(windows.opens_us, at),
            )
            pushed |= strength > held[0]
            simd.store(windows.strength_dbw, at, where(pushed, strength, held[0]))
            simd.store(windows.opener, at, where(pushed, opener, held[1]))
            simd.store(windows.opens_us, at, where(pushed, opens_us, held[2]))
            strength, opener = where(pushed, held[0], strength), where(pushed, held[1], opener)
            opens_us = where(pushed, held[2], opens_us)


@inline
def _ratio(level_db: Lanes) -> Lanes:
    return where(level_db > -math.inf, exp10(level_db * 0.1), 0)


@jit
def cover_power(
    start: int,
    stop: int,
    cells: int,
    network: Broadcast,
    matrix: Fading,
    noise_dbw: Array,
    sinr_db: Array,
    server: Array,
) -> None:
    size = network.windows * LANES
    windows = _Windows(
        np.empty(size), np.empty(size, np.int32), np.empty(size), np.empty(size), np.empty(size)
    )
    for cell in range(start, stop, LANES):
        _rank_servers(network, matrix, cell, cells, windows)
        windows.wanted[:], windows.unwanted[:] = 0, 1
        for site in range(network.sites):
            link = site * cells + cell
            if not simd.bits(simd.load(matrix.loss_db, link) < np.inf):
                continue
            direction = simd.convert(simd.load(matrix.direction, link), np.int32)
            over_noise_db = simd.gather(network.erp_dbw, direction + site * DIRECTIONS) - simd.load(
                noise_dbw, cell
            )
            helps = _ratio(over_noise_db - _wide(matrix.loss_db, link))
            harms = _ratio(over_noise_db - _wide(matrix.interference_loss_db, link))
            for at in range(0, size, LANES):
                lag_us = _wide(matrix.delay_us, link) - simd.load(windows.opens_us, at)
                inside = (lag_us >= 0) & (lag_us <= network.guard_us)
                simd.store(windows.wanted, at, simd.load(windows.wanted, at) + where(inside, helps, 0))
                simd.store(windows.unwanted, at, simd.load(windows.unwanted, at) + where(inside, 0, harms))
        best, best_opener = simd.splat(0.0), simd.splat(np.int32(-1))
        for at in range(0, size, LANES):
            ratio = simd.load(windows.wanted, at) / simd.load(windows.unwanted, at)
            best, best_opener = (
                simd.maximum(ratio, best),
                where(ratio > best, simd.load(windows.opener, at), best_opener),
            )
        simd.store(sinr_db, cell, simd.convert(where(best > 0, 10 * log10(best), -np.inf), np.float32))
        simd.store(server, cell, best_opener)


COVER_POWER = Kernel("power_grid.cu", cover_power, block=128, grain=LANES)
