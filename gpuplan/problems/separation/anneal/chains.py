"""Packs a `separation` instance for the tempering driver, and advances its chains on either back end."""

import math
import time

import numpy as np

from gpuplan.backend.device import Device, Launches, bytes_of
from gpuplan.backend.kernel import Kernel
from gpuplan.errors import InputError
from gpuplan.instance import Array, Instance, Table
from gpuplan.problems.separation.anneal import descent, sweep
from gpuplan.problems.separation.anneal.bands import Bands
from gpuplan.problems.separation.anneal.layout import (
    MOST_COST,
    MOST_IN_CELL_MOVE,
    Job,
    Layout,
    Network,
    State,
    table_length,
)
from gpuplan.problems.separation.bounds import lower_bound
from gpuplan.problems.separation.model import build_model, parts_and_terms
from gpuplan.problems.separation.rules import MOST_CHANNELS, Rules
from gpuplan.search.space import NO_PLAN, BlockChains, Found, Round, SearchSpace

ANNEAL = Kernel("separation/sweep.cu", sweep.anneal_separation, block_per_item=True)
EVALUATE = Kernel("separation/sweep.cu", sweep.evaluate_separation, block_per_item=True)


class SeparationSpace(SearchSpace):
    sweeps_to_cool = 200_000

    def __init__(self, instance: Instance, rules: Rules) -> None:
        self._instance, self._rules = instance, rules
        self._parts, self._terms = parts_and_terms(instance, rules)
        if instance.points or rules.channels:
            self._pack(rules.channels)
        else:
            self._pack_on_enough_channels()
        network = self.layout.network
        self.energy_unit = 1 / self.layout.scale
        if network.thermal:
            cost = self.descend(self.start, math.inf).objective or np.median(np.abs(self.model.terms.cost))
            self.layout.warm_to(min(cost / network.slots, MOST_COST / self.layout.scale))
        self.bands = Bands(self.model)
        self.temperatures = self.layout.temperatures
        self.bound = lower_bound(self.model, self._terms) if rules.bound else None
        self.lowest_energy = int((self.bound or 0) * self.layout.scale)
        self.sweep_work = 1 + network.slots * network.width // 4 + network.terms
        if rules.objective != "penalty":
            self.rounds = 1000  # a round can take away one channel

    def _pack(self, band: int | None) -> None:
        links = self._instance.links
        self.model = model = build_model(self._instance, self._rules, self._parts, self._terms, band)
        thermal = model.objective == "penalty" and bool(links["co"].any() or links["adjacent"].any())
        self.layout = Layout(model, thermal)
        self._unguided = self.layout.unguided()
        chain = descent.new_chain(self._unguided, np.zeros(model.first_slot[-1]))
        descent.place(self._unguided, chain, model.hardest_first())
        self.start = chain.value

    def _pack_on_enough_channels(self) -> None:
        """With no channel listed, the search starts from as many as a greedy plan needs."""
        if self._rules.objective == "penalty":
            raise InputError("rules.channels: missing, and the instance lists no channel; add it")
        farthest = int(self._terms.distance.max(initial=1))
        least = int(self._instance.sites["current"].max()) + 1
        most = min(MOST_CHANNELS, least + int(self._parts.size.sum()) * farthest)
        band = min(most, max(least, 32, 2 * farthest))
        self._pack(band)
        while band < most and self.model.violations_of(self.start):
            self._pack(band := min(most, 2 * band))
        if not self.model.violations_of(self.start):
            used = self.model.channel_indices(self.start)
            spare = self._rules.objective == "order"
            self._pack(
                max(int(used.max()) + 1, least, spare * min(most, least + len(set(used.tolist())) * farthest))
            )

    def chains(self, device: Device, replicas: int, seed: int) -> "SeparationChains":
        return SeparationChains(self, self.layout.network, device, replicas, seed)

    def chain_bytes(self, replicas: int) -> int:
        network = self.layout.network
        words = table_length(network) + 2 * network.slots + network.terms + self.bands.length
        return bytes_of(network) + replicas * (4 * words + 8 * (MOST_IN_CELL_MOVE + 1) * network.width + 16)

    def descend(self, plan: Array, deadline: float) -> Found:
        found = Found(plan, self.model.objective_of(plan), self.model.violations_of(plan))
        chain = descent.new_chain(self._unguided, plan)
        while time.perf_counter() < deadline and descent.improve(self._unguided, chain):
            pass
        descended = Found(
            chain.value, self.model.objective_of(chain.value), self.model.violations_of(chain.value)
        )
        return descended if self.prefers(descended, found) else found

    def decode(self, plan: Array) -> Table:
        parts = self.model.parts
        return {
            "carrier": np.repeat(self._instance.sites["id"][parts.site], parts.size),
            "channel": self.model.channels[self.model.channel_indices(plan)].astype(np.int32),
        }


class SeparationChains(BlockChains):
    kernels, temperature_scale = (ANNEAL, EVALUATE), 256 * math.log(2)

    def __init__(
        self, space: SeparationSpace, network: Network, device: Device, replicas: int, seed: int
    ) -> None:
        super().__init__(device, replicas)
        self._bands, self._tail = space.bands, network.slots + network.terms
        plans = np.tile(np.r_[space.start, network.floor, self._bands.opened()], (replicas, 1))
        self.state = state = State(
            plan=device.empty(plans.shape, np.int32),
            best_plan=device.upload(plans[:, : network.slots]),
            energy=device.empty((replicas,), np.int64),
            best_energy=device.upload(np.full(replicas, NO_PLAN)),
            table=device.empty((replicas, table_length(network)), np.int32),
        )
        self._job = Job(
            network=device.upload_all(network),
            chains=state,
            warmth=self.ladder.rungs.warmth,
            temperature=0.0,
            workspace=device.empty((replicas * (MOST_IN_CELL_MOVE + 1) * network.width,), np.int64),
            plan_length=plans.shape[1],
            seed=seed,
            replicas=replicas,
            first_sweep=0,
            sweeps=0,
        )
        self.set_plans(plans)

    def prepare(self, round: Round) -> Launches:
        if round.sweeps and self._bands.counts_channels:
            plans, found, energies = map(
                self.device.read, (self.state.plan, self.state.best_plan, self.state.best_energy)
            )
            values, tails = plans[:, : self._job.network.slots], plans[:, self._tail :]
            if self._bands.revise(tails, values, found, energies, self._job.seed, round.first_sweep):
                self.set_plans(plans)
        yield from ()
