"""Packs a `power` instance for the tempering driver, and advances its chains on either back end."""

import math
from functools import cached_property

import numpy as np

from gpuplan.backend.cuda import MAX_SHARED_BYTES
from gpuplan.backend.device import Device, bytes_of
from gpuplan.backend.kernel import Kernel
from gpuplan.instance import DIRECTIONS, Array, Instance, Table
from gpuplan.problems.power.anneal import descent, sweep
from gpuplan.problems.power.anneal.layout import FULL_SCALE, Job, Layout, Network, State
from gpuplan.problems.power.anneal.splice import Splicer
from gpuplan.problems.power.model import build_model, nearest_legal, whole_plan
from gpuplan.problems.power.rules import Rules, baseline
from gpuplan.search.space import NO_PLAN, BlockChains, Found, Round, SearchSpace

ANNEAL = Kernel("power/sweep.cu", sweep.anneal_power, block_per_item=True)
EVALUATE = Kernel("power/sweep.cu", sweep.evaluate_power, block_per_item=True)

# A point that many weak interferers spoil together is won by no single site's move. So the threshold
# starts low, where such points are covered, and rises in stages while the chains hold on to them.
EASE_DB, EASED_SHARE, EASE_STAGES = 6.5, 0.7, 32

_HOT, _COLD = 1.5, 0.004  # in mean point weights
_FLAT_HOT, _FLAT_COLD = 36, 0.1  # with one power a site, a move stakes the points of all directions at once
_QUIET_START_DB = 15
_MOST_REPLICAS_TO_SPLICE = 64  # it takes their margins to the host, which would hold up a full GPU
_COLDEST = 0.125  # octaves a unit of energy: more could overflow the ring's exponents


class PowerSpace(SearchSpace):
    def __init__(self, instance: Instance, rules: Rules) -> None:
        self._instance, self._rules = instance, rules
        self.model = build_model(instance, rules)
        self.layout = Layout(self.model, instance.points, rules.step_db)
        mean_weight = FULL_SCALE / max(1, int(np.count_nonzero(self.model.weight)))
        hot, cold = (_HOT, _COLD) if self.model.shape.band > 1 else (_FLAT_HOT, _FLAT_COLD)
        self.temperatures = (hot * mean_weight, cold * mean_weight)
        self.energy_unit = -self.layout.weight_unit
        self.lowest_energy = -int(self.layout.network.weight.sum())
        self.sweep_work = 1 + len(self.model.point) + 1000 * len(self.model.free_site)
        self.start = nearest_legal(
            self.model, rules, baseline(instance)["erp_dbw"] - instance.sites["max_dbw"][:, None]
        )

    def chains(self, device: Device, replicas: int, seed: int) -> BlockChains:
        # At full power a few sites drown the rest and stay in charge, so only today's diagrams, if there
        # are any, are a start worth sharing with one where every site has room to rise.
        plans = np.repeat(self._quiet_start[None], replicas, axis=0)
        if "current_dbw" in self._instance.sites:
            plans[::2] = self.start
        return PowerChains(self.layout, device, plans, seed)

    def device_bytes(self, replicas: int) -> int:
        network = self.layout.network
        workspace = 4 * workspace_words(network)
        each = network.base_margin.nbytes + 2 * self.start.nbytes + workspace * (workspace > MAX_SHARED_BYTES)
        return bytes_of(network) + replicas * (each + 20)

    def descend(self, plan: Array, deadline: float) -> Found:
        return Found(*descent.descend(self.model, plan, deadline))

    def decode(self, plan: Array) -> Table:
        return whole_plan(self._instance, self._rules, self.model, plan)

    @cached_property
    def _quiet_start(self) -> Array:
        down_db = min(_QUIET_START_DB, self._rules.range_db / 2)
        return nearest_legal(
            self.model, self._rules, np.full((self._instance.site_count, DIRECTIONS), -down_db)
        )


class PowerChains(BlockChains):
    kernel = ANNEAL

    def __init__(self, layout: Layout, device: Device, plans: Array, seed: int) -> None:
        self.device, self._layout = device, layout
        replicas, network = len(plans), layout.network
        state = State(
            plan=device.upload(plans),
            best_plan=device.upload(plans),
            energy=device.empty((replicas,), np.int64),
            best_energy=device.upload(np.full(replicas, NO_PLAN)),
            margin=device.empty((replicas, len(network.base_margin)), np.int32),
        )
        words = workspace_words(network)
        fits = 4 * words <= MAX_SHARED_BYTES
        self.state = state
        self._job = Job(
            network=device.upload_all(network),
            chains=state,
            coldness=device.empty((replicas,), np.float32),
            workspace=device.empty((0 if fits else replicas * words,), np.int32),
            seed=seed,
            replicas=replicas,
            first_sweep=0,
            sweeps=0,
            shared_bytes=4 * words if fits else 0,
        )
        self.evaluate()

    def job(self, round: Round) -> Job:
        stage = math.ceil(EASE_STAGES * max(0.0, 1 - round.progress / EASED_SHARE))
        harm_share = 10 ** (-EASE_DB * stage / EASE_STAGES / 10)
        if harm_share != self._job.network.harm_share:
            if self._job.network.harm_share != 1:
                self.evaluate()
            self._evaluate_at(harm_share)
        coldness = np.minimum(1 / (round.temperatures * math.log(2)), _COLDEST)
        self.device.write(self._job.coldness, coldness.astype(np.float32))
        return self._job._replace(first_sweep=round.first_sweep, sweeps=round.sweeps)

    def evaluate(self) -> None:
        self._evaluate_at(1.0)

    def restart(self, ranking: Array, count: int) -> None:
        """Each new plan is spliced from two neighbours at the top of the ranking."""
        if len(ranking) > _MOST_REPLICAS_TO_SPLICE:
            return super().restart(ranking, count)
        plans, margins = self.device.read(self.state.plan), self.device.read(self._job.chains.margin)
        parents = (ranking[place : place + 2] for place in range(count))
        plans[ranking[-count:]] = [self._splicer.splice(plans[two], margins[two]) for two in parents]
        return self.set_plans(plans)

    @cached_property
    def _splicer(self) -> Splicer:
        return Splicer(self._layout.network)

    def _evaluate_at(self, harm_share: float) -> None:
        network = self._job.network
        if harm_share != network.harm_share:
            self.device.write(network.base_margin, self._layout.base_margin(harm_share))
            self._job = self._job._replace(network=network._replace(harm_share=harm_share))
        self.device.launch_jobs(EVALUATE, [self._job])


def workspace_words(network: Network) -> int:
    """The size of `Workspace` in kernels/power/ring.cuh."""
    return (DIRECTIONS + 2) * ((network.levels + 2) | 1) + (8 + 2 * DIRECTIONS // 4) * network.band
