"""`power`: the antenna diagrams of a single-frequency broadcast network."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType
from typing import Any, cast

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.config import Network, Receiver, parse
from gpuplan.errors import InputError
from gpuplan.instance import Instance, Table
from gpuplan.problems.power.chains import PowerLandscape
from gpuplan.problems.power.generate import PowerGenerator, generate_scene
from gpuplan.problems.power.grid import cover
from gpuplan.problems.power.methods import METHODS
from gpuplan.problems.power.monte_carlo import with_second_opinion
from gpuplan.problems.power.plan_table import plan_table, read_plan
from gpuplan.problems.power.rules import SCHEMA, Rules, baseline, check, checked_plan
from gpuplan.problems.power.score import score
from gpuplan.problems.power.systems import preset_receiver
from gpuplan.problems.problem import CoverageProblem
from gpuplan.propagation.fading import Propagator
from gpuplan.propagation.scene import Scene
from gpuplan.result import Result, Score
from gpuplan.search.landscape import Landscape


class Power(CoverageProblem):
    name = "power"
    schema = SCHEMA
    rules = Rules
    generator = PowerGenerator
    methods = MappingProxyType(METHODS)
    sample_rules = ({}, {"system": "dvb-t", "delay_range_us": 100, "bend_db": 2})

    def network_rules(self, network: Network) -> tuple[str, ...]:
        return "system", "receiver"

    def read_network(self, name: str, network: Network, rules: Mapping[str, Any]) -> Scene:
        whole = parse(Rules, rules, "rules").completed()
        if whole.system and whole.receiver and network.propagation:
            preset = preset_receiver(whole.system, whole.receiver, network.propagation.frequency_mhz)
            receiver = parse(Receiver, {**preset, **network.receiver.model_dump(exclude_unset=True)})
            network = network.model_copy(update={"receiver": receiver})
        return super().read_network(name, network, rules)

    def from_scene(self, name: str, scene: Scene, device: Device) -> Instance:
        instance = super().from_scene(name, scene, device)
        if scene.field_offset_db is None:
            return instance
        offset_db = np.full(instance.point_count, scene.field_offset_db)
        return replace(instance, points={**instance.points, "field_offset_db": offset_db})

    def checked(self, instance: Instance) -> Instance:
        instance = super().checked(instance)
        check(instance)
        return instance

    def rules_for(self, instance: Instance, given: Mapping[str, Any]) -> Rules:
        built_for, asked = instance.rules.get("receiver"), given.get("receiver")
        if built_for and asked and str(asked).lower() != str(built_for).lower():
            raise InputError(
                f"rules.receiver: the links are those of a {built_for} receiver; "
                f"build the network anew for {asked}"
            )
        return cast(Rules, super().rules_for(instance, given)).completed()

    def check_method(self, name: str, rules: Rules) -> None:
        if rules.beyond_hard_rule:
            raise InputError(
                f"--method: {name} knows only the hard rule, and cannot honour "
                f"{' or '.join(rules.beyond_hard_rule)}; use anneal, or remove that from the rules"
            )

    def search_for(self, rules: Rules) -> int:
        return int(bool(rules.beyond_hard_rule))

    def score(self, instance: Instance, rules: Rules, plan: Table) -> Score:
        plain = score(instance, rules, plan)
        if not rules.sigma_db:
            return plain
        return with_second_opinion(plain, instance, rules, checked_plan(instance, plan))

    def baseline(self, instance: Instance) -> Table:
        return baseline(instance)

    def landscape(self, instance: Instance, rules: Rules) -> Landscape:
        if rules.beyond_hard_rule:
            from gpuplan.problems.power.anneal.landscape import GradientLandscape

            return GradientLandscape(instance, rules)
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
