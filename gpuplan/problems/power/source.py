"""A config's `network:` as a source of `power`: with its preset receiver and its protected points."""

from dataclasses import replace

from gpuplan.config import Network, parse
from gpuplan.core.instance import Instance
from gpuplan.network.reading import read_scenario
from gpuplan.problems.power.rules import SCHEMA, Rules
from gpuplan.problems.power.scoring.grid import cover
from gpuplan.problems.power.scoring.protection import with_protected
from gpuplan.problems.power.systems import band_rules, preset_receiver
from gpuplan.problems.problem import Given
from gpuplan.problems.source import Modelled
from gpuplan.propagation.propagator import Propagator
from gpuplan.propagation.scenario import Scenario


class _Broadcast(Modelled):
    def propagated(self, propagator: Propagator) -> Instance:
        return with_protected(super().propagated(propagator), propagator)


def source_of(scenario: Scenario) -> Modelled:
    return _Broadcast(scenario, SCHEMA, cover)


def read_network(network: Network, given: Given) -> Modelled:
    rules, propagation = parse(Rules, given, "rules").completed(), network.propagation
    if not (rules.system and rules.receiver and propagation):
        return source_of(read_scenario(network, SCHEMA))
    receiver = preset_receiver(rules.system, rules.receiver, propagation, network.receiver)
    scenario = read_scenario(network.model_copy(update={"receiver": receiver}), SCHEMA)
    if receiver.legacy_presets:
        return source_of(scenario)
    of_band = band_rules(rules.system, rules.receiver, propagation.frequency_mhz)
    return source_of(replace(scenario, rules=of_band))
