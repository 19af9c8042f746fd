"""Prices under traffic. Through the loads a move reaches every point, so each settles them all again."""

import math
from typing import NamedTuple

import numpy as np

from gpuplan.backend.jit import jit
from gpuplan.core.instance import Array
from gpuplan.problems.common.links import first_rows, runs
from gpuplan.problems.sectors.model import Model
from gpuplan.problems.sectors.pricing import Pricer
from gpuplan.problems.sectors.rules import COUPLED, demand_mbps
from gpuplan.problems.sectors.score import LEAST_THROUGHPUT
from gpuplan.problems.sectors.traffic import LEAST_CARRYING, MOST_BITS, OF_SHANNON

_SETTLED, _MOST_ROUNDS = 1e-12, 10_000


class _Heard(NamedTuple):
    """The links by point and then by channel. Powers are in units of the point's noise."""

    first: Array  # [points * channels + 1]
    sector: Array  # [links]
    power: Array
    channel: Array  # [sectors]
    noise_factor: Array
    bandwidth_mhz: Array
    demand_mbps: Array  # [points]
    channels: int


class Rescorer:
    """It does what a `Pricer` does, and leaves to one the powers and the choice of servers."""

    def __init__(self, model: Model, settings: Array) -> None:
        self.model, self._pricer, paths = model, Pricer(model, settings), model.paths
        counts, channel = np.diff(paths.first_path)[paths.mast_of], paths.channel[paths.mast_of]
        sector, channels = np.arange(len(counts), dtype=np.int32).repeat(counts), int(channel.max()) + 1
        row = (
            paths.point[runs(paths.first_path[paths.mast_of], counts)] * np.int64(channels) + channel[sector]
        )
        order = np.argsort(row, kind="stable")
        self._first_link, self._slot = np.append(0, counts.cumsum()), np.empty_like(order)
        self._slot[order] = np.arange(len(order))
        demand = demand_mbps(model.instance.points, model.rules)
        assert demand is not None
        self._heard = _Heard(
            first=first_rows(row, len(demand) * channels),
            sector=sector[order],
            power=self._pricer.received[order],
            channel=channel,
            noise_factor=model.demand.noise_factor,
            bandwidth_mhz=model.instance.sites["bandwidth_mhz"],
            demand_mbps=demand,
            channels=channels,
        )
        self._load = np.full(len(counts), 1.0 if model.rules.load == COUPLED else model.demand.load)
        self.worth = self.recounted()

    @property
    def settings(self) -> Array:
        return self._pricer.settings

    def recounted(self) -> float:
        """The loads have one fixed point, so they may set out from the last."""
        server, demand, rules = self._pricer.server, self.model.demand, self.model.rules
        signal, sinr, need = _settle(self._heard, server, self._load, rules.load == COUPLED)
        if rules.objective == "carried":
            return float(
                (self._heard.demand_mbps / np.maximum(need[server], 1))[sinr >= LEAST_CARRYING].sum()
            )
        if rules.objective == "coverage":
            return float(demand.weight[(sinr >= demand.threshold) & (signal >= demand.least_signal)].sum())
        counts = (demand.weight > 0) & (np.diff(self.model.paths.first_of_point) > 0)
        weight, server = demand.weight[counts], server[counts]
        rate = np.log1p(sinr[counts]) / math.log(2) / np.bincount(server + 1, weight)[server + 1]
        logarithms = np.log(np.where(server >= 0, rate, LEAST_THROUGHPUT))
        return math.exp(np.average(logarithms, weights=weight)) if counts.any() else 0.0

    def gains(self, sector: int, options: Array) -> Array:
        distinct, number = np.unique(options, axis=0, return_inverse=True)
        return np.array([self.gain_together(np.array([sector]), one[None]) for one in distinct])[number]

    def move(self, sector: int, setting: Array, gain: float) -> None:
        self._set(np.array([sector]), setting[None])
        self.worth += gain

    def gain_together(self, sectors: Array, settings: Array) -> float:
        before = self.settings[sectors]
        self._set(sectors, settings)
        gain = self.recounted() - self.worth
        self._set(sectors, before)
        return gain

    def move_together(self, sectors: Array, settings: Array) -> float:
        self._set(sectors, settings)
        before, self.worth = self.worth, self.recounted()
        return self.worth - before

    def _set(self, sectors: Array, settings: Array) -> None:
        for sector, setting in zip(sectors.tolist(), settings, strict=True):
            self._pricer.move(sector, setting, 0)
        for sector in np.flatnonzero(np.isin(self.model.leader, self.model.leader[sectors])):
            links = slice(*self._first_link[sector : sector + 2])
            self._heard.power[self._slot[links]] = self._pricer.received[links]


@jit
def _settle(heard: _Heard, server: Array, load: Array, is_coupled: bool) -> tuple[Array, Array, Array]:
    """Each point's signal and SINR, and each cell's need. Coupled loads are brought up to date."""
    signal, sinr, need = np.zeros(len(server)), np.zeros(len(server)), np.zeros(len(load))
    for _ in range(_MOST_ROUNDS):
        need[:] = 0
        for point, own in enumerate(server):
            if own < 0:
                continue
            row, unwanted = point * heard.channels + heard.channel[own], heard.noise_factor[own]
            for link in range(heard.first[row], heard.first[row + 1]):
                if heard.sector[link] == own:
                    signal[point] = heard.power[link]
                else:
                    unwanted += heard.power[link] * load[heard.sector[link]]
            sinr[point] = signal[point] / unwanted
            bits = min(MOST_BITS, OF_SHANNON * math.log2(1 + max(sinr[point], LEAST_CARRYING)))
            need[own] += heard.demand_mbps[point] / bits / heard.bandwidth_mhz[own]
        if not is_coupled or np.abs(np.minimum(need, 1) - load).max() <= _SETTLED:
            break
        load[:] = np.minimum(need, 1)
    return signal, sinr, need


def pricer_of(model: Model, settings: Array) -> Pricer | Rescorer:
    return (Rescorer if model.rules.has_traffic else Pricer)(model, settings)
