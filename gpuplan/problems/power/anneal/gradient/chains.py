"""Replicas of the gradient search on either back end: their steps, their survey and their splices."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.backend.jit import jit
from gpuplan.backend.kernel import WARP, Cycle, Kernel
from gpuplan.backend.philox import random_words
from gpuplan.backend.relay import claim, hand_in
from gpuplan.backend.simd import LANES
from gpuplan.instance import Array, Table
from gpuplan.problems.power.anneal.gradient import layout
from gpuplan.problems.power.anneal.gradient.layout import (
    KNOBS,
    PARENTS,
    Bounds,
    Job,
    Network,
    Window,
    in_lanes,
)
from gpuplan.problems.power.anneal.gradient.moves import move_sites, splice_sites
from gpuplan.problems.power.anneal.gradient.slopes import add_slopes, survey_points
from gpuplan.problems.power.reception import NEPERS_PER_DB, Echoes
from gpuplan.search.space import NO_PLAN, Chains, Round

STEPS_A_SWEEP = 16
ENERGY_PER_DB = 2e-6 * layout.FULL_WEIGHT
"""A replica's temperature over the width of its smoothing. This sets how readily replicas exchange."""
KICKS_UNTIL = 0.7
"""A share of the budget, as are the next two."""

_SNAPS_FROM = 0.5
_DELAYS_UNTIL = 0.93
_STEPS_SHOW_AT = 0.2  # a smoothing narrower than this many steps of power no longer hides them
_RATE = 0.7  # dB a step, for each dB of smoothing
_DELAY_RATE = 0.05  # guard intervals for each dB
_VISITED_SHARE = 0.25  # of the points, in one step, at most
_RAREST_VISIT = 32  # steps
_LEAST_LINKS_A_STEP = 5000
_LINKS_A_PART = 40_000
_MOST_PARTS = 16  # each has its own copy of the slopes
_WIDEST_SURVEY_DB = 1.0
_LEAST_SITES_FOR_REGIONS = 16
_KICK_GUARDS = 1.7
_SLACK_US = 0.002  # more than float32 rounds a lag by
_HARD_STEEPNESS = 1e4


@jit
def take_steps(job: Job, relay: Array) -> None:
    while True:
        half_step, part = claim(relay, 2 * job.steps, job.parts)
        if half_step == 2 * job.steps:
            return
        if half_step % 2:
            move_sites(part, part + 1, job)
        else:
            add_slopes(part, part + 1, job)
        hand_in(relay)


def _warp_a_point(job: Job) -> int:
    return job.groups * job.network.points * WARP


ADD_SLOPES = Kernel("power/gradient/slopes.cu", add_slopes, block=128, spread=_warp_a_point)
SURVEY = Kernel("power/gradient/slopes.cu", survey_points, block=128, spread=_warp_a_point)
MOVE = Kernel(
    "power/gradient/moves.cu", move_sites, True, 192, spread=lambda job: job.groups * job.bounds.sites
)
SPLICE = Kernel(
    "power/gradient/moves.cu", splice_sites, True, 192, spread=lambda job: job.groups * job.bounds.sites
)
STEP = Cycle((ADD_SLOPES, MOVE), take_steps)


class Packed(NamedTuple):
    """An instance as the kernels take it."""

    network: Network
    bounds: Bounds
    echoes: Echoes
    step_db: float
    kick_chance: Array  # [sites] in 2**24ths

    @property
    def is_small(self) -> bool:
        """With no regions for splices to combine, the search leans on kicks among plans on their steps."""
        return self.bounds.sites < _LEAST_SITES_FOR_REGIONS

    def parts(self, device: Device) -> int:
        """How many of a CPU's threads a step is worth."""
        most = device.width if device.backend == "cpu" else 1
        return max(1, min(most, _MOST_PARTS, len(self.network.site) // _LINKS_A_PART))


class GradientChains(Chains):
    """`starts` [replicas, sites, 37] are the values of their knobs.

    A replica's energy is minus its smoothed coverage. The best plan is the one that truly covers most.
    """

    def __init__(self, packed: Packed, device: Device, starts: Array, seed: int) -> None:
        self.device, self._packed, self._replicas = device, packed, len(starts)
        self._best_energy, self._best_is_on_steps = NO_PLAN, False
        self._best_plan: Array = starts[0]
        knobs = in_lanes(
            np.stack([starts, *np.zeros((layout.LAYERS - 1, *starts.shape), np.float32)], axis=2)
        )
        groups, sites, parts = len(knobs), packed.bounds.sites, packed.parts(device)
        self._progress, self._total_interest = 0.0, groups * int(packed.network.weight.sum())

        def zeros(dtype: type, *shape: int) -> Array:
            return device.upload(np.zeros(shape, dtype))

        self._job = Job(
            network=device.upload_all(packed.network),
            window=self._window(0),
            true_window=self._window(0),
            bounds=device.upload_all(packed.bounds),
            state=layout.State(
                knobs=device.empty(knobs.shape, np.float32),
                sent=device.empty((groups, sites, KNOBS, LANES), np.float32),
                slope=zeros(np.int32, parts, groups, sites, KNOBS, LANES),
                interest=device.upload(np.tile(packed.network.weight, (groups, 1))),
                credit=zeros(np.int32, parts, groups, sites, LANES),
                totals=zeros(np.int32, parts, groups, layout.TOTALS, LANES),
                clock=zeros(np.int64, 1),
            ),
            stride=layout.Stride(zeros(np.float32, groups, LANES), zeros(np.float32, groups, LANES)),
            brood=layout.Brood(
                elder_knobs=device.empty(knobs.shape, np.float32),
                parents=zeros(np.int32, groups * LANES, PARENTS),
                kick_chance=device.upload(packed.kick_chance),
                kick_us=min(_KICK_GUARDS * self._delay_scale_us, packed.bounds.delay_range_us),
                kicks=0,
                generation=0,
            ),
            seed=seed,
            groups=groups,
            parts=parts,
            steps=0,
        )
        device.write(self._job.state.knobs, knobs)
        self._splice(self._own_parents())

    def job(self, round: Round) -> Job:
        job, network = self._job, self._packed.network
        width_db, self._progress = round.temperatures / ENERGY_PER_DB, round.progress
        narrowest_db = float(width_db.min())
        moves_delays = job.bounds.delay_range_us > 0 and round.progress < _DELAYS_UNTIL
        on_steps = self._packed.is_small or narrowest_db < _STEPS_SHOW_AT * self._packed.step_db
        visits = _VISITED_SHARE * network.points * job.groups
        least_share = max(1 / _RAREST_VISIT, _LEAST_LINKS_A_STEP / max(1, len(network.site)))
        stride = job.stride._replace(
            delay_us_per_db=_DELAY_RATE * self._delay_scale_us * moves_delays,
            pace_per_interest=layout.ALWAYS * visits / max(1, self._total_interest),
            least_pace=int(layout.ALWAYS * min(1, least_share)),
            survey_sharpness=1 / (min(narrowest_db, _WIDEST_SURVEY_DB) * NEPERS_PER_DB),
            interest_sharpness=0.5 / ((narrowest_db + 1) * NEPERS_PER_DB),
            snaps=int(on_steps or round.progress >= _SNAPS_FROM),
            step_db=self._packed.step_db * on_steps,
        )
        self.device.write(stride.sharpness, in_lanes(1 / (width_db * NEPERS_PER_DB)).astype(np.float32))
        self.device.write(stride.rate_db, in_lanes(_RATE * width_db).astype(np.float32))
        self._clear_sums()
        self._job = job._replace(stride=stride)
        return self._job._replace(
            window=self._window(narrowest_db * moves_delays), steps=round.sweeps * STEPS_A_SWEEP
        )

    def launch(self, jobs: Sequence[Job]) -> None:
        self.device.launch_cycle(STEP, jobs)
        self.device.launch_jobs(SURVEY, jobs)

    def settle(self, round: Round) -> None:
        self._read_survey()

    def energies(self) -> Array:
        return -self._totals(layout.SMOOTH)[: self._replicas]

    def best_energy(self) -> int:
        return self._best_energy

    def best_plan(self) -> Array:
        return self._best_plan

    def restart(self, ranking: Array, count: int) -> None:
        """Each new plan is spliced from the best replica and three at random, and then kicked."""
        brood, parents = self._job.brood, self._own_parents()
        draws = random_words(count * PARENTS, self._job.seed, brood.generation, 0, 2**31).reshape(count, -1)
        places = 1 + draws % (len(ranking) - 1)
        places[:, 0] = 0
        parents[ranking[-count:]] = ranking[places]
        kicks = self._progress < KICKS_UNTIL or self._packed.is_small
        brood = brood._replace(generation=brood.generation + 1, kicks=int(kicks))
        self._job = self._job._replace(brood=brood)
        self._splice(parents)
        if self._packed.is_small:  # a kick may have hit a peak too sharp for the next steps to stay on
            self._clear_sums()
            self.device.launch_jobs(SURVEY, [self._job])
            self._read_survey()

    def snapshot(self) -> Table:
        state = self._job.state
        return {
            **{
                name: self.device.read(getattr(state, name))
                for name in ("knobs", "sent", "interest", "clock")
            },
            "best_plan": self._best_plan,
            "best_energy": np.array(self._best_energy),
            "best_is_on_steps": np.array(self._best_is_on_steps),
            "generation": np.array(self._job.brood.generation),
        }

    def restore(self, snapshot: Table, last_round: Round | None) -> None:
        for name in ("knobs", "sent", "interest", "clock"):
            self.device.write(getattr(self._job.state, name), snapshot[name])
        self._best_plan, self._best_energy = snapshot["best_plan"], int(snapshot["best_energy"])
        self._best_is_on_steps = bool(snapshot["best_is_on_steps"])
        self._total_interest = int(snapshot["interest"].sum())
        self._job = self._job._replace(brood=self._job.brood._replace(generation=int(snapshot["generation"])))

    @property
    def _delay_scale_us(self) -> float:
        return max(self._packed.echoes.guard_us, 5 * self._packed.bounds.delay_step_us)

    def _window(self, width_db: float) -> Window:
        """A hard guard interval gives delays no slope, so it gets edges as soft as the smoothing is wide."""
        guard_us, symbol_us, equalization_us = self._packed.echoes
        edge_us = symbol_us or width_db * self._delay_scale_us
        steepness = 1 / edge_us if edge_us else _HARD_STEEPNESS
        apex = 1 + (guard_us / 2 + _SLACK_US) * steepness
        return Window(
            guard_us / 2, apex, steepness, equalization_us / 2 + _SLACK_US if symbol_us else math.inf
        )

    def _clear_sums(self) -> None:
        for sums in (self._job.state.credit, self._job.state.totals):
            self.device.write(sums, np.zeros(sums.shape, np.int32))

    def _read_survey(self) -> None:
        self._total_interest = int(self._totals(layout.INTEREST).sum())
        covered = self._totals(layout.COVERED)[: self._replicas]
        group, lane = divmod(int(covered.argmax()), LANES)
        # Only a plan on its steps is worth holding on to.
        if -covered.max() <= self._best_energy or not self._best_is_on_steps:
            self._best_is_on_steps = self._job.stride.step_db > 0
            self._best_energy = -int(covered.max())
            self._best_plan = self.device.read(self._job.state.knobs)[group, :, layout.VALUE, :, lane].copy()

    def _totals(self, kind: int) -> Array:
        return np.asarray(
            self.device.read(self._job.state.totals)[:, :, kind].sum(axis=0, dtype=np.int64).ravel()
        )

    def _own_parents(self) -> Array:
        return np.arange(self._job.groups * LANES, dtype=np.int32)[:, None].repeat(PARENTS, axis=1)

    def _splice(self, parents: Array) -> None:
        state, brood = self._job.state, self._job.brood
        self.device.write(brood.parents, parents)
        self._job = self._job._replace(
            state=state._replace(knobs=brood.elder_knobs), brood=brood._replace(elder_knobs=state.knobs)
        )
        self.device.launch_jobs(SPLICE, [self._job])
