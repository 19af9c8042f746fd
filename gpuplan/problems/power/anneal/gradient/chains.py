"""Replicas of the gradient search on either back end: their steps, their survey and their splices."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuplan.backend.device import Device, Launch, Launches
from gpuplan.backend.jit import jit
from gpuplan.backend.kernel import WARP, Cycle, Kernel
from gpuplan.backend.relay import claim, hand_in
from gpuplan.backend.simd import LANES
from gpuplan.core.instance import DIRECTIONS, Array, Table
from gpuplan.problems.power.anneal.gradient import layout
from gpuplan.problems.power.anneal.gradient.bills import add_bills
from gpuplan.problems.power.anneal.gradient.changes import appraise_sites, choose_changes, weigh_changes
from gpuplan.problems.power.anneal.gradient.layout import (
    KNOBS,
    Bounds,
    Choice,
    Costs,
    Guards,
    Job,
    Network,
    Window,
)
from gpuplan.problems.power.anneal.gradient.moves import move_sites, move_sites_of_part, splice_sites
from gpuplan.problems.power.anneal.gradient.slopes import (
    add_slopes,
    add_slopes_of_part,
    sum_survey,
    survey_points,
)
from gpuplan.problems.power.reception import NEPERS_PER_DB, Echoes
from gpuplan.search.lanes import in_lanes
from gpuplan.search.space import NO_PLAN, Chains, Round

STEPS_A_SWEEP = 16
ENERGY_PER_DB = 2e-6 * layout.FULL_WEIGHT
"""A replica's temperature over the width of its smoothing. This sets how readily replicas exchange."""
KICKS_UNTIL = 0.7
"""A share of the budget, as are the next three."""
SWEEPS_A_CHOICE = 4
"""A set of changes grows before the first, and is pruned before each of the others."""

_GROWS_UNTIL = 0.85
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
LEAST_SITES_FOR_REGIONS = 16
_KICK_GUARDS = 1.7
_SLACK_US = 0.002  # more than float32 rounds a lag by
_HARD_STEEPNESS = 1e4
_KEPT_ARRAYS = ("knobs", "sent", "interest", "pace_per_interest", "best_plan", "best_energy", "price", "load")
_FIRST_PRICE = 0.01 * layout.FULL_WEIGHT  # of all guards together


@jit
def take_steps(job: Job, relay: Array) -> None:
    give = np.empty(DIRECTIONS * LANES, np.float32)
    while True:
        half_step, part = claim(relay, 2 * job.steps, job.parts)
        if half_step == 2 * job.steps:
            return
        if half_step % 2:
            move_sites_of_part(job, half_step // 2, part, give)
        else:
            add_slopes_of_part(job, half_step // 2, part)
        hand_in(relay)


def _warp_a_point(job: Job) -> int:
    return job.groups * job.network.points * WARP


def _block_a_site(job: Job) -> int:
    return job.groups * job.bounds.sites


def _thread_a_site(job: Job) -> int:
    return job.groups * job.bounds.sites * LANES


def _and_a_guard(threads: Callable[[Job], int]) -> Callable[[Job], int]:
    return lambda job: threads(job) + job.groups * job.guards.count * LANES


ADD_SLOPES = Kernel("power/gradient/slopes.cu", add_slopes, block=128, spread=_and_a_guard(_warp_a_point))
ADD_BILLS = Kernel("power/gradient/bills.cu", add_bills, spread=_and_a_guard(_thread_a_site))
WEIGH = Kernel("power/gradient/changes.cu", weigh_changes, block=128, spread=_warp_a_point)
APPRAISE = Kernel("power/gradient/changes.cu", appraise_sites, spread=_thread_a_site)
CHOOSE = Kernel("power/gradient/changes.cu", choose_changes, spread=_thread_a_site)
SURVEY = Kernel("power/gradient/slopes.cu", survey_points, block=128, spread=_warp_a_point)
SUM_SURVEY = Kernel("power/gradient/slopes.cu", sum_survey, block_per_item=True, spread=lambda job: 1)
MOVE = Kernel("power/gradient/moves.cu", move_sites, block_per_item=True, block=512, spread=_block_a_site)
SPLICE = Kernel("power/gradient/moves.cu", splice_sites, block_per_item=True, block=512, spread=_block_a_site)
STEP = Cycle((ADD_SLOPES, MOVE), take_steps)


def _survey(job: Job) -> Launches:
    return (Launch(kernel, job) for kernel in (SURVEY, *[ADD_BILLS] * job.costs.apply, SUM_SURVEY))


class Packed(NamedTuple):
    """An instance as the kernels take it."""

    network: Network
    bounds: Bounds
    echoes: Echoes
    step_db: float
    kick_chance: Array  # [sites] in 2**24ths
    guards: Guards
    costs: Costs
    choice: Choice
    chooses: bool  # whether changes count

    @property
    def is_small(self) -> bool:
        """With no regions for splices to combine, the search leans on kicks among plans on their steps."""
        return self.bounds.sites < LEAST_SITES_FOR_REGIONS

    def parts(self, device: Device) -> int:
        """How many of a CPU's threads a step is worth."""
        most = device.width if device.backend == "cpu" else 1
        return max(1, min(most, _MOST_PARTS, len(self.network.site) // _LINKS_A_PART))


class GradientChains(Chains):
    """`starts` [replicas, sites, 37] are the values of their knobs.

    A replica's energy is its costs less its smoothed coverage. The best plan goes by true coverage.
    """

    state: layout.State

    def __init__(self, packed: Packed, device: Device, starts: Array, seed: int) -> None:
        super().__init__(device, len(starts))
        self._packed, self._progress, rungs = packed, 0.0, self.ladder.rungs
        means = np.zeros((layout.LAYERS - 1, *starts.shape), np.float32)
        knobs = in_lanes(np.stack([starts, *means], axis=2))
        groups, sites, parts = len(knobs), packed.bounds.sites, packed.parts(device)
        pace = layout.ALWAYS * _VISITED_SHARE * packed.network.points
        least_share = max(1 / _RAREST_VISIT, _LEAST_LINKS_A_STEP / max(1, len(packed.network.site)))

        def zeros(dtype: type, *shape: int) -> Array:
            return device.upload(np.zeros(shape, dtype))

        guards = groups, packed.guards.count, LANES
        self.state = layout.State(
            knobs=device.upload(knobs),
            sent=device.empty((groups, sites, KNOBS, LANES), np.float32),
            slope=zeros(np.int32, parts, groups, sites, KNOBS, LANES),
            interest=device.upload(np.tile(packed.network.weight, (groups, 1))),
            credit=zeros(np.int32, parts, groups, sites, LANES),
            totals=zeros(np.int32, parts, groups, layout.TOTALS, LANES),
            pace_per_interest=device.upload(
                np.full(1, pace / max(1, packed.network.weight.sum()), np.float32)
            ),
            energy=zeros(np.int64, len(starts)),
            best_energy=device.upload(np.array([NO_PLAN])),
            best_plan=device.upload(starts[0]),
            price=device.upload(np.full(guards, _FIRST_PRICE / max(1, packed.guards.count), np.float32)),
            pull=zeros(np.float32, *guards),
            load=zeros(np.float32, *guards),
            tallies=zeros(np.int64, groups, layout.TALLIES, LANES),
            worth=zeros(np.int32, parts, groups, sites * packed.chooses, LANES),
            merit=zeros(np.float32, groups, sites * packed.chooses, LANES),
        )
        self._job = Job(
            network=device.hold(packed.network),
            window=self._window(0),
            true_window=self._window(0),
            bounds=device.hold(packed.bounds),
            guards=device.hold(packed.guards),
            costs=device.hold(packed.costs),
            choice=device.hold(packed.choice),
            state=self.state,
            stride=layout.Stride(
                rungs.warmth, total_pace=groups * pace, least_pace=int(layout.ALWAYS * min(1, least_share))
            ),
            brood=layout.Brood(
                elder_knobs=device.empty(knobs.shape, np.float32),
                ranking=rungs.ranking,
                place=rungs.place,
                restarts=0,
                kick_chance=device.upload(packed.kick_chance),
                kick_us=min(_KICK_GUARDS * self._delay_scale_us, packed.bounds.delay_range_us),
                kicks=0,
                generation=0,
            ),
            seed=seed,
            replicas=len(starts),
            groups=groups,
            parts=parts,
            first_step=0,
            steps=0,
        )
        device.run(self._splice(self._job.brood))

    def job(self, round: Round) -> Job:
        narrowest_db, self._progress = round.temperature / ENERGY_PER_DB, round.progress
        moves_delays = self._job.bounds.delay_range_us > 0 and round.progress < _DELAYS_UNTIL
        on_steps = self._packed.is_small or narrowest_db < _STEPS_SHOW_AT * self._packed.step_db
        stride = self._job.stride._replace(
            sharpness=1 / (narrowest_db * NEPERS_PER_DB),
            rate_db=_RATE * narrowest_db,
            delay_us_per_db=_DELAY_RATE * self._delay_scale_us * moves_delays,
            survey_sharpness=1 / (min(narrowest_db, _WIDEST_SURVEY_DB) * NEPERS_PER_DB),
            interest_sharpness=0.5 / ((narrowest_db + 1) * NEPERS_PER_DB),
            snaps=int(on_steps or round.progress >= _SNAPS_FROM),
            step_db=self._packed.step_db * on_steps,
            holds_best=int(self._job.stride.step_db > 0),  # only a plan on its steps is worth holding on to
        )
        self._job = self._job._replace(stride=stride)
        return self._job._replace(
            window=self._window(narrowest_db * moves_delays),
            first_step=round.first_sweep * STEPS_A_SWEEP,
            steps=round.sweeps * STEPS_A_SWEEP,
        )

    def prepare(self, round: Round) -> Launches:
        """The first sweep only finds the slopes that say which sites are worth a try."""
        generation, phase = divmod(round.first_sweep - 1, SWEEPS_A_CHOICE)
        if not (self._packed.chooses and round.first_sweep):
            return
        if not phase and round.progress > _GROWS_UNTIL and generation:
            return
        choice = self._job.choice._replace(
            elite=max(1, self._job.replicas // 4) if generation and self._job.replicas > 1 else 0,
            prunings=-phase % SWEEPS_A_CHOICE,
            turn=round.first_sweep,
        )
        job = self._job._replace(choice=choice)
        yield from (Launch(kernel, job) for kernel in (*[WEIGH] * bool(phase), APPRAISE, CHOOSE))
        yield from self._splice(job.brood._replace(restarts=0))  # which works out what the sites now send

    def sweep(self, round: Round) -> Launches:
        job = self.job(round)
        yield Launch(STEP, job)
        yield from _survey(job)

    def best_plan(self) -> Array:
        return self.device.read(self.state.best_plan)

    def restart(self, count: int) -> Launches:
        """Each new plan is spliced from the best replica and three at random, and then kicked."""
        brood, kicks = self._job.brood, self._progress < KICKS_UNTIL or self._packed.is_small
        yield from self._splice(
            brood._replace(restarts=count, kicks=int(kicks), generation=brood.generation + 1)
        )
        if self._packed.is_small:  # a kick may have hit a peak too sharp for the next steps to stay on
            job = self._job._replace(stride=self._job.stride._replace(holds_best=1))
            yield from _survey(job)

    def snapshot(self) -> Table:
        arrays = {name: self.device.read(getattr(self.state, name)) for name in _KEPT_ARRAYS}
        arrays["place"] = self.device.read(self._job.brood.place)
        return {**arrays, "generation": np.array(self._job.brood.generation)}

    def restore(self, snapshot: Table, last_round: Round | None) -> None:
        for name in _KEPT_ARRAYS:
            self.device.write(getattr(self.state, name), snapshot[name])
        self.device.write(self._job.brood.place, snapshot["place"])
        self._job = self._job._replace(brood=self._job.brood._replace(generation=int(snapshot["generation"])))
        if last_round:
            self.job(last_round)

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

    def _splice(self, brood: layout.Brood) -> Launches:
        """Today's knobs become the elders, and those of the last elders take the new plans."""
        self.state, brood = (
            self.state._replace(knobs=brood.elder_knobs),
            brood._replace(elder_knobs=self.state.knobs),
        )
        self._job = self._job._replace(state=self.state, brood=brood)
        yield Launch(SPLICE, self._job)
