"""The replicas of a gradient search on either back end: their steps, surveys and generations."""

import itertools
import math
from typing import Any

import numpy as np

from gpuplan.backend.device import Device, Launch, Launches
from gpuplan.backend.kernel import Kernel
from gpuplan.backend.simd import LANES
from gpuplan.core.instance import Array, Table
from gpuplan.search.gradient.changes import choose_changes
from gpuplan.search.gradient.errors import errors_of
from gpuplan.search.gradient.least_change import LeastChange
from gpuplan.search.gradient.places import Places
from gpuplan.search.gradient.population import FULL_WEIGHT, VALUE, Generation, Population, Step
from gpuplan.search.gradient.problem import GradientProblem
from gpuplan.search.gradient.selection import cross_over, keep_best
from gpuplan.search.space import NO_PLAN, Chains, Round

ENERGY_PER_DB = 2e-6 * FULL_WEIGHT
"""A replica's temperature over the width of its smoothing. This sets how readily replicas exchange."""

_NEPERS_PER_DB = math.log(10) / 10
_MOST_DRAWS = 64  # of a place, for the sake of filling a device
_SHEER = 1e4  # the sharpness of a step that is all but exact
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

    def __init__(
        self, problem: GradientProblem, device: Device, starts: Array, seed: int, rivals: Array | None = None
    ) -> None:
        """For `rivals`, see `LeastChange`."""
        super().__init__(device, len(starts))
        self._problem, self._width_db, self._progress = problem, 1.0, 0.0
        self._surveys = 0  # in this generation
        self._places = Places(problem, device, seed)
        self._least_change = LeastChange(problem, has_rivals=rivals is not None)
        self.state = self._places.given_to(self._first_population(starts, seed, rivals))
        self._constants = tuple(map(device.hold, problem.constants[1:]))
        own = problem.own_state(self.state.groups, self.state.parts)
        self._own = {name: device.upload(values) for name, values in own.items()}
        device.run(self._perturb())

    def _first_population(self, starts: Array, seed: int, rivals: Array | None) -> Population:
        """As yet without points."""
        problem, device, rungs = self._problem, self.device, self.ladder.rungs
        (replicas, sites, width), parts, adam = starts.shape, problem.parts(device), problem.tuning.adam
        arrays: Table = {name: np.zeros(*kind) for name, kind in problem.layout(replicas, parts).items()}
        groups = len(arrays["parameters"])
        # Lanes beyond the last replica repeat it.
        filled = starts[np.minimum(np.arange(groups * LANES), replicas - 1)]
        arrays["parameters"][:, :, VALUE] = np.moveaxis(filled.reshape(groups, LANES, sites, width), 1, -1)
        if rivals is not None:
            arrays["rivals"][:] = rivals
        arrays["best_energy"][:] = NO_PLAN
        arrays["best_plan"][:] = starts[0]
        return Population(
            **{name: device.upload(values) for name, values in arrays.items()},
            importance=np.zeros(0),
            rate_per_importance=np.zeros(0),
            temperature_ratio=rungs.temperature_ratio,
            ranking=rungs.ranking,
            place=rungs.place,
            terms=problem.terms,
            errors=device.hold(errors_of(problem.error_db, problem.bias_db)),
            step=Step(float(adam.mean_decay), float(adam.square_decay)),
            generation=Generation(),
            seed=seed,
            sites=sites,
            width=width,
            places=0,
            points=0,
            replicas=replicas,
            groups=groups,
            parts=parts,
        )

    def set_draws(self, draws: int) -> None:
        """Of errors, for each place."""
        self._places.draws = draws
        self.state = self._places.given_to(self.state)

    def widen(self, factor: float) -> None:
        draws = min(int(self._places.draws * factor), _MOST_DRAWS)
        if self._problem.has_errors and self.device.backend != "cpu" and draws > self._places.draws:
            self.set_draws(draws)

    def exact_energies(self, sample: int = 0) -> Array:
        """Of the plans that the replicas start with, on their steps, and all under the same errors."""
        if sample:
            self._places.take(sample, sweep=0)
            self.state = self._places.given_to(self.state._replace(seed=sample))
        step = self.state.step._replace(survey_sharpness=_SHEER, is_rounded=1)
        self.state = self.state._replace(step=step)
        self.device.run(itertools.chain(self._perturb(), self.survey()))
        return self.device.read(self.state.energy)

    def job(self, round: Round | None = None) -> Any:
        """For the problem's kernels: in a new round, or as things stand."""
        if round:
            self._begin(round)
        constants = self._places.links, *self._constants
        return self._problem.job(self.state, constants, self._own, self._width_db, self._progress)

    def _begin(self, round: Round) -> None:
        problem, width_db = self._problem, round.temperature / ENERGY_PER_DB
        smoothing, adam = problem.tuning.smoothing, problem.tuning.adam
        self._width_db, self._progress = width_db, round.progress
        step_db = max(width_db, smoothing.least_db)
        important_db = step_db + 1 + math.hypot(problem.error_db, problem.bias_db)
        step = self.state.step._replace(
            first=round.first_sweep * adam.steps_a_sweep,
            count=round.sweeps * adam.steps_a_sweep,
            sharpness=1 / (step_db * _NEPERS_PER_DB),
            survey_sharpness=1 / (min(step_db, smoothing.widest_survey_db) * _NEPERS_PER_DB),
            importance_sharpness=0.5 / (important_db * _NEPERS_PER_DB),
            # Early surveys count little, since offspring are still recovering from their mutations.
            survey_share=3 / (self._surveys + 3) if problem.averages_surveys else 1.0,
            learning_rate_db=adam.learning_rate * width_db,
            is_rounded=int(problem.is_rounded(width_db, round.progress)),
            # Only a plan on its steps is worth holding on to, and not one that had a lucky draw.
            holds_best=self.state.step.is_rounded if problem.has_exact_surveys else 0,
        )
        self.state = self.state._replace(step=step, generation=Generation(round.first_sweep + round.sweeps))

    def prepare(self, round: Round) -> Launches:
        if self._places.renew(round):
            self.state = self._places.given_to(self.state)
        if turn := self._least_change.turn(self.state, round):
            self.state = turn
            if turn.generation.prunings:
                yield from (Launch(kernel, self.job()) for kernel in self._problem.kernels.weigh)
            terms = turn.terms._replace(budget=self._problem.budget_at(round.progress))
            yield Launch(CHOOSE, turn._replace(terms=terms))
            yield from self._perturb()

    def sweep(self, round: Round) -> Launches:
        job = self.job(round)
        yield from (Launch(kernel, job) for kernel in self._problem.kernels.before_steps)
        yield Launch(self._problem.kernels.step, job)
        self._surveys += 1
        yield from self.survey(job)

    def survey(self, job: Any = None) -> Launches:
        job = job or self.job()
        yield from (Launch(kernel, job) for kernel in self._problem.kernels.survey)
        yield Launch(KEEP_BEST, self.state)

    def restart(self, count: int) -> Launches:
        problem, state, self._surveys = self._problem, self.state, 0
        mutates = problem.is_small or self._progress < problem.tuning.evolution.mutates_until
        buys = self._progress < problem.buys_until
        generation = state.generation._replace(offspring=count, mutates=int(mutates), buys=int(buys))
        self.state = state._replace(parameters=state.parents, parents=state.parameters, generation=generation)
        yield Launch(CROSS_OVER, self.state)
        yield from self._perturb()
        for _ in range(problem.settling_surveys):
            yield from self.survey()
        # A mutation may have hit a peak too sharp for the next steps to stay on.
        if problem.is_small and state.step.is_rounded and problem.has_exact_surveys:
            self.state = self.state._replace(step=state.step._replace(holds_best=1))
            yield from self.survey()

    def best_plan(self) -> Array:
        return self.device.read(self.state.best_plan)

    def snapshot(self) -> Table:
        snapshot = {name: self.device.read(array) for name, array in self._kept().items()}
        if self._problem.averages_surveys:
            local = self.device.read(self.state.local_objective).sum(axis=0, dtype=np.int32)
            snapshot |= {"surveys": np.array(self._surveys), "local_objective": local}
        return snapshot | self._places.snapshot() | self._least_change.snapshot(self.state)

    def restore(self, snapshot: Table, last_round: Round | None) -> None:
        self._places.restore(snapshot)
        self.state = self._places.given_to(self._least_change.restored(self.state, snapshot))
        if "surveys" in snapshot:
            local = np.zeros(self.state.local_objective.shape, np.int32)
            local[0], self._surveys = snapshot["local_objective"], int(snapshot["surveys"])
            self.device.write(self.state.local_objective, local)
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
