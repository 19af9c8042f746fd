"""A plan's coverage of any places, and the numba twin of kernels/power/scoring/grid.cu."""

import math
from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.jit import inline, jit
from gpuplan.backend.kernel import Kernel
from gpuplan.backend.simd import LANES, Lanes, where
from gpuplan.backend.simd_math import exp10, log, log10
from gpuplan.backend.structs import Double, Doubles, Floats, Ints, Mutable, struct
from gpuplan.core.instance import DIRECTIONS, Array, Table
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.power.reception import NEPERS_PER_DB, Echoes, echoes_of, mean_over_median_db, spread_of
from gpuplan.problems.power.rules import Rules, added_delays_us
from gpuplan.problems.power.scoring.score import probability
from gpuplan.problems.power.scoring.sync import sync_dbw
from gpuplan.propagation.fading import Fading
from gpuplan.propagation.pairs import network_numbers, padded
from gpuplan.propagation.propagator import Propagator


@struct
class Broadcast(NamedTuple):
    sync_dbw: Doubles  # [sites, 36] the powers by which signals open windows
    erp_dbw: Doubles  # [sites, 36]
    added_delay_us: Doubles  # [sites]
    site_network: Ints  # [sites]
    cell_network: Ints  # [cells] negative where any will do
    sites: int
    windows: int
    sync_db: Double  # the earliest signal within this of the strongest opens the window, unless it is -1
    echoes: Echoes
    excess: Double  # k (exp(a field's variance) - 1), and so 0 where medians decide
    mean_over_median: Double
    threshold: Double  # in nepers


@struct
class Coverage(NamedTuple):
    """Of each cell's best window: -inf and -1 where none holds any power."""

    sinr_db: Mutable[Floats]
    server: Mutable[Ints]
    deviations: Mutable[Floats]  # of margin; 0 where medians decide
    over_noise_db: Mutable[Floats]


class _Windows(NamedTuple):
    """Each [windows * 16]."""

    strength_dbw: Array
    opener: Array
    opens_us: Array
    wanted: Array
    unwanted: Array
    wanted_squares: Array
    unwanted_squares: Array
    strongest: Array  # of the wanted signals
    server: Array


def cover(propagator: Propagator, rules: Rules, plan: Table, places: Table) -> Table:
    """A grid's layers at places that have `x`, `y` and `noise_dbw`."""
    device, scenario, count = propagator.device, propagator.scenario, len(places["x"])
    matrix, cells = propagator.matrix(scenario.sites, places)
    site_network, cell_network = network_numbers(scenario.sites, padded(places))
    network = Broadcast(
        sync_dbw=sync_dbw(scenario.sites, rules, plan),
        erp_dbw=plan["erp_dbw"],
        added_delay_us=added_delays_us(plan),
        site_network=site_network,
        cell_network=cell_network,
        sites=len(scenario.sites["x"]),
        windows=rules.searched_windows,
        sync_db=rules.sync_db + TIE if rules.sync == "first" else -1.0,
        echoes=echoes_of(rules),
        excess=spread_of(rules).excess,
        mean_over_median=10 ** (mean_over_median_db(rules) / 10),
        threshold=rules.sir_db * NEPERS_PER_DB,
    )
    outputs = Coverage(
        *(device.empty((cells,), dtype) for dtype in (np.float32, np.int32, np.float32, np.float32))
    )
    noise_dbw = device.upload(padded(places)["noise_dbw"])
    device.launch(COVER_POWER, cells, cells, device.upload_all(network), matrix, noise_dbw, outputs)
    found = Coverage(*(device.read(array)[:count] for array in outputs))
    covered = (
        found.deviations >= np.float32(rules.quantile)
        if rules.sigma_db
        else found.sinr_db >= np.float32(rules.sir_db)
    )
    layers = {"sinr_db": found.sinr_db, "covered": covered, "server": np.where(covered, found.server, -1)}
    if rules.sigma_db:
        layers["probability"] = probability(found.deviations)
    if scenario.field_offset_db is not None:
        layers["field_dbuv_m"] = found.over_noise_db + places["noise_dbw"] + scenario.field_offset_db
    return layers


@inline
def _wide(array: Array, at: int) -> Lanes:
    return simd.convert(simd.load(array, at), np.float64)


@inline
def _toward(diagrams_dbw: Array, matrix: Fading, site: int, link: int) -> Lanes:
    return simd.gather(
        diagrams_dbw, simd.convert(simd.load(matrix.direction, link), np.int32) + site * DIRECTIONS
    )


@inline
def _arrival_us(network: Broadcast, matrix: Fading, site: int, link: int) -> Lanes:
    return _wide(matrix.delay_us, link) + network.added_delay_us[site]


@inline
def _strength_dbw(network: Broadcast, matrix: Fading, site: int, cell: int, cells: int) -> Lanes:
    link, own = site * cells + cell, simd.load(network.cell_network, cell)
    strength_dbw = _toward(network.sync_dbw, matrix, site, link) - _wide(matrix.loss_db, link)
    return where((own < 0) | (own == network.site_network[site]), strength_dbw, -np.inf)


@inline
def _take_earliest(network: Broadcast, matrix: Fading, cell: int, cells: int, windows: _Windows) -> None:
    least_dbw = simd.load(windows.strength_dbw, 0) - network.sync_db
    opener, opens_us = simd.splat(np.int32(-1)), simd.splat(np.inf)
    for site in range(network.sites):
        strength_dbw = _strength_dbw(network, matrix, site, cell, cells)
        arrival_us = _arrival_us(network, matrix, site, site * cells + cell)
        wins = (strength_dbw > -np.inf) & (strength_dbw >= least_dbw) & (arrival_us < opens_us)
        opener, opens_us = where(wins, site, opener), where(wins, arrival_us, opens_us)
    simd.store(windows.opener, 0, opener)
    simd.store(windows.opens_us, 0, opens_us)


@inline
def _rank_openers(network: Broadcast, matrix: Fading, cell: int, cells: int, windows: _Windows) -> None:
    windows.strength_dbw[:], windows.opener[:], windows.opens_us[:] = -np.inf, -1, np.inf
    for site in range(network.sites):
        strength = _strength_dbw(network, matrix, site, cell, cells)
        opener = simd.splat(np.int32(site))
        opens_us = _arrival_us(network, matrix, site, site * cells + cell)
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


@inline
def _decibels(power: Lanes) -> Lanes:
    return simd.convert(where(power > 0, 10 * log10(power), -np.inf), np.float32)


@inline
def _wanted_share(echoes: Echoes, lag_us: Lanes) -> Lanes:
    outside_us = simd.maximum(0 - lag_us, lag_us - echoes.guard_us)
    resolved = simd.absolute(lag_us - echoes.guard_us / 2) <= echoes.equalization_us / 2
    root = 1 - outside_us / echoes.symbol_us
    return where(outside_us <= 0, 1, where(resolved & (outside_us < echoes.symbol_us), root * root, 0))


@inline
def _add(sums: Array, squares: Array, at: int, power: Lanes) -> None:
    simd.store(sums, at, simd.load(sums, at) + power)
    simd.store(squares, at, simd.load(squares, at) + power * power)


@inline
def _add_site(
    network: Broadcast, matrix: Fading, site: int, link: int, noise_dbw: Lanes, windows: _Windows
) -> None:
    over_noise_db = _toward(network.erp_dbw, matrix, site, link) - noise_dbw
    helps = _ratio(over_noise_db - _wide(matrix.loss_db, link))
    harms = _ratio(over_noise_db - _wide(matrix.interference_loss_db, link))
    arrival_us = _arrival_us(network, matrix, site, link)
    for at in range(0, network.windows * LANES, LANES):
        share = _wanted_share(network.echoes, arrival_us - simd.load(windows.opens_us, at))
        wants = simd.gather(network.site_network, simd.maximum(simd.load(windows.opener, at), 0))
        share = where(wants == network.site_network[site], share, 0)
        _add(windows.wanted, windows.wanted_squares, at, share * helps)
        _add(windows.unwanted, windows.unwanted_squares, at, (1 - share) * harms)
        strongest = simd.load(windows.strongest, at)
        simd.store(windows.server, at, where(share * helps > strongest, site, simd.load(windows.server, at)))
        simd.store(windows.strongest, at, simd.maximum(share * helps, strongest))


@inline
def _log_normal(network: Broadcast, medians: Lanes, squares: Lanes, constant: float) -> tuple[Lanes, Lanes]:
    scale = network.mean_over_median
    mean = medians * scale + constant
    variance = log(1 + network.excess * (squares / mean * scale) / mean * scale)
    return log(mean) - variance / 2, variance


@inline
def _merit(network: Broadcast, windows: _Windows, at: int) -> Lanes:
    wanted, unwanted = simd.load(windows.wanted, at), simd.load(windows.unwanted, at)
    if network.excess == 0:
        return where(wanted > 0, wanted / (unwanted + 1), -np.inf)
    signal, of_signal = _log_normal(network, wanted, simd.load(windows.wanted_squares, at), 0.0)
    harm, of_harm = _log_normal(network, unwanted, simd.load(windows.unwanted_squares, at), 1.0)
    return where(wanted > 0, (signal - harm - network.threshold) / simd.sqrt(of_signal + of_harm), -np.inf)


@jit
def cover_power(
    start: int,
    stop: int,
    cells: int,
    network: Broadcast,
    matrix: Fading,
    noise_dbw: Array,
    coverage: Coverage,
) -> None:
    size = network.windows * LANES
    sums = np.empty((5, size))
    windows = _Windows(
        strength_dbw=np.empty(size),
        opener=np.empty(size, np.int32),
        opens_us=np.empty(size),
        wanted=sums[0],
        unwanted=sums[1],
        wanted_squares=sums[2],
        unwanted_squares=sums[3],
        strongest=sums[4],
        server=np.empty(size, np.int32),
    )
    for cell in range(start, stop, LANES):
        _rank_openers(network, matrix, cell, cells, windows)
        if network.sync_db >= 0:
            _take_earliest(network, matrix, cell, cells, windows)
        sums[:] = 0
        for site in range(network.sites):
            if simd.bits(simd.load(matrix.loss_db, site * cells + cell) < np.inf):
                _add_site(network, matrix, site, site * cells + cell, simd.load(noise_dbw, cell), windows)
        best, server = simd.splat(-np.inf), simd.splat(np.int32(-1))
        wanted = unwanted = simd.splat(0.0)
        for at in range(0, size, LANES):
            merit = _merit(network, windows, at)
            wins = merit > best
            best, server = where(wins, merit, best), where(wins, simd.load(windows.server, at), server)
            wanted = where(wins, simd.load(windows.wanted, at), wanted)
            unwanted = where(wins, simd.load(windows.unwanted, at), unwanted)
        simd.store(coverage.sinr_db, cell, _decibels(wanted / (unwanted + 1)))
        simd.store(coverage.server, cell, server)
        simd.store(
            coverage.deviations, cell, simd.convert(best if network.excess else simd.splat(0.0), np.float32)
        )
        simd.store(coverage.over_noise_db, cell, _decibels(wanted))


_TOLERANCES = {"sinr_db": 0.005, "over_noise_db": 0.005, "deviations": 0.001}
COVER_POWER = Kernel("power/scoring/grid.cu", cover_power, block=128, grain=LANES, tolerances=_TOLERANCES)
