"""Exact prices of one sector's settings while all others stay, in float64, sixteen settings at a time.

A point keeps its two strongest sectors and the sum on each channel, so a price takes one pass over the
sector's own links. Powers are in units of the point's noise.
"""

import math
from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd, simd_math
from gpuplan.backend.jit import inline, jit
from gpuplan.backend.simd import LANES, Lanes, load, store, where
from gpuplan.core.instance import Array
from gpuplan.core.limits import require_memory
from gpuplan.problems.common.levels import ratio
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.sectors.model import (
    AZIMUTH,
    FIRST_CAP,
    FIRST_VERTICAL,
    PARAMETERS,
    POWER,
    TILT,
    Antennas,
    Demand,
    Model,
    Paths,
)
from gpuplan.problems.sectors.rules import FLOOR_DB, VERTICAL

_NEPERS_PER_DB = math.log(10) / 10


class _Standing(NamedTuple):
    first_link: Array  # [sectors + 1]
    received: Array  # [links]
    leader: Array  # [points, 2] the server and the runner-up, or -1
    lead: Array  # [points, 2] their powers
    total: Array  # [points, channels]
    served: Array  # [sectors] weight


class Pricer:
    """Holds a plan as `settings` [sectors, 3], and follows its moves. Worth is the objective before costs."""

    def __init__(self, model: Model, settings: Array) -> None:
        paths, self.model, self.settings = model.paths, model, settings.copy()
        first_link = np.append(0, np.diff(paths.first_path)[paths.mast_of].cumsum())
        points, channels = len(model.demand.weight), int(paths.channel.max()) + 1
        require_memory(8 * points * channels, f"{points:,} points on {channels:,} channels")
        self._standing = _Standing(
            first_link,
            np.empty(first_link[-1]),
            np.empty((points, 2), np.int32),
            np.empty((points, 2)),
            np.empty((points, channels)),
            np.zeros(len(settings)),
        )
        self._loudest_w, self._gained = ratio(model.loudest_dbw), np.zeros((len(settings), LANES))
        self._heard_weight = float(model.demand.weight[np.diff(paths.first_of_point) > 0].sum())
        _receive_all(paths, model.antennas, model.demand, self._standing, self.settings)
        self.worth = self.recounted()

    @property
    def server(self) -> Array:
        return self._standing.leader[:, 0]

    def recounted(self) -> float:
        """The worth afresh, without the rounding that moves add up."""
        total = _total(self.model.paths, self.model.demand, self._standing)
        if not self.model.demand.is_throughput:
            return total
        return math.exp(total / self._heard_weight) if self._heard_weight else 0.0

    def gains(self, sector: int, options: Array) -> Array:
        """Of worth, for each row of settings [options, 3]."""
        model, count = self.model, 1 + len(options)
        lanes = np.empty((PARAMETERS, -(-count // LANES) * LANES))
        lanes[:], lanes[:, 1:count] = self.settings[sector, :, None], options.T
        sums = _price(
            model.paths,
            model.antennas,
            model.demand,
            self._standing,
            sector,
            self._loudest_w[sector],
            lanes,
            self._gained,
        )
        more = sums[1:count] - sums[0]
        return np.asarray(
            self.worth * np.expm1(more / (self._heard_weight or 1)) if model.demand.is_throughput else more
        )

    def move(self, sector: int, setting: Array, gain: float) -> None:
        model, self.settings[sector] = self.model, setting
        _move(model.paths, model.antennas, model.demand, self._standing, sector, self.settings)
        self.worth += gain


@inline
def _between(patterns: Array, first: int, degrees: Lanes) -> Lanes:
    whole = simd.floor(degrees)
    at = simd.convert(whole, np.int32) + first
    lower = simd.gather(patterns, at)
    return lower + (simd.gather(patterns, at + 1) - lower) * (degrees - whole)


@inline
def _powers(
    paths: Paths, antennas: Antennas, sector: int, path: int, setting: tuple[Lanes, Lanes, Lanes]
) -> Lanes:
    azimuth_deg, tilt_deg, erp_dbw = setting
    aside_deg, first = paths.bearing_deg[path] - azimuth_deg, antennas.pattern[sector]
    aside_deg -= simd.floor(aside_deg * (1 / 360) + 0.5) * 360
    below_deg = paths.depression_deg[path] - tilt_deg
    if antennas.mechanical_deg[sector]:
        below_deg += (1 - simd_math.cos(aside_deg * (math.pi / 180))) * antennas.mechanical_deg[sector]
    if first < 0:
        aside = aside_deg * antennas.per_beamwidth[sector]
        below = below_deg * antennas.per_vertical_beamwidth[sector]
        down_db = simd.minimum((aside * aside + below * below) * 12, FLOOR_DB)
    else:
        down_db = _between(antennas.patterns, first, simd.clamp(aside_deg + 180, 0, 360))
        from_top_deg = simd.clamp(below_deg + 90, 0, VERTICAL - 1)
        down_db += _between(antennas.patterns, first + FIRST_VERTICAL, from_top_deg)
        down_db = simd.minimum(down_db, _between(antennas.patterns, first + FIRST_CAP, from_top_deg))
    return simd_math.exp((erp_dbw - down_db) * _NEPERS_PER_DB) * paths.gain[path]


@inline
def _beats(power: float, sector: int, other_power: float, other: int) -> bool:
    """The lower sector wins a tie."""
    return power > other_power * (1 - TIE if sector < other else 1 + TIE)


@inline
def _enter(standing: _Standing, point: int, sector: int, power: float) -> None:
    for rank in range(2):
        if _beats(power, sector, standing.lead[point, rank], standing.leader[point, rank]):
            power, standing.lead[point, rank] = standing.lead[point, rank], power
            sector, standing.leader[point, rank] = standing.leader[point, rank], sector


@inline
def _listen(paths: Paths, standing: _Standing, point: int) -> None:
    """Work out a point's leaders and sums from all its links."""
    for rank in range(2):
        standing.leader[point, rank], standing.lead[point, rank] = -1, 0
    for channel in range(standing.total.shape[1]):
        standing.total[point, channel] = 0
    for at in range(paths.first_of_point[point], paths.first_of_point[point + 1]):
        path = paths.by_point[at]
        mast = paths.mast[path]
        for sector in range(paths.first_sector[mast], paths.first_sector[mast + 1]):
            power = standing.received[standing.first_link[sector] + path - paths.first_path[mast]]
            standing.total[point, paths.channel[mast]] += power
            _enter(standing, point, sector, power)


@inline
def _in_all_lanes(settings: Array, sector: int) -> tuple[Lanes, Lanes, Lanes]:
    return (
        simd.splat(settings[sector, AZIMUTH]),
        simd.splat(settings[sector, TILT]),
        simd.splat(settings[sector, POWER]),
    )


@jit
def _receive_all(
    paths: Paths, antennas: Antennas, demand: Demand, standing: _Standing, settings: Array
) -> None:
    for sector, mast in enumerate(paths.mast_of):
        setting, first = _in_all_lanes(settings, sector), paths.first_path[mast]
        for path in range(first, paths.first_path[mast + 1]):
            standing.received[standing.first_link[sector] + path - first] = simd.lane(
                _powers(paths, antennas, sector, path, setting), 0
            )
    for point, weight in enumerate(demand.weight):
        _listen(paths, standing, point)
        if standing.leader[point, 0] >= 0:
            standing.served[standing.leader[point, 0]] += weight


@jit
def _move(
    paths: Paths, antennas: Antennas, demand: Demand, standing: _Standing, sector: int, settings: Array
) -> None:
    mast, setting = paths.mast_of[sector], _in_all_lanes(settings, sector)
    for path in range(paths.first_path[mast], paths.first_path[mast + 1]):
        point, link = paths.point[path], standing.first_link[sector] + path - paths.first_path[mast]
        power = simd.lane(_powers(paths, antennas, sector, path, setting), 0)
        server = standing.leader[point, 0]
        standing.total[point, paths.channel[mast]] += power - standing.received[link]
        standing.received[link] = power
        if sector == server or sector == standing.leader[point, 1]:
            _listen(paths, standing, point)
        else:
            _enter(standing, point, sector, power)
        if standing.leader[point, 0] != server:
            standing.served[server] -= demand.weight[point]
            standing.served[standing.leader[point, 0]] += demand.weight[point]


@inline
def _is_covered(demand: Demand, point: int, signal: float, others: float) -> bool:
    return bool(
        signal >= demand.threshold * (1 + demand.load * others) and signal >= demand.least_signal[point]
    )


@inline
def _worth(demand: Demand, point: int, signal: Lanes, others: Lanes) -> Lanes:
    """Of a unit of weight. Under `throughput`, before the sharing of its server."""
    unwanted = simd.maximum(others, 0) * demand.load + 1
    if demand.is_throughput:
        sinr = signal / unwanted
        return simd_math.log(where(sinr < 1e-7, sinr, simd_math.log(sinr + 1)) * (1 / math.log(2)))
    return where(
        (signal >= unwanted * demand.threshold) & (signal >= demand.least_signal[point]), simd.splat(1.0), 0
    )


@inline
def _crowding(served: Lanes) -> Lanes:
    return where(served > 1e-200, served * simd_math.log(simd.maximum(served, 1e-200)), 0)


@jit
def _total(paths: Paths, demand: Demand, standing: _Standing) -> float:
    total = 0.0
    for point, weight in enumerate(demand.weight):
        server = standing.leader[point, 0]
        if server >= 0:
            signal = standing.lead[point, 0]
            others = standing.total[point, paths.channel[paths.mast_of[server]]] - signal
            total += weight * simd.lane(_worth(demand, point, simd.splat(signal), simd.splat(others)), 0)
    for served in standing.served[: len(standing.served) * demand.is_throughput]:
        total -= simd.lane(_crowding(simd.splat(served)), 0)
    return total


@jit
def _price(
    paths: Paths,
    antennas: Antennas,
    demand: Demand,
    standing: _Standing,
    sector: int,
    loudest_w: float,
    options: Array,
    gained: Array,
) -> Array:
    """The worth of each column of `options`, but for a constant. `gained` [sectors, 16] stays 0."""
    mast, sums = paths.mast_of[sector], np.empty(options.shape[1])
    channel, first, stop = paths.channel[mast], paths.first_path[mast], paths.first_path[mast + 1]
    rivals = np.empty(2 * (stop - first) * demand.is_throughput, np.int32)
    for at in range(0, len(sums), LANES):
        setting = load(options[AZIMUTH], at), load(options[TILT], at), load(options[POWER], at)
        worth, count = simd.splat(0.0), 0
        for path in range(first, stop):
            point, own = paths.point[path], standing.received[standing.first_link[sector] + path - first]
            rank = np.int64(standing.leader[point, 0] == sector)
            rival = standing.leader[point, rank]
            best = standing.lead[point, rank]
            weight = demand.weight[point]
            its_channel = paths.channel[paths.mast_of[rival]]
            shares, most = 1.0 * (its_channel == channel), loudest_w * paths.gain[path]
            around = standing.total[point, its_channel] - best - own * shares
            is_settled = _is_covered(demand, point, best, around) == _is_covered(
                demand, point, best, around + most * shares
            )
            if is_settled and most < best * (1 - TIE) and not demand.is_throughput:
                continue
            power = _powers(paths, antennas, sector, path, setting)
            serves = power > best * (1 - TIE if sector < rival else 1 + TIE)
            others = where(serves, standing.total[point, channel] - own, power * shares + around)
            worth += _worth(demand, point, where(serves, power, best), others) * weight
            if demand.is_throughput and rival >= 0 and (rank or simd.bits(serves)):
                won = where(serves, simd.splat(weight), 0) - weight * rank
                store(gained, sector * LANES, load(gained, sector * LANES) + won)
                store(gained, rival * LANES, load(gained, rival * LANES) - won)
                rivals[count], rivals[count + 1], count = sector, rival, count + 2
        for other in rivals[:count]:
            won, served = load(gained, other * LANES), simd.splat(standing.served[other])
            if simd.bits(won != 0):
                worth -= _crowding(served + won) - _crowding(served)
                store(gained, other * LANES, simd.splat(0.0))
        store(sums, at, worth)
    return sums
