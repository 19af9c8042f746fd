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
from gpuplan.search.gradient.population import (
    ALWAYS,
    FULL_WEIGHT,
    VALUE,
    Generation,
    Population,
    Step,
    Terms,
)
from gpuplan.search.gradient.problem import GradientProblem
from gpuplan.search.gradient.samples import Feed
from gpuplan.search.gradient.selection import cross_over, keep_best
from gpuplan.search.space import NO_PLAN, Chains, Round

ENERGY_PER_DB = 2e-6 * FULL_WEIGHT
"""A replica's temperature over the width of its smoothing. This sets how readily replicas exchange."""
SWEEPS_A_GENERATION = 4
"""At least. A set of changes grows before the first, and is pruned before each of the others."""

_NEPERS_PER_DB = math.log(10) / 10
_ELITE_SHARE = 0.25  # of the replicas, which take in no new changes
_MOST_DRAWS = 64  # of a place, for the sake of filling a device
_LEAST_PICKING_GENERATIONS = 2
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

    def __init__(self, problem: GradientProblem, device: Device, starts: Array, seed: int) -> None:
        super().__init__(device, len(starts))
        self._problem, self._width_db, self._progress = problem, 1.0, 0.0
        self._surveys = 0  # in this generation
        self._most_changes = problem.terms.most_changes  # for now
        self._rivals: Array | None = None
        self.state = self._first_population(starts, seed)
        self._constants = tuple(map(device.hold, problem.constants))
        self._terms, self._feed = problem.terms, self._feed_for(seed)
        self.set_draws(problem.least_draws)
        own = problem.own_state(self.state.groups, self.state.parts)
        self._own = {name: device.upload(values) for name, values in own.items()}
        device.run(self._perturb())

    def _first_population(self, starts: Array, seed: int) -> Population:
        """As yet without points."""
        problem, device, rungs = self._problem, self.device, self.ladder.rungs
        (replicas, sites, width), parts, adam = starts.shape, problem.parts(device), problem.tuning.adam
        arrays: Table = {name: np.zeros(*kind) for name, kind in problem.layout(replicas, parts).items()}
        groups = len(arrays["parameters"])
        # Lanes beyond the last replica repeat it.
        filled = starts[np.minimum(np.arange(groups * LANES), replicas - 1)]
        arrays["parameters"][:, :, VALUE] = np.moveaxis(filled.reshape(groups, LANES, sites, width), 1, -1)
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

    def _feed_for(self, seed: int) -> Feed[tuple[Terms, tuple[Any, ...]]] | None:
        problem, device, sample = self._problem, self.device, self._problem.sample
        if sample is None:
            return None
        return Feed(
            lambda number: problem.packed_sample(sample.draw(seed, number, device)),
            sample.seconds,
            problem.tuning.sampling,
            works_ahead=device.backend != "cpu",
        )

    def set_draws(self, draws: int) -> None:
        """Each place then makes so many points, which are all as important as they weigh."""
        terms, sampling, device, state = self._terms, self._problem.tuning.sampling, self.device, self.state
        self._draws = draws
        weight = np.tile(np.maximum(terms.weight // draws, 1), draws)
        is_exact = np.tile(terms.is_exact, draws)
        rate = ALWAYS * sampling.share * len(weight)
        least_rate = min(1, max(sampling.least_rate, self._problem.least_points / max(1, len(weight))))
        self.state = state._replace(
            importance=device.upload(np.tile(weight, (state.groups, 1))),
            rate_per_importance=device.upload(np.array([rate / max(1, weight.sum())], np.float32)),
            terms=device.hold(
                terms._replace(weight=weight, is_exact=is_exact, most_changes=self._most_changes)
            ),
            step=state.step._replace(total_rate=state.groups * rate, least_rate=int(ALWAYS * least_rate)),
            places=len(terms.weight),
            points=len(weight),
        )

    def widen(self, factor: float) -> None:
        if self._problem.has_errors and self.device.backend != "cpu":
            self.set_draws(max(self._draws, min(int(self._draws * factor), _MOST_DRAWS)))

    def _take_sample(self, number: int, sweep: int) -> None:
        assert self._feed
        self._terms, links = self._feed.take(number, sweep)
        self._constants = self.device.hold(links), *self._constants[1:]
        self.set_draws(self._draws)

    def exact_energies(self) -> Array:
        """Of the plans that the replicas start with, on their steps, and all under the same errors."""
        step = self.state.step._replace(survey_sharpness=_SHEER, is_rounded=1)
        self.state = self.state._replace(step=step)
        self.device.run(itertools.chain(self._perturb(), self.survey()))
        return self.device.read(self.state.energy)

    def job(self, round: Round | None = None) -> Any:
        """For the problem's kernels: in a new round, or as things stand."""
        if round:
            self._begin(round)
        return self._problem.job(self.state, self._constants, self._own, self._width_db, self._progress)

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
            holds_best=0 if problem.is_stochastic else self.state.step.is_rounded,
        )
        self.state = self.state._replace(step=step, generation=Generation(round.first_sweep + round.sweeps))

    def prepare(self, round: Round) -> Launches:
        if self._feed and self._feed.is_due(round):
            self._take_sample(self._feed.number + 1, round.first_sweep)
        yield from self._choose_changes(round)

    def _choose_changes(self, round: Round) -> Launches:
        """Grow or prune the sets of changes."""
        generation, phase = divmod(round.first_sweep - 1, SWEEPS_A_GENERATION)
        if not (self._problem.chooses_changes and round.first_sweep):
            return
        if generation and not phase and round.progress > self._problem.tuning.evolution.grows_until:
            return
        if not phase and self._rivals is not None:
            self._pick_more(round)
        replicas = self.state.replicas
        elite = max(1, int(replicas * _ELITE_SHARE)) if generation and replicas > 1 else 0
        turn = Generation(round.first_sweep, replicas - elite, prunings=-phase % SWEEPS_A_GENERATION)
        self.state = self.state._replace(generation=turn)
        if phase:
            yield from (Launch(kernel, self.job()) for kernel in self._problem.kernels.weigh)
        yield Launch(CHOOSE, self.state)
        yield from self._perturb()

    def pick_greedily(self, rivals: Array) -> None:
        """Allow more changes with each generation. Once all are allowed, the worst replicas become `rivals`."""
        self._rivals = rivals

    def _pick_more(self, round: Round) -> None:
        assert self._rivals is not None
        picks_until, most = self._problem.tuning.evolution.picks_until, self._problem.terms.most_changes
        per_generation = SWEEPS_A_GENERATION * round.progress / round.first_sweep
        if round.progress < picks_until and per_generation < picks_until / _LEAST_PICKING_GENERATIONS:
            return self._allow(min(most, math.ceil(most * (round.progress + per_generation) / picks_until)))
        parameters, place = self.device.read(self.state.parameters), self.device.read(self.state.place)
        for replica, rival in zip(np.argsort(-place[: self.state.replicas]), self._rivals, strict=False):
            parameters[replica // LANES, :, VALUE, :, replica % LANES] = rival
        self.device.write(self.state.parameters, parameters)
        self._rivals = None
        return self._allow(most)

    def _allow(self, changes: int) -> None:
        self._most_changes = changes
        self.state = self.state._replace(terms=self.state.terms._replace(most_changes=changes))

    def sweep(self, round: Round) -> Launches:
        yield Launch(self._problem.kernels.step, self.job(round))
        self._surveys += 1
        yield from self.survey()

    def survey(self) -> Launches:
        job = self.job()
        yield from (Launch(kernel, job) for kernel in self._problem.kernels.survey)
        yield Launch(KEEP_BEST, self.state)

    def restart(self, count: int) -> Launches:
        problem, state, self._surveys = self._problem, self.state, 0
        mutates = problem.is_small or self._progress < problem.tuning.evolution.mutates_until
        generation = state.generation._replace(offspring=count, mutates=int(mutates))
        self.state = state._replace(parameters=state.parents, parents=state.parameters, generation=generation)
        yield Launch(CROSS_OVER, self.state)
        yield from self._perturb()
        # A mutation may have hit a peak too sharp for the next steps to stay on.
        if problem.is_small and state.step.is_rounded and not problem.is_stochastic:
            self.state = self.state._replace(step=state.step._replace(holds_best=1))
            yield from self.survey()

    def best_plan(self) -> Array:
        return self.device.read(self.state.best_plan)

    def snapshot(self) -> Table:
        numbers: dict[str, Any] = {"draws": self._draws}
        if self._problem.averages_surveys:
            local = self.device.read(self.state.local_objective).sum(axis=0, dtype=np.int32)
            numbers |= {"surveys": self._surveys, "local_objective": local}
        if self._rivals is not None:
            numbers["picked_changes"] = self._most_changes
        if self._feed:
            numbers |= {"sample": self._feed.number, "sample_since_sweep": self._feed.since_sweep}
        arrays = {name: self.device.read(array) for name, array in self._kept().items()}
        return arrays | {name: np.array(number) for name, number in numbers.items()}

    def restore(self, snapshot: Table, last_round: Round | None) -> None:
        if "picked_changes" in snapshot:
            self._allow(int(snapshot["picked_changes"]))
        else:
            self._rivals = None
        self.set_draws(int(snapshot.get("draws", 1)))
        if "surveys" in snapshot:
            local = np.zeros(self.state.local_objective.shape, np.int32)
            local[0], self._surveys = snapshot["local_objective"], int(snapshot["surveys"])
            self.device.write(self.state.local_objective, local)
        if snapshot.get("sample"):
            self._take_sample(int(snapshot["sample"]), int(snapshot["sample_since_sweep"]))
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
