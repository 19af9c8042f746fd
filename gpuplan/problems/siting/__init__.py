"""`siting`: base stations for fixed wireless access, and facility location."""

from collections.abc import Callable, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any

import h5py
import numpy as np

from gpuplan.config import Network, parse
from gpuplan.formats.facility_location import read_facility_location
from gpuplan.instance import Column, Instance, Table
from gpuplan.problems.problem import Problem
from gpuplan.problems.served_plan import read_served, served_table
from gpuplan.problems.siting.annealing import anneal_nearest_first
from gpuplan.problems.siting.chains import SitingLandscape
from gpuplan.problems.siting.exact import solve_exactly
from gpuplan.problems.siting.generate import SitingGenerator, generate
from gpuplan.problems.siting.network import read_network
from gpuplan.problems.siting.rules import SCHEMA, Rules, completed
from gpuplan.problems.siting.score import score
from gpuplan.result import Result, Score


class Siting(Problem):
    name = "siting"
    schema = SCHEMA
    rules = Rules
    generator = SitingGenerator
    methods = MappingProxyType({"annealing": anneal_nearest_first, "exact": solve_exactly})

    def reader_of(self, path: Path) -> Callable[[Path], Instance] | None:
        is_set = path.suffix.lower() in (".h5", ".hdf5") or h5py.is_hdf5(path)
        return None if is_set else read_facility_location

    def network_rules(self, network: Network) -> tuple[str, ...]:
        return ("range_m",) if network.terrain else ()

    def read_network(self, name: str, network: Network, rules: Mapping[str, Any]) -> Instance:
        return read_network(name, network, parse(Rules, rules, "rules"))

    def checked(self, instance: Instance) -> Instance:
        return completed(instance)

    def score(self, instance: Instance, rules: Rules, plan: Table) -> Score:
        return score(instance, rules, plan)

    def landscape(self, instance: Instance, rules: Rules) -> SitingLandscape:
        return SitingLandscape(instance, rules)

    def sample(self) -> Instance:
        return generate("sample", SitingGenerator(sites=3, points=9, side_m=1000, capacity=3000), 1)

    def generate(self, name: str, generator: SitingGenerator, seed: int) -> Instance:
        return generate(name, generator, seed)

    def plan_table(self, result: Result) -> Table:
        names = ("rollout", "load", "radius_m", "overlap_m2")
        of_sites = {name: result.sites[name] for name in names if name in result.sites}
        of_points = (
            {"ci_db": result.points["sinr_db"].clip(max=999).round(2)} if "sinr_db" in result.points else {}
        )
        return served_table(result, {"open": result.plan["open"].astype(int), **of_sites}, of_points)

    def read_plan(self, path: Path, instance: Instance) -> Table:
        sites, rows, server = read_served(path, instance)
        return {"open": sites.numbers("open", Column(np.bool_, 0, 1))[rows], "server": server}


PROBLEM = Siting()
