"""Exact prices of one sector's settings while all others stay, in float64, sixteen settings at a time.

On each channel, a point keeps its two strongest sectors and the sum of all, so a price takes one pass over
the sector's own links. Powers are in units of the point's noise.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd, simd_math
from gpuplan.backend.jit import NONE, inline, int64, jit
from gpuplan.backend.simd import LANES, Lanes, load, store, where
from gpuplan.core.instance import Array
from gpuplan.core.limits import require_memory
from gpuplan.problems.common.levels import ratio
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.sectors.model import (
    AZIMUTH,
    FIRST_CAP,
    FIRST_VERTICAL,
    OFF,
    PARAMETERS,
    POWER,
    TILT,
    Antennas,
    Demand,
    Model,
    Paths,
)
from gpuplan.problems.sectors.rules import VERTICAL
from gpuplan.problems.sectors.score import LEAST_THROUGHPUT

_NEPERS_PER_DB = math.log(10) / 10


class _Standing(NamedTuple):
    first_link: Array  # [sectors + 1]
    received: Array  # [links]
    leader: Array  # [points, channels, 2] the strongest and the runner-up, or -1
    lead: Array  # [points, channels, 2] their powers
    server: Array  # [points]
    total: Array  # [points, channels]
    served: Array  # [sectors] weight


class Pricer:
    """Holds a plan as `settings` [sectors, 3], and follows its moves. Worth is the objective before costs."""

    def __init__(self, model: Model, settings: Array) -> None:
        paths, self.model, self.settings = model.paths, model, settings.copy()
        first_link = np.append(0, np.diff(paths.first_path)[paths.mast_of].cumsum())
        points, channels = len(model.demand.weight), int(paths.channel.max()) + 1
        require_memory(32 * points * channels, f"{points:,} points on {channels:,} channels")
        self._standing = _Standing(
            first_link,
            np.empty(first_link[-1]),
            np.empty((points, channels, 2), np.int32),
            np.empty((points, channels, 2)),
            np.empty(points, np.int32),
            np.empty((points, channels)),
            np.zeros(len(settings)),
        )
        self._loudest_w, self._gained = ratio(model.loudest_dbw), np.zeros((len(settings), LANES))
        self._heard_weight = float(model.demand.weight[np.diff(paths.first_of_point) > 0].sum())
        self._aimed, self._followers = model.as_aimed(settings), defaultdict(list)
        for sector in np.flatnonzero(model.follows).tolist():
            self._followers[int(model.leader[sector])].append(sector)
        _receive_all(paths, model.antennas, model.demand, self._standing, self._aimed)
        self.worth = self.recounted()

    @property
    def server(self) -> Array:
        return self._standing.server

    @property
    def received(self) -> Array:
        """[links], by sector."""
        return self._standing.received

    def recounted(self) -> float:
        """The worth afresh, without the rounding that moves add up."""
        total = _total(self.model.paths, self.model.demand, self._standing)
        if not self.model.demand.is_throughput:
            return total
        return math.exp(total / self._heard_weight) if self._heard_weight else 0.0

    def gains(self, sector: int, options: Array) -> Array:
        """Of worth, for each row of settings [options, 3]. The cells behind its antenna turn with it."""
        if sector not in self._followers:
            return self._own_gains(sector, self._aim(sector, options))
        gains, worth = np.empty(len(options)), self.worth
        for azimuth_deg in np.unique(options[:, AZIMUTH]):
            self._turn_followers(sector, azimuth_deg, is_priced=True)
            rows = options[:, AZIMUTH] == azimuth_deg
            gains[rows] = self.worth - worth + self._own_gains(sector, options[rows])
        self._turn_followers(sector, self.settings[sector, AZIMUTH], is_priced=False)
        self.worth = worth
        return gains

    def move(self, sector: int, setting: Array, gain: float) -> None:
        self.settings[sector] = setting
        self._turn_followers(sector, setting[AZIMUTH], is_priced=False)
        self._set(sector, self._aim(sector, setting[None])[0])
        self.worth += gain

    def gain_together(self, sectors: Array, settings: Array) -> float:
        """If each of them took its row of the settings."""
        if len(sectors) == 1:
            return float(self.gains(int(sectors[0]), settings)[0])
        before, worth = self.settings[sectors], self.worth
        gain = self.move_together(sectors, settings)
        for sector, setting in zip(sectors.tolist(), before, strict=True):
            self.move(sector, setting, 0)
        self.worth = worth
        return gain

    def move_together(self, sectors: Array, settings: Array) -> float:
        """Returns the gain."""
        worth = self.worth
        for sector, setting in zip(sectors.tolist(), settings, strict=True):
            self.move(sector, setting, float(self.gains(sector, setting[None])[0]))
        return self.worth - worth

    def _aim(self, sector: int, options: Array) -> Array:
        if self.model.leader[sector] == sector:
            return options
        return np.column_stack([np.full(len(options), self._aimed[sector, AZIMUTH]), options[:, TILT:]])

    def _turn_followers(self, sector: int, azimuth_deg: float, is_priced: bool) -> None:
        for follower in self._followers.get(sector, ()):
            if self._aimed[follower, AZIMUTH] != azimuth_deg:
                setting = np.array([azimuth_deg, *self._aimed[follower, TILT:]])
                self.worth += self._own_gains(follower, setting[None])[0] if is_priced else 0
                self._set(follower, setting)

    def _set(self, sector: int, setting: Array) -> None:
        model, self._aimed[sector] = self.model, setting
        _move(model.paths, model.antennas, model.demand, self._standing, sector, self._aimed)

    def _own_gains(self, sector: int, options: Array) -> Array:
        model, count = self.model, 1 + len(options)
        lanes = np.empty((PARAMETERS, -(-count // LANES) * LANES))
        lanes[:], lanes[:, 1:count] = self._aimed[sector, :, None], options.T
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
        vertical_db = simd.minimum(below * below * 12, antennas.vertical_floor_db)
        down_db = simd.minimum(aside * aside * 12 + vertical_db, antennas.floor_db)
    else:
        down_db = _between(antennas.patterns, first, simd.clamp(aside_deg + 180, 0, 360))
        from_top_deg = simd.clamp(below_deg + 90, 0, VERTICAL - 1)
        down_db += _between(antennas.patterns, first + FIRST_VERTICAL, from_top_deg)
        down_db = simd.minimum(down_db, _between(antennas.patterns, first + FIRST_CAP, from_top_deg))
    is_on = erp_dbw > OFF
    power = simd_math.exp((where(is_on, erp_dbw, 0) - down_db) * _NEPERS_PER_DB) * paths.gain[path]
    return where(is_on, power, 0)


@inline
def _beats(power: float, sector: int, other_power: float, other: int) -> bool:
    """The lower sector wins a tie."""
    return power > other_power * (1 - TIE if sector < other else 1 + TIE)


@inline
def _enter(standing: _Standing, point: int, channel: int, sector: int, power: float) -> None:
    lead, leader = standing.lead[point, channel], standing.leader[point, channel]
    for place in range(2):
        if _beats(power, sector, lead[place], leader[place]):
            power, lead[place] = lead[place], power
            sector, leader[place] = leader[place], sector


@inline
def _listen(paths: Paths, standing: _Standing, point: int) -> None:
    """Work out a point's leaders and sums from all its links."""
    for channel in range(standing.total.shape[1]):
        standing.total[point, channel] = 0
        for place in range(2):
            standing.leader[point, channel, place], standing.lead[point, channel, place] = -1, 0
    for at in range(paths.first_of_point[point], paths.first_of_point[point + 1]):
        path = paths.by_point[at]
        mast = paths.mast[path]
        for sector in range(paths.first_sector[mast], paths.first_sector[mast + 1]):
            power = standing.received[standing.first_link[sector] + path - paths.first_path[mast]]
            standing.total[point, paths.channel[mast]] += power
            _enter(standing, point, paths.channel[mast], sector, power)


class _Offer(NamedTuple):
    """A channel's best cell at a point."""

    rank: int
    sector: int
    power: float
    others: float


@inline
def _offer(demand: Demand, point: int, sector: int, power: float, others: float) -> _Offer:
    may_camp = power * demand.noise_w[point] >= demand.camp_w[sector]
    return _Offer(-1 if sector < 0 else demand.rank[sector] * may_camp, int64(sector), power, others)


@inline
def _outranks(one: _Offer, other: _Offer) -> bool:
    if one.rank != other.rank:
        return one.rank > other.rank
    return _beats(one.power, one.sector, other.power, other.sector)


@inline
def _best_offer(demand: Demand, standing: _Standing, point: int, left_out: int) -> _Offer:
    """Of all channels but one."""
    best = _offer(demand, point, NONE, 0.0, 0.0)
    for channel in range(standing.total.shape[1]):
        if channel != left_out:
            power = standing.lead[point, channel, 0]
            sector, others = (
                int64(standing.leader[point, channel, 0]),
                standing.total[point, channel] - power,
            )
            offer = _offer(demand, point, sector, power, others)
            best = offer if _outranks(offer, best) else best
    return best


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
        standing.server[point] = _best_offer(demand, standing, point, NONE).sector
        if standing.server[point] >= 0:
            standing.served[standing.server[point]] += weight


@jit
def _move(
    paths: Paths, antennas: Antennas, demand: Demand, standing: _Standing, sector: int, settings: Array
) -> None:
    mast, setting = paths.mast_of[sector], _in_all_lanes(settings, sector)
    for path in range(paths.first_path[mast], paths.first_path[mast + 1]):
        point, link = paths.point[path], standing.first_link[sector] + path - paths.first_path[mast]
        power = simd.lane(_powers(paths, antennas, sector, path, setting), 0)
        channel = paths.channel[mast]
        standing.total[point, channel] += power - standing.received[link]
        standing.received[link] = power
        if sector == standing.leader[point, channel, 0] or sector == standing.leader[point, channel, 1]:
            _listen(paths, standing, point)
        else:
            _enter(standing, point, channel, sector, power)
        server = _best_offer(demand, standing, point, NONE).sector
        if server != standing.server[point]:
            if standing.server[point] >= 0:
                standing.served[standing.server[point]] -= demand.weight[point]
            if server >= 0:
                standing.served[server] += demand.weight[point]
            standing.server[point] = server


@inline
def _is_covered(demand: Demand, point: int, offer: _Offer, more: float) -> bool:
    """With so much more interference."""
    unwanted = demand.noise_factor[offer.sector] + demand.load * (offer.others + more)
    return bool(offer.power >= demand.threshold * unwanted and offer.power >= demand.least_signal[point])


@inline
def _worth(demand: Demand, point: int, signal: Lanes, others: Lanes, noise: Lanes) -> Lanes:
    """Of a unit of weight. Under `throughput`, before the sharing of its server."""
    unwanted = simd.maximum(others, 0) * demand.load + noise
    if demand.is_throughput:
        sinr = signal / unwanted
        bits = where(sinr < 1e-7, sinr, simd_math.log(sinr + 1)) * (1 / math.log(2))
        return simd_math.log(where(signal > 0, bits, LEAST_THROUGHPUT))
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
        best = _best_offer(demand, standing, point, NONE)
        if paths.first_of_point[point + 1] > paths.first_of_point[point]:
            signal, others, noise = best.power, best.others, demand.noise_factor[best.sector]
            worth = _worth(demand, point, simd.splat(signal), simd.splat(others), simd.splat(noise))
            total += weight * simd.lane(worth, 0)
    for served in standing.served[: len(standing.served) * demand.is_throughput]:
        total -= simd.lane(_crowding(simd.splat(served)), 0)
    return total


@inline
def _is_settled(demand: Demand, point: int, loudest: _Offer, rival: _Offer, other: _Offer) -> bool:
    """Whether a point is covered alike whatever a sector does. `rival` is on its channel, and `other` not."""
    if _outranks(other, loudest) and _outranks(other, rival):
        return True
    if loudest.power >= rival.power * (1 - TIE):
        return False
    is_covered = _is_covered(demand, point, rival, 0.0)
    return _outranks(other, rival) or is_covered == _is_covered(demand, point, rival, loudest.power)


@inline
def _serves(demand: Demand, point: int, sector: int, power: Lanes, other: _Offer) -> Lanes:
    """Whether its channel beats the others, as 1 or 0, if it leads that."""
    may_camp = power * demand.noise_w[point] >= demand.camp_w[sector]
    rank = where(may_camp, simd.splat(np.float64(demand.rank[sector])), 0)
    is_stronger = power > other.power * (1 - TIE if sector < other.sector else 1 + TIE)
    return where((rank > other.rank) | ((rank == other.rank) & is_stronger), simd.splat(1.0), 0)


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
    rivals = np.empty(3 * (stop - first) * demand.is_throughput, np.int32)
    for at in range(0, len(sums), LANES):
        setting = load(options[AZIMUTH], at), load(options[TILT], at), load(options[POWER], at)
        worth, count = simd.splat(0.0), 0
        for path in range(first, stop):
            point, own = paths.point[path], standing.received[standing.first_link[sector] + path - first]
            place = int64(standing.leader[point, channel, 0] == sector)
            weight, best = demand.weight[point], standing.lead[point, channel, place]
            around = standing.total[point, channel] - own
            rival = _offer(demand, point, int64(standing.leader[point, channel, place]), best, around - best)
            other = _best_offer(demand, standing, point, int64(channel))
            loudest = _offer(demand, point, sector, loudest_w * paths.gain[path], around)
            if not demand.is_throughput and _is_settled(demand, point, loudest, rival, other):
                continue
            power = _powers(paths, antennas, sector, path, setting)
            leads = power > best * (1 - TIE if sector < rival.sector else 1 + TIE)
            by_sector = where(leads, _serves(demand, point, sector, power, other), 0)
            by_rival = where(leads, 0, simd.splat(1.0 * _outranks(rival, other)))
            by_other = 1 - by_sector - by_rival
            signal = by_sector * power + by_rival * best + by_other * other.power
            others = by_sector * around + by_rival * (power + rival.others) + by_other * other.others
            noise = by_sector * demand.noise_factor[sector] + by_rival * demand.noise_factor[rival.sector]
            noise += by_other * demand.noise_factor[other.sector]
            worth += _worth(demand, point, signal, others, noise) * weight
            if demand.is_throughput:
                for server, share in (
                    (sector, by_sector),
                    (rival.sector, by_rival),
                    (other.sector, by_other),
                ):
                    won = (share - 1.0 * (server == standing.server[point])) * weight
                    if server >= 0 and simd.bits(won != 0):
                        store(gained, server * LANES, load(gained, server * LANES) + won)
                        rivals[count], count = server, count + 1
        for server in rivals[:count]:
            won, served = load(gained, server * LANES), simd.splat(standing.served[server])
            if simd.bits(won != 0):
                worth -= _crowding(served + won) - _crowding(served)
                store(gained, server * LANES, simd.splat(0.0))
        store(sums, at, worth)
    return sums
