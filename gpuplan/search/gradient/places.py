"""The points that a search holds on its device: some places, each under one or more draws of errors."""

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.core.instance import Table
from gpuplan.search.gradient.population import ALWAYS, Population
from gpuplan.search.gradient.problem import GradientProblem
from gpuplan.search.gradient.samples import Feed
from gpuplan.search.space import Round


class Places:
    def __init__(self, problem: GradientProblem, device: Device, seed: int) -> None:
        self._problem, self._device, self._terms = problem, device, problem.terms
        self.links, self.draws = device.hold(problem.constants[0]), problem.least_draws
        self._feed = None
        if sample := problem.sample:
            self._feed = Feed(
                lambda number: problem.packed_sample(sample.draw(seed, number, device)),
                sample.seconds,
                problem.tuning.sampling,
                works_ahead=device.backend != "cpu",
            )

    def given_to(self, population: Population) -> Population:
        """Each point starts as important as it weighs."""
        terms, sampling, device = self._terms, self._problem.tuning.sampling, self._device
        weight = np.tile(np.maximum(terms.weight // self.draws, 1), self.draws)
        is_exact = np.tile(terms.is_exact, self.draws)
        terms = terms._replace(weight=weight, is_exact=is_exact, most_changes=population.terms.most_changes)
        rate = ALWAYS * sampling.share * len(weight)
        least_rate = min(1, max(sampling.least_rate, self._problem.least_points / max(1, len(weight))))
        return population._replace(
            importance=device.upload(np.tile(weight, (population.groups, 1))),
            rate_per_importance=device.upload(np.array([rate / max(1, weight.sum())], np.float32)),
            terms=device.hold(terms),
            step=population.step._replace(
                total_rate=population.groups * rate, least_rate=int(ALWAYS * least_rate)
            ),
            places=len(self._terms.weight),
            points=len(weight),
        )

    def renew(self, round: Round) -> bool:
        """Take the next sample, if one is due."""
        if not (self._feed and self._feed.is_due(round)):
            return False
        self.take(self._feed.number + 1, round.first_sweep)
        return True

    def snapshot(self) -> Table:
        numbers = {"draws": self.draws}
        if self._feed:
            numbers |= {"sample": self._feed.number, "sample_since_sweep": self._feed.since_sweep}
        return {name: np.array(number) for name, number in numbers.items()}

    def restore(self, snapshot: Table) -> None:
        self.draws = int(snapshot.get("draws", 1))
        if snapshot.get("sample"):
            self.take(int(snapshot["sample"]), int(snapshot["sample_since_sweep"]))

    def take(self, number: int, sweep: int) -> None:
        assert self._feed
        self._terms, links = self._feed.take(number, sweep)
        self.links = self._device.hold(links)
