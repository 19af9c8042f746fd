"""`frequency`: the least span of channels, under interference from all transmitters at once."""

from pathlib import Path
from types import MappingProxyType

import numpy as np

from gpuplan.formats.celar import write_celar
from gpuplan.formats.table import UserTable
from gpuplan.instance import Column, Instance, Table
from gpuplan.limits import MOST_CHANNELS
from gpuplan.problems.frequency.chains import FrequencyLandscape
from gpuplan.problems.frequency.generate import TownGenerator, generate_scene
from gpuplan.problems.frequency.methods import METHODS
from gpuplan.problems.frequency.rules import SCHEMA, Rules, completed, judged, score
from gpuplan.problems.problem import CoverageProblem
from gpuplan.propagation.fading import Propagator
from gpuplan.propagation.scene import Scene
from gpuplan.result import Result, Score


def _write_constraints(path: Path, result: Result) -> None:
    channel = result.plan["channel"]
    channels = 2 * max(int(channel.max()), int(result.constraints["distance"].max(initial=0))) + 1
    write_celar(path, len(channel), channels, result.constraints)


class Frequency(CoverageProblem):
    name = "frequency"
    schema = SCHEMA
    rules = Rules
    generator = TownGenerator
    methods = MappingProxyType(METHODS)
    exports = MappingProxyType({".celar": _write_constraints})

    def checked(self, instance: Instance) -> Instance:
        return completed(super().checked(instance))

    def score(self, instance: Instance, rules: Rules, plan: Table) -> Score:
        return score(instance, rules, plan)

    def landscape(self, instance: Instance, rules: Rules) -> FrequencyLandscape:
        return FrequencyLandscape(instance, rules)

    def sample(self) -> Instance:
        # Each point can bear either of its interferers on its own channel, but not both.
        links = {"loss_db": np.float32(100) + 18 * (1 - np.eye(3, dtype=np.float32))}
        return Instance("sample", self.name, {"id": np.arange(3)}, {"id": np.arange(3)}, links)

    def generate(self, name: str, generator: TownGenerator, seed: int) -> Scene:
        return generate_scene(generator, seed)

    def cover(self, propagator: Propagator, rules: Rules, plan: Table, places: Table) -> Table:
        return judged(self.instance_at(propagator, "grid", places), rules, plan["channel"])[0]

    def plan_table(self, result: Result) -> Table:
        return {
            **{name: result.sites[name] for name in ("id", "x", "y") if name in result.sites},
            **result.plan,
        }

    def read_plan(self, path: Path, instance: Instance) -> Table:
        table = UserTable(path)
        channel = table.numbers("channel", Column(np.int32, 0, MOST_CHANNELS - 1))
        return {"channel": channel[table.rows_of(instance)]}


PROBLEM = Frequency()
