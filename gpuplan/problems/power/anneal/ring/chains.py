"""Packs a `power` instance for the tempering driver, and advances its chains on either back end."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from gpuplan.backend.cuda import MAX_SHARED_BYTES
from gpuplan.backend.device import Device, Launch, Launches, bytes_of
from gpuplan.backend.kernel import FULL_BLOCK, Cycle, Kernel
from gpuplan.backend.simd import LANES
from gpuplan.core.instance import DIRECTIONS, Array, Instance, Table
from gpuplan.core.result import Score
from gpuplan.problems.power.anneal.model import build_model, nearest_legal, whole_plan
from gpuplan.problems.power.anneal.ring import descent, margins, sweep
from gpuplan.problems.power.anneal.ring.layout import (
    FULL_SCALE,
    WINDOWS,
    Job,
    State,
    TiledLinks,
    packed,
    weight_unit,
)
from gpuplan.problems.power.rules import Rules, baseline, checked_plan
from gpuplan.search.lateness import IsLate
from gpuplan.search.space import NO_PLAN, Found, PlanChains, Round, SearchSpace


def _in_blocks(twin: Callable[..., None], blocks: Callable[[Job], int]) -> Kernel:
    return Kernel("power/ring/margins.cu", twin, block_per_item=True, spread=blocks)


REDRAW = Kernel(
    "power/ring/sweep.cu",
    sweep.redraw_wave,
    block_per_item=True,
    block=384,
    spread=lambda job: job.replicas * job.network.wave_size,
    dynamic_shared=True,
)
SHIFT = _in_blocks(margins.shift_wave, lambda job: job.replicas * job.network.wave_size * job.blocks_a_site)
WAVE = Cycle((REDRAW, SHIFT), sweep.take_waves)
CLEAR = Kernel(
    "power/ring/margins.cu",
    margins.clear_margins,
    spread=lambda job: job.replicas * job.network.tiles * LANES,
)
ADD = _in_blocks(margins.add_sites, lambda job: job.replicas * job.network.sites * job.blocks_a_site)
COUNT = Kernel("power/ring/margins.cu", margins.count_covered, block_per_item=True, block=4 * FULL_BLOCK)
SPLICE = _in_blocks(margins.splice_plans, lambda job: job.restarts * job.network.sites)

# A point that many weak interferers spoil together is won by no single site's move. So the threshold
# starts low, where such points are covered, and rises in stages while the chains hold on to them.
EASE_DB, EASED_SHARE, EASE_STAGES = 6.5, 0.7, 32
_STAGES_A_CHECK = 4

_HOT, _COLD = 1.5, 0.004  # in mean point weights
_FLAT_HOT, _FLAT_COLD = 36, 0.1  # with one power a site, a move stakes the points of all directions at once
_QUIET_START_DB = 15
_MOST_BLOCKS_A_SITE = 64


class PowerSpace(SearchSpace):
    repairs_plans = True

    def __init__(self, instance: Instance, rules: Rules) -> None:
        self._instance, self._rules = instance, rules
        self.model, self._batches = build_model(instance, rules)
        self.network = packed(self.model, self._batches, instance.points, rules.step_db)
        mean_weight = FULL_SCALE / max(1, int(np.count_nonzero(self.model.weight)))
        hot, cold = (_HOT, _COLD) if self.model.shape.band > 1 else (_FLAT_HOT, _FLAT_COLD)
        self.temperatures = (hot * mean_weight, cold * mean_weight)
        self.energy_unit = -weight_unit(self.model)
        self.lowest_energy = -int(self.network.weight.sum())
        self.sweep_work = 1 + len(self._batches) + 1000 * len(self.model.free_site)
        self.start = nearest_legal(
            self.model, rules, baseline(instance)["erp_dbw"] - instance.sites["max_dbw"][:, None]
        )

    def chains(self, device: Device, replicas: int, seed: int) -> "PowerChains":
        # At full power a few sites drown the rest and stay in charge, so only today's diagrams, if there
        # are any, are a start worth sharing with one where every site has room to rise.
        plans = np.repeat((self.start if self.is_warm else self._quiet_start)[None], replicas, axis=0)
        if "current_dbw" in self._instance.sites:
            plans[::2] = self.start
        return PowerChains(self.network, device, plans, seed)

    def chain_bytes(self, replicas: int) -> int:
        network, workspace = self.network, 4 * workspace_words(self.network)
        of_wave = network.wave_size * (DIRECTIONS + workspace * (workspace > MAX_SHARED_BYTES))
        of_margins = (WINDOWS + network.windows) * network.weight.nbytes
        return bytes_of(network) + replicas * (of_margins + 2 * self.start.nbytes + of_wave + 16)

    def packing(self, device: Device) -> float:
        """On a GPU, each site of a wave has a block."""
        return 1 / self.network.wave_size if device.backend == "cuda" else 1

    def descend(self, plan: Array, is_late: IsLate) -> Found:
        return Found(*descent.descend(self.model, self._batches, plan, is_late))

    def encode(self, plan: Table, score: Score) -> Array | None:
        erp_dbw = checked_plan(self._instance, plan)["erp_dbw"]
        return nearest_legal(self.model, self._rules, erp_dbw - self._instance.sites["max_dbw"][:, None])

    def decode(self, plan: Array) -> Table:
        return whole_plan(self._instance, self._rules, self.model, plan)

    @cached_property
    def _quiet_start(self) -> Array:
        down_db = min(_QUIET_START_DB, self._rules.range_db / 2)
        return nearest_legal(
            self.model, self._rules, np.full((self._instance.site_count, DIRECTIONS), -down_db)
        )


class PowerChains(PlanChains):
    state: State

    def __init__(self, network: TiledLinks, device: Device, plans: Array, seed: int) -> None:
        super().__init__(device, replicas := len(plans))
        self.state = State(
            plan=device.upload(plans),
            best_plan=device.upload(plans),
            energy=device.empty((replicas,), np.int64),
            best_energy=device.upload(np.full(replicas, NO_PLAN)),
            margin=device.empty((replicas, WINDOWS + network.windows, network.tiles * LANES), np.int32),
            former=device.empty((replicas, network.wave_size, DIRECTIONS), np.uint8),
        )
        words, mean_lanes = workspace_words(network), len(network.turn) / max(1, network.sites)
        fits = 4 * words <= MAX_SHARED_BYTES
        self._job = Job(
            network=device.hold(network),
            chains=self.state,
            temperature_ratio=self.ladder.rungs.temperature_ratio,
            ranking=self.ladder.rungs.ranking,
            workspace=device.empty((0 if fits else replicas * network.wave_size * words,), np.int32),
            seed=seed,
            replicas=replicas,
            parts=min(replicas, device.width) if device.backend == "cpu" else 1,
            blocks_a_site=min(1 + int(mean_lanes / FULL_BLOCK), _MOST_BLOCKS_A_SITE),
            shared_bytes=4 * words if fits else 0,
        )
        self.evaluate()

    def prepare(self, round: Round) -> Launches:
        stage = math.ceil(EASE_STAGES * max(0.0, 1 - round.progress / EASED_SHARE))
        if self._stage and stage and stage // _STAGES_A_CHECK != self._stage // _STAGES_A_CHECK:
            yield from self.evaluation()  # to keep the best plan so far
        if stage != self._stage:
            yield from self.evaluation(stage)

    def sweep(self, round: Round) -> Launches:
        job = self._job._replace(
            temperature=round.temperature * math.log(2),
            first_sweep=round.first_sweep,
            steps=round.sweeps * self._job.network.waves,
        )
        yield from (Launch(kernel, job) for kernel in (WAVE, COUNT))

    def evaluation(self, stage: int = 0) -> Launches:
        """Stage 0 has the true rules."""
        self._stage = stage
        self._job = self._job._replace(harm_share=10 ** (-EASE_DB * stage / EASE_STAGES / 10))
        yield from (Launch(kernel, self._job) for kernel in (CLEAR, ADD, COUNT))

    def restart(self, count: int) -> Launches:
        """Each new plan is spliced from two neighbours at the top of the ranking."""
        yield Launch(SPLICE, self._job._replace(restarts=count))
        yield from self.evaluation()


def workspace_words(network: TiledLinks) -> int:
    """The size of `Workspace` in kernels/power/ring/heat_bath.cuh."""
    choices = max(network.levels + 1, 1 + 2 * network.band)
    return DIRECTIONS * ((network.levels + 2) | 1) + 2 * choices + (16 + 2 * DIRECTIONS // 4) * network.band
