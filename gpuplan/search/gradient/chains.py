"""The replicas of a gradient search on either back end: their steps, surveys and generations."""

import math
from typing import Any

import numpy as np

from gpuplan.backend.device import Device, Launch, Launches
from gpuplan.backend.kernel import Kernel
from gpuplan.backend.simd import LANES
from gpuplan.core.instance import Array, Table
from gpuplan.search.gradient.changes import choose_changes
from gpuplan.search.gradient.population import (
    ALWAYS,
    FULL_WEIGHT,
    VALUE,
    Generation,
    Population,
    Step,
)
from gpuplan.search.gradient.problem import GradientProblem
from gpuplan.search.gradient.selection import cross_over, keep_best
from gpuplan.search.space import NO_PLAN, Chains, Round

ENERGY_PER_DB = 2e-6 * FULL_WEIGHT
"""A replica's temperature over the width of its smoothing. This sets how readily replicas exchange."""
SWEEPS_A_GENERATION = 4
"""At least. A set of changes grows before the first, and is pruned before each of the others."""

_NEPERS_PER_DB = math.log(10) / 10
_ELITE_SHARE = 0.25  # of the replicas, which take in no new changes
_STORED_AS = {
    "parameters": "knobs",
    "settings": "sent",
    "importance": "interest",
    "rate_per_importance": "pace_per_interest",
    "best_plan": "best_plan",
    "best_energy": "best_energy",
    "place": "place",
}
"""The arrays that a checkpoint holds, and their names in version 1 of its format."""

_FILE = "search/gradient/selection.cu"
KEEP_BEST = Kernel(_FILE, keep_best, block_per_item=True, block=1024, spread=lambda job: 1)
CROSS_OVER = Kernel(_FILE, cross_over, spread=lambda job: job.groups * job.sites * LANES)
CHOOSE = Kernel(
    "search/gradient/changes.cu", choose_changes, block_per_item=True, spread=lambda job: job.replicas
)


class GradientChains(Chains):
    """A replica's energy is minus its smoothed objective. The best plan goes by the exact one."""

    state: Population

    def __init__(self, problem: GradientProblem, device: Device, starts: Array, seed: int) -> None:
        super().__init__(device, len(starts))
        self._problem, self._width_db, self._progress = problem, 1.0, 0.0
        self.state = self._first_population(starts, seed)
        self._constants = tuple(map(device.hold, problem.constants))
        own = problem.own_state(self.state.groups, self.state.parts)
        self._own = {name: device.upload(values) for name, values in own.items()}
        device.run(self._perturb())

    def _first_population(self, starts: Array, seed: int) -> Population:
        problem, device, rungs = self._problem, self.device, self.ladder.rungs
        (replicas, sites, width), parts, weight = starts.shape, problem.parts(device), problem.terms.weight
        arrays: Table = {name: np.zeros(*kind) for name, kind in problem.layout(replicas, parts).items()}
        groups = len(arrays["parameters"])
        # Lanes beyond the last replica repeat it.
        filled = starts[np.minimum(np.arange(groups * LANES), replicas - 1)]
        arrays["parameters"][:, :, VALUE] = np.moveaxis(filled.reshape(groups, LANES, sites, width), 1, -1)
        adam, sampling = problem.tuning.adam, problem.tuning.sampling
        rate = ALWAYS * sampling.share * len(weight)
        least_rate = min(1, max(sampling.least_rate, problem.least_points / max(1, len(weight))))
        arrays["importance"][:] = weight
        arrays["rate_per_importance"][:] = rate / max(1, weight.sum())
        arrays["best_energy"][:] = NO_PLAN
        arrays["best_plan"][:] = starts[0]
        return Population(
            **{name: device.upload(values) for name, values in arrays.items()},
            temperature_ratio=rungs.temperature_ratio,
            ranking=rungs.ranking,
            place=rungs.place,
            terms=device.hold(problem.terms),
            step=Step(
                float(adam.mean_decay), float(adam.square_decay), groups * rate, int(ALWAYS * least_rate)
            ),
            generation=Generation(),
            seed=seed,
            sites=sites,
            width=width,
            points=len(weight),
            replicas=replicas,
            groups=groups,
            parts=parts,
        )

    def job(self, round: Round | None = None) -> Any:
        """For the problem's kernels: in a new round, or as things stand."""
        if round:
            self._begin(round)
        return self._problem.job(self.state, self._constants, self._own, self._width_db, self._progress)

    def _begin(self, round: Round) -> None:
        width_db, tuning = round.temperature / ENERGY_PER_DB, self._problem.tuning
        self._width_db, self._progress = width_db, round.progress
        step = self.state.step._replace(
            first=round.first_sweep * tuning.adam.steps_a_sweep,
            count=round.sweeps * tuning.adam.steps_a_sweep,
            sharpness=1 / (width_db * _NEPERS_PER_DB),
            survey_sharpness=1 / (min(width_db, tuning.smoothing.widest_survey_db) * _NEPERS_PER_DB),
            importance_sharpness=0.5 / ((width_db + 1) * _NEPERS_PER_DB),
            learning_rate_db=tuning.adam.learning_rate * width_db,
            is_rounded=int(self._problem.is_rounded(width_db, round.progress)),
            holds_best=self.state.step.is_rounded,  # only a plan on its steps is worth holding on to
        )
        self.state = self.state._replace(step=step, generation=Generation(round.first_sweep + round.sweeps))

    def prepare(self, round: Round) -> Launches:
        """Grow or prune the sets of changes."""
        generation, phase = divmod(round.first_sweep - 1, SWEEPS_A_GENERATION)
        if not (self._problem.chooses_changes and round.first_sweep):
            return
        if generation and not phase and round.progress > self._problem.tuning.evolution.grows_until:
            return
        replicas = self.state.replicas
        elite = max(1, int(replicas * _ELITE_SHARE)) if generation and replicas > 1 else 0
        turn = Generation(round.first_sweep, replicas - elite, prunings=-phase % SWEEPS_A_GENERATION)
        self.state = self.state._replace(generation=turn)
        if phase:
            yield from (Launch(kernel, self.job()) for kernel in self._problem.kernels.weigh)
        yield Launch(CHOOSE, self.state)
        yield from self._perturb()

    def sweep(self, round: Round) -> Launches:
        yield Launch(self._problem.kernels.step, self.job(round))
        yield from self.survey()

    def survey(self) -> Launches:
        job = self.job()
        yield from (Launch(kernel, job) for kernel in self._problem.kernels.survey)
        yield Launch(KEEP_BEST, self.state)

    def restart(self, count: int) -> Launches:
        problem, state = self._problem, self.state
        mutates = problem.is_small or self._progress < problem.tuning.evolution.mutates_until
        generation = state.generation._replace(offspring=count, mutates=int(mutates))
        self.state = state._replace(parameters=state.parents, parents=state.parameters, generation=generation)
        yield Launch(CROSS_OVER, self.state)
        yield from self._perturb()
        # A mutation may have hit a peak too sharp for the next steps to stay on.
        if problem.is_small and state.step.is_rounded:
            self.state = self.state._replace(step=state.step._replace(holds_best=1))
            yield from self.survey()

    def best_plan(self) -> Array:
        return self.device.read(self.state.best_plan)

    def snapshot(self) -> Table:
        return {name: self.device.read(array) for name, array in self._kept().items()}

    def restore(self, snapshot: Table, last_round: Round | None) -> None:
        for name, array in self._kept().items():
            if name in snapshot:  # an earlier release kept no importance for sectors
                self.device.write(array, snapshot[name])
        if last_round:
            self._begin(last_round)

    def _kept(self) -> Table:
        own = {name: self._own[name] for name in self._problem.kept_state}
        return own | {stored: getattr(self.state, name) for name, stored in _STORED_AS.items()}

    def _perturb(self) -> Launches:
        yield Launch(self._problem.kernels.perturb, self.job())
