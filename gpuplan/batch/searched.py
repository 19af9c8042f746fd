"""What a search works on under `points.sample` and `other_models`, in place of the result's own instance."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.batch.inputs import Input
from gpuplan.core import findings
from gpuplan.core.errors import located
from gpuplan.core.instance import Instance, Table
from gpuplan.network.sampling import fresh_places, on_terrain, peopled, standing_for
from gpuplan.problems.common.joining import joined
from gpuplan.problems.problem import Problem
from gpuplan.problems.source import Modelled
from gpuplan.propagation.pairs import rows_of
from gpuplan.search.gradient.samples import Sample

_PLACES_AT_ONCE = 2**18  # since each draw reads the files of people again
_STREAM = 1  # no other draw of places has a seed of three numbers


def other_sources(problem: Problem, given: Input) -> list[Modelled]:
    with located(given.origin), findings.collected():  # its files have been spoken of
        sources = [given.under_model(problem, keys, key) for key, keys in given.other_models.items()]
    return [source.modelled for source in sources if source.modelled]


def searched_instance(
    problem: Problem, given: Input, source: Modelled, instance: Instance, device: Device
) -> Instance:
    """`instance` is that of the source."""
    others = other_sources(problem, given)
    with located(given.origin):
        if count := given.mean_over.get("points.sample"):
            return _Sampler(problem, instance.name, [source, *others], count).first(device)
        places = peopled(source.scenario.points)
        return joined([instance, *(problem.build(instance.name, one.at(places), device) for one in others)])


class _Block(NamedTuple):
    """The places of some samples in a row, and the sources with terrain that reaches them."""

    seed: int
    number: int
    places: Table
    sources: list[Modelled]


class _Sampler:
    """Each sample is a function of the seed and of its number. The first source has the main model."""

    def __init__(self, problem: Problem, name: str, sources: Sequence[Modelled], count: int) -> None:
        self._problem, self._name, self._sources = problem, name, sources
        self._count, self._samples_a_block = count, max(1, _PLACES_AT_ONCE // count)
        self._block: _Block | None = None

    def first(self, device: Device) -> Sample:
        """It alone has the protected points, whose links do not change."""
        places, (main, *others) = self._places(0, 0)
        started = time.perf_counter()
        main = replace(main, scenario=replace(main.scenario, points=places))
        instance = self._built(main, others, device)
        return Sample(**vars(instance), draw=self.draw, seconds=time.perf_counter() - started)

    def draw(self, seed: int, number: int, device: Device) -> Instance:
        places, (main, *others) = self._places(seed, number)
        return self._built(main.at(places), others, device)

    def _built(self, main: Modelled, others: Sequence[Modelled], device: Device) -> Instance:
        sources = [main, *(one.at(peopled(main.scenario.points)) for one in others)]
        return joined([self._problem.build(self._name, source, device) for source in sources])

    def _places(self, seed: int, number: int) -> tuple[Table, list[Modelled]]:
        of_block, offset = divmod(number, self._samples_a_block)
        block, people = self._block, self._sources[0].scenario.people
        if block is None or (block.seed, block.number) != (seed, of_block):
            block = self._block = self._drawn_block(seed, of_block)
        assert people
        own = rows_of(block.places, slice(offset, None, self._samples_a_block))
        return standing_for(people, own), block.sources

    def _drawn_block(self, seed: int, number: int) -> _Block:
        """A stratified draw, shuffled within the strata of one sample, so that no two samples are alike."""
        random, sources = np.random.default_rng([_STREAM, seed, number + 1]), []
        places = fresh_places(self._sources[0].scenario, self._count * self._samples_a_block, random)
        for source in self._sources:
            scenario = on_terrain(source.scenario, places)
            places = scenario.points
            sources.append(replace(source, scenario=scenario))
        stratum = np.arange(len(places["x"])) // self._samples_a_block
        shuffled = rows_of(places, np.lexsort((random.random(len(stratum)), stratum)))
        return _Block(seed, number, shuffled, sources)
