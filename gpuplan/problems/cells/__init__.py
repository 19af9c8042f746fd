"""`cells`: sites, powers and channels, where each site is its own cell."""

from pathlib import Path
from types import MappingProxyType

import numpy as np

from gpuplan.instance import Column, Instance, Table
from gpuplan.problems.cells.chains import CellsLandscape
from gpuplan.problems.cells.exact import pose
from gpuplan.problems.cells.generate import CellsGenerator, generate
from gpuplan.problems.cells.rules import ERP, SCHEMA, Rules, completed, cover, score
from gpuplan.problems.problem import CoverageProblem
from gpuplan.problems.served_plan import read_served, served_table
from gpuplan.problems.service.methods import exact_methods
from gpuplan.propagation.fading import Propagator
from gpuplan.result import Result, Score


class Cells(CoverageProblem):
    name = "cells"
    schema = SCHEMA
    rules = Rules
    generator = CellsGenerator
    methods = MappingProxyType(exact_methods(pose))

    def checked(self, instance: Instance) -> Instance:
        return completed(super().checked(instance))

    def score(self, instance: Instance, rules: Rules, plan: Table) -> Score:
        return score(instance, rules, plan)

    def landscape(self, instance: Instance, rules: Rules) -> CellsLandscape:
        return CellsLandscape(instance, rules)

    def sample(self) -> Instance:
        # Each point can bear either of its interferers, but not both: no first cover knows that.
        links = {"loss_db": np.float32(100) + 11 * (1 - np.eye(3, dtype=np.float32))}
        points = {"weight": np.ones(3), "noise_dbw": np.full(3, -150)}
        return Instance("sample", self.name, {"max_dbw": np.zeros(3)}, points, links, {"range_db": 0})

    def generate(self, name: str, generator: CellsGenerator, seed: int) -> Instance:
        return generate(name, generator, seed)

    def cover(self, propagator: Propagator, rules: Rules, plan: Table, places: Table) -> Table:
        return cover(self.instance_at(propagator, "grid", places), rules, plan)

    def plan_table(self, result: Result) -> Table:
        of_sites = {name: result.plan[name] for name in ("erp_dbw", "channel")}
        of_sites |= {name: result.sites[name] for name in ("served", "used_mhz") if name in result.sites}
        return served_table(result, of_sites, {"sinr_db": result.points["sinr_db"].round(2)})

    def read_plan(self, path: Path, instance: Instance) -> Table:
        sites, rows, server = read_served(path, instance)
        return {
            "erp_dbw": sites.numbers("erp_dbw", ERP, -np.inf)[rows],
            "channel": sites.numbers("channel", Column(np.int32, 0, 2**30), 0)[rows],
            "server": server,
        }


PROBLEM = Cells()
