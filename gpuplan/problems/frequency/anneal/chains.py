"""Packs a `frequency` instance for the tempering driver, and advances its chains on either back end.

Where the span is minimised, a chain only looks for a plan that meets the target within its band, and then
halts. The host checks that plan on all points. If it holds, every band narrows. If not, the worst points
become active.
"""

import itertools
import math

import numpy as np

from gpuplan.backend.device import Device, Launch
from gpuplan.backend.kernel import Kernel
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.core.limits import MOST_CHANNELS
from gpuplan.core.result import Score
from gpuplan.problems.frequency.anneal import sweep
from gpuplan.problems.frequency.anneal.bands import Narrowing, least_ends, narrow_spans
from gpuplan.problems.frequency.anneal.layout import (
    FINE,
    HEAD,
    HIGH,
    MOST_PRICE,
    Interference,
    Job,
    State,
    activate,
    blank_points,
    full_load,
    whole_vectors,
)
from gpuplan.problems.frequency.binary import span_bound
from gpuplan.problems.frequency.greedy import by_degree, first_fit
from gpuplan.problems.frequency.model import build_model
from gpuplan.problems.frequency.rules import Rules
from gpuplan.search.lateness import IsLate
from gpuplan.search.space import INFEASIBLE, NO_PLAN, QUENCH_SHARE, BlockChains, Found, Round, SearchSpace

ANNEAL = Kernel("frequency/sweep.cu", sweep.anneal_frequency, block_per_item=True, dynamic_shared=True)
EVALUATE = Kernel("frequency/sweep.cu", sweep.evaluate_frequency, block_per_item=True)
NARROW = Kernel("frequency/bands.cu", narrow_spans, block_per_item=True, block=128)

_HEADROOM = 0.3
_FIRST_RIVALS = 4  # the worst point of each server against so many interferers is active from the start
_MOST_CHECKS = 4  # of halted chains; the rest of a GPU's many can wait, and may then be moot
_PATIENCE = 500  # sweeps in one place, for a band that can slide


class FrequencySpace(SearchSpace):
    rounds, descent_passes = 400, 2

    def __init__(self, instance: Instance, rules: Rules) -> None:
        self.model = model = build_model(instance, rules)
        sites, points = model.share.shape
        self.minimises_span = not rules.channels
        guided = self.minimises_span and model.spare_weight < model.weight.min(initial=np.inf)
        self.start = first_fit(model, by_degree(model), _HEADROOM)
        self.constraints = model.constraints()
        self.bound = span_bound(model)

        total = float(model.weight.sum()) or 1.0
        scale = 2.0 ** math.floor(math.log2((MOST_PRICE - points) / total))
        self.weight = np.ones(points, np.int32) if guided else np.ceil(scale * model.weight).astype(np.int32)
        typical = float(self.weight.mean()) if points else 1.0
        # A site's move stakes a small share of its own points.
        staked = max(10, points / sites)
        self.temperatures = (
            (0.2 * FINE, 0.05 * FINE) if guided else (0.2 * staked * typical, 0.012 * staked * typical)
        )
        self.quench_share = 0.0 if self.minimises_span else QUENCH_SHARE
        self.level = 2**31
        self.energy_unit = 1 / self.level if self.minimises_span else -1 / scale
        self.lowest_energy = 0 if self.minimises_span else -int(self.weight.sum())
        self.sweep_work = 1 + (20 * sites if guided else sites * points // 8)
        self.sweeps_to_cool = 200_000 if guided else 16_000 if self.minimises_span else 2000
        if self.minimises_span:
            self.most_round_sweeps = (
                min(max(100, 100_000 // sites), 3000) if guided else 1 + 10**7 // (points * (sites + 200) + 1)
            )

        self.top = self._top_channel()
        width, full = whole_vectors(self.top + 1), full_load(model)
        self.network = Interference(
            leak=model.leak[np.minimum(np.abs(np.arange(2 * width + 16) - width), MOST_CHANNELS - 1)].astype(
                np.float32
            ),
            allowed=np.ascontiguousarray(model.allowed[:, :width], np.uint8),
            sites=sites,
            width=width,
            capacity=whole_vectors(min(points, max(2048, 8 * sites)) if guided else points),
            active=0,
            limit=int(full * (1 - 2e-6)) - sites,
            most_load=2 * full,
            guided=int(guided),
            grade_shift=max(0, int(math.log2(full / 32))),
            spare_weight=int(scale * max(0.0, model.spare_weight)) * (self.minimises_span and not guided),
            rank_offset=INFEASIBLE if self.minimises_span else self.lowest_energy,
        )

    def _top_channel(self) -> int:
        """The highest that chains may need. A band may lie on either side of a pinned or forbidden one."""
        model = self.model
        if model.rules.channels:
            return model.rules.channels - 1
        marked = np.flatnonzero((model.allowed[:, 1:] != model.allowed[:, :-1]).any(axis=0))
        beyond = marked[-1] + 1 + np.ptp(self.start) if len(marked) else 0
        spare = 16 if model.shortfall(model.loads(self.start)) else 0
        return int(min(max(self.start.max(), beyond) + spare, MOST_CHANNELS - 1))

    def first_points(self) -> Array:
        model = self.model
        if not self.network.guided:
            return np.arange(len(model.point))
        rivals, chosen = np.argsort(-model.worst_share, axis=0, kind="stable")[:_FIRST_RIVALS], []
        for server in np.flatnonzero(np.diff(model.first_point)):
            first, stop = model.first_point[server : server + 2]
            chosen.extend(first + model.share[rivals[:, server], first:stop].argmax(axis=1))
        return np.unique(np.array(chosen, np.int64))

    def chains(self, device: Device, replicas: int, seed: int) -> BlockChains:
        return FrequencyChains(self, device, replicas, seed)

    def chain_bytes(self, replicas: int) -> int:
        sites, width, capacity = self.network.sites, self.network.width, self.network.capacity
        shared = 4 * (2 * width + 16) + sites * width + 4 * (capacity * (sites + 4) + sites + self.top + 2)
        return shared + replicas * (4 * (HEAD + 2 * sites + capacity * (3 + 2 * width)) + 16)

    def descend(self, plan: Array, is_late: IsLate) -> Found:
        """The chains end in a quench, and no single move shortens a span; so this only measures."""
        model = self.model
        load = model.loads(plan)
        if self.minimises_span:
            return Found(plan, float(np.ptp(plan)), model.shortfall(load))
        return Found(plan, float(model.weight[load <= 1].sum()))

    def encode(self, plan: Table, score: Score) -> Array | None:
        channel = np.ravel(plan["channel"]).astype(self.start.dtype)
        return channel if channel.max() <= self.top else None

    def decode(self, plan: Array) -> Table:
        return self.model.decoded(plan)


class FrequencyChains(BlockChains):
    """A plan ends with the model's index of each active point, or -1: the same for all replicas."""

    kernels, temperature_scale = (ANNEAL, EVALUATE), 256 * math.log(2)

    def __init__(self, space: FrequencySpace, device: Device, replicas: int, seed: int) -> None:
        super().__init__(device, replicas)
        self._space, self._model = space, space.model
        network, first = space.network, space.first_points()
        self._channels = slice(HEAD, HEAD + network.sites)
        self._weights = slice(self._channels.stop, self._channels.stop + network.capacity)
        self._chosen = slice(self._weights.stop, self._weights.stop + network.capacity)
        self._points = blank_points(self._model, network.capacity)
        self._active = np.full(network.capacity, -1)
        plans = np.zeros((replicas, self._chosen.stop), np.int32)
        plans[:, HIGH], plans[:, self._channels], plans[:, self._chosen] = space.top, space.start, -1
        self._add_points(plans, first, np.arange(len(first)))
        self.state = state = State(
            plan=device.empty(plans.shape, np.int32),
            best_plan=device.upload(plans[:, self._channels]),
            energy=device.empty((replicas,), np.int64),
            best_energy=device.upload(np.full(replicas, NO_PLAN)),
            load=device.empty((replicas, network.capacity), np.int32),
            bins=device.empty((replicas, network.width, network.capacity), np.int32),
            leak_at=device.empty((replicas, network.width, network.capacity), np.float32),
        )
        self._job = Job(
            network=device.upload_all(network),
            points=device.upload_all(self._points),
            chains=state,
            temperature_ratio=self.ladder.rungs.temperature_ratio,
            temperature=0.0,
            plan_length=plans.shape[1],
            seed=seed,
            replicas=replicas,
            first_sweep=0,
            sweeps=0,
            shared_bytes=4 * network.width,
        )
        self._least_end = device.upload(least_ends(self._model.allowed[:, : space.top + 1]))
        self.set_plans(plans)

    def set_plans(self, plans: Array) -> None:
        chosen = plans[0, self._chosen]
        if len(places := np.flatnonzero(chosen != self._active)):
            activate(self._points, self._model, places, chosen[places], self._space.weight[chosen[places]])
            self._active = chosen.copy()
            for array, values in zip(self._job.points, self._points, strict=True):
                self.device.write(array, values)
        active = whole_vectors(int(np.count_nonzero(chosen >= 0)))
        self._job = self._job._replace(network=self._job.network._replace(active=active))
        super().set_plans(plans)

    def settle(self, round: Round, best_energy: int) -> int:
        if not self._space.minimises_span:
            return best_energy
        halted = np.flatnonzero(self.device.read(self.state.energy) <= self._job.network.spare_weight)
        restless = (
            not self._model.is_free
            and (round.first_sweep + round.sweeps) // _PATIENCE > round.first_sweep // _PATIENCE
        )
        if not (len(halted) or restless):
            return best_energy
        if len(halted):
            best_energy = min(best_energy, self._check(halted))
        if 0 < best_energy < INFEASIBLE:
            job, span = self.job(round), best_energy // self._space.level - 1
            narrowing = Narrowing(
                job, self._least_end, self._space.top + 1, span, int(restless), job.replicas
            )
            self.device.run(itertools.chain([Launch(NARROW, narrowing)], self.evaluation()))
        return best_energy

    def _check(self, halted: Array) -> int:
        """On all points, until a plan holds there. Returns that one's energy, or `NO_PLAN`."""
        plans, energy = self.device.read(self.state.plan), NO_PLAN
        for replica in halted[:_MOST_CHECKS]:
            channel = plans[replica, self._channels]
            load = self._model.loads(channel)
            if not self._model.shortfall(load):
                energy = int(np.ptp(channel)) * self._space.level
                self._keep_if_best(replica, channel, energy)
                break
            self._add_worst(plans, load)
        if not np.array_equal(plans[0, self._chosen], self._active):
            self.set_plans(plans)
        return energy

    def _keep_if_best(self, replica: int, channel: Array, energy: int) -> None:
        kept, energies = map(self.device.read, (self.state.best_plan, self.state.best_energy))
        if energy < energies[replica]:
            kept[replica], energies[replica] = channel, energy
            self.device.write(self.state.best_plan, kept)
            self.device.write(self.state.best_energy, energies)

    def _add_worst(self, plans: Array, load: Array) -> None:
        """Each server's worst uncovered point. When all places are taken, those of least weight make room."""
        chosen = plans[0, self._chosen]
        uncovered = np.setdiff1d(np.flatnonzero(load > 1), chosen)
        uncovered = uncovered[np.argsort(-load[uncovered], kind="stable")]
        worst = uncovered[np.unique(self._model.server[uncovered], return_index=True)[1]]
        self._add_points(
            plans, worst, np.argsort(plans[:, self._weights].max(axis=0), kind="stable")[: len(worst)]
        )

    def _add_points(self, plans: Array, points: Array, places: Array) -> None:
        plans[:, self._chosen.start + places] = points
        plans[:, self._weights.start + places] = self._space.weight[points]
