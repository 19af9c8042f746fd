"""`power`: the antenna diagrams of a single-frequency broadcast network."""

from pathlib import Path
from types import MappingProxyType

import numpy as np

from gpuplan.instance import Instance, Table
from gpuplan.problems.power.chains import PowerLandscape
from gpuplan.problems.power.generate import PowerGenerator, generate_scene
from gpuplan.problems.power.grid import cover
from gpuplan.problems.power.methods import METHODS
from gpuplan.problems.power.plan_table import plan_table, read_plan
from gpuplan.problems.power.rules import SCHEMA, Rules, baseline, check, score
from gpuplan.problems.problem import CoverageProblem
from gpuplan.propagation.fading import Propagator
from gpuplan.propagation.scene import Scene
from gpuplan.result import Result, Score


class Power(CoverageProblem):
    name = "power"
    schema = SCHEMA
    rules = Rules
    generator = PowerGenerator
    methods = MappingProxyType(METHODS)

    def checked(self, instance: Instance) -> Instance:
        instance = super().checked(instance)
        check(instance)
        return instance

    def score(self, instance: Instance, rules: Rules, plan: Table) -> Score:
        return score(instance, rules, plan)

    def baseline(self, instance: Instance) -> Table:
        return baseline(instance)

    def landscape(self, instance: Instance, rules: Rules) -> PowerLandscape:
        return PowerLandscape(instance, rules)

    def sample(self) -> Instance:
        # Each point hears its own site, and the other just too well, too late: one of the two must lose.
        links = {
            "loss_db": np.array([[100.0, 110.0], [110.0, 100.0]]),
            "delay_us": np.array([[0.0, 900.0], [900.0, 0.0]]),
            "direction": np.zeros((2, 2)),
        }
        points = {"weight": np.ones(2), "noise_dbw": np.full(2, -130.0), "x": np.arange(2), "y": np.zeros(2)}
        return Instance("sample", self.name, {"max_dbw": np.full(2, 30.0)}, points, links, {"directions": 1})

    def generate(self, name: str, generator: PowerGenerator, seed: int) -> Scene:
        return generate_scene(generator, seed)

    def cover(self, propagator: Propagator, rules: Rules, plan: Table, places: Table) -> Table:
        return cover(propagator, rules, plan, places)

    def plan_table(self, result: Result) -> Table:
        return plan_table(result)

    def read_plan(self, path: Path, instance: Instance) -> Table:
        return read_plan(path, instance)


PROBLEM = Power()
