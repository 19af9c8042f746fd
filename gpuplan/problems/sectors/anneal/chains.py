"""Replicas of `sectors` on either back end: their steps, their survey, their splices and their changes."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuplan.backend.device import Device, Launch, Launches
from gpuplan.backend.kernel import FULL_BLOCK, Cycle, Kernel
from gpuplan.backend.simd import LANES
from gpuplan.core.instance import Array, Table
from gpuplan.problems.sectors.anneal import changes, survey, sweep
from gpuplan.problems.sectors.anneal.layout import (
    FULL_WEIGHT,
    LAYERS,
    TALLIES,
    Job,
    Network,
    Sectors,
    State,
    Turn,
)
from gpuplan.problems.sectors.model import KNOBS
from gpuplan.search.lanes import in_lanes
from gpuplan.search.metropolis_chains import Layout
from gpuplan.search.space import NO_PLAN, Chains, Round

STEPS_A_SWEEP = SWEEPS_A_GENERATION = 4
ENERGY_PER_DB = 2e-6 * FULL_WEIGHT
"""A replica's temperature over the width of its smoothing. This sets how readily replicas exchange."""

_NEPERS_PER_DB = math.log(10) / 10
_RATE = 0.5  # dB a step, for each dB of smoothing
_WIDEST_SURVEY_DB = 1.0
_SNAPS_FROM, _KICKS_UNTIL = 0.5, 0.9  # shares of the budget
_KICKED_SHARE = 0.08  # of the sectors
_RAREST_VISIT, _POINTS_A_SECTOR = 4, 10  # in one step, at least
_PATHS_A_PART, _MOST_PARTS = 8000, 16
_KEPT_ARRAYS = ("knobs", "sent", "crowding", "best_plan", "best_energy")


def _threads(
    file: str, twin: Callable[..., None], count: Callable[[Job], int], block: int = FULL_BLOCK
) -> Kernel:
    """A thread for each of `count` items in each replica."""
    return Kernel(f"sectors/{file}.cu", twin, block=block, spread=lambda job: job.groups * count(job) * LANES)


PULL = _threads("sweep", sweep.pull_sectors, lambda job: -(-job.network.points // job.turn.every), 128)
TURN = _threads("sweep", sweep.turn_sectors, lambda job: job.sectors.count)
STEP = Cycle((PULL, TURN), sweep.take_steps)
CLEAR = _threads("survey", survey.clear_credit, lambda job: job.network.masts)
SURVEY = _threads("survey", survey.survey_cells, lambda job: job.network.points, 128)
CHARGE = _threads("survey", survey.charge_sectors, lambda job: job.sectors.count)
KEEP = Kernel(
    "sectors/survey.cu", survey.keep_best_sectors, block_per_item=True, block=1024, spread=lambda job: 1
)
SPLICE = _threads("survey", survey.splice_sectors, lambda job: job.sectors.count)
WEIGH = _threads("changes", changes.weigh_sectors, lambda job: job.network.points, 128)
CHOOSE = Kernel("sectors/changes.cu", changes.choose_sectors, block_per_item=True)


class Packed(NamedTuple):
    network: Network
    sectors: Sectors
    chooses: bool  # whether changes count

    def parts(self, device: Device) -> int:
        """How many of a CPU's threads a step is worth."""
        worth = len(self.network.mast) // _PATHS_A_PART if device.backend == "cpu" else 1
        return max(1, min(device.width, _MOST_PARTS, worth))

    def layout(self, replicas: int, parts: int) -> Layout:
        """Of the arrays that start at 0."""
        groups, count = -(-replicas // LANES), self.sectors.count
        return {
            "sent": ((groups, count, KNOBS, LANES), np.float32),
            "crowding": ((groups, count, LANES), np.float32),
            "slope": ((parts, groups, count, KNOBS, LANES), np.int32),
            "served": ((parts, groups, count, LANES), np.int32),
            "worth": ((parts, groups, count * self.chooses, LANES), np.int32),
            "credit": ((parts, groups, self.network.masts, LANES), np.int32),
            "tallies": ((parts, groups, TALLIES, LANES), np.int64),
            "merit": ((replicas, count * self.chooses), np.int64),
            "energy": ((replicas,), np.int64),
        }


class SectorChains(Chains):
    """`starts` [replicas, sectors, 3] are the values of their knobs."""

    state: State

    def __init__(self, packed: Packed, device: Device, starts: Array, seed: int) -> None:
        super().__init__(device, replicas := len(starts))
        self._chooses, parts, rungs = packed.chooses, packed.parts(device), self.ladder.rungs
        knobs = in_lanes(np.stack([starts, *np.zeros((LAYERS - 1, *starts.shape), np.float32)], axis=2))
        self.state = State(
            knobs=device.upload(knobs),
            best_energy=device.upload(np.array([NO_PLAN])),
            best_plan=device.upload(starts[0]),
            **{name: device.upload(np.zeros(*kind)) for name, kind in packed.layout(replicas, parts).items()},
        )
        every = min(max(1, packed.network.points // (_POINTS_A_SECTOR * packed.sectors.count)), _RAREST_VISIT)
        turn = Turn(
            rungs.warmth, rungs.ranking, rungs.place, device.empty(knobs.shape, np.float32), every=every
        )
        self._job = Job(
            device.hold(packed.network),
            device.hold(packed.sectors),
            self.state,
            turn,
            seed,
            replicas,
            len(knobs),
            parts,
        )
        self._progress = 0.0
        device.run(self._splice(0))

    def job(self, round: Round) -> Job:
        width_db, turn, self._progress = round.temperature / ENERGY_PER_DB, self._job.turn, round.progress
        turn = turn._replace(
            sharpness=1 / (width_db * _NEPERS_PER_DB),
            survey_sharpness=1 / (min(width_db, _WIDEST_SURVEY_DB) * _NEPERS_PER_DB),
            rate_db=_RATE * width_db,
            snaps=int(round.progress >= _SNAPS_FROM),
            holds_best=turn.snaps,  # only a plan on its steps is worth holding on to
            number=round.first_sweep,
        )
        self._job = self._job._replace(
            turn=turn, first_step=round.first_sweep * STEPS_A_SWEEP, steps=round.sweeps * STEPS_A_SWEEP
        )
        return self._job

    def prepare(self, round: Round) -> Launches:
        """The first sweep only finds the slopes. From then on, a set grows before the first sweep of each
        generation, and is pruned before each of the others.
        """
        generation, phase = divmod(round.first_sweep - 1, SWEEPS_A_GENERATION)
        if not (self._chooses and round.first_sweep) or (
            generation and not phase and round.progress > _KICKS_UNTIL
        ):
            return
        growing = self._job.replicas - self._job.replicas // 4 * bool(generation)
        turn = self._job.turn._replace(
            number=round.first_sweep, restarts=growing, prunings=-phase % SWEEPS_A_GENERATION
        )
        yield from (
            Launch(kernel, self._job._replace(turn=turn)) for kernel in (*[WEIGH] * bool(phase), CHOOSE)
        )
        yield from self._splice(0)

    def sweep(self, round: Round) -> Launches:
        job = self.job(round)
        yield from (Launch(kernel, job) for kernel in (STEP, CLEAR, SURVEY, CHARGE, KEEP))

    def restart(self, count: int) -> Launches:
        return self._splice(count)

    def best_plan(self) -> Array:
        return self.device.read(self.state.best_plan)

    def snapshot(self) -> Table:
        return {name: self.device.read(array) for name, array in self._kept().items()}

    def restore(self, snapshot: Table, last_round: Round | None) -> None:
        for name, array in self._kept().items():
            self.device.write(array, snapshot[name])
        if last_round:
            self.job(last_round)

    def _kept(self) -> Table:
        return {name: getattr(self.state, name) for name in _KEPT_ARRAYS} | {"place": self._job.turn.place}

    def _splice(self, restarts: int) -> Launches:
        """The knobs become the elders, and the last elders' memory takes the new ones."""
        turn, share = (
            self._job.turn._replace(elder_knobs=self.state.knobs),
            max(_KICKED_SHARE, 1 / self._job.sectors.count),
        )
        self.state = self.state._replace(knobs=self._job.turn.elder_knobs)
        self._job = self._job._replace(state=self.state, turn=turn)
        kick_chance = int(2**24 * share) * (self._progress < _KICKS_UNTIL)
        yield Launch(
            SPLICE, self._job._replace(turn=turn._replace(restarts=restarts, kick_chance=kick_chance))
        )
