"""A config's `network:` as a source of `power`: with its preset receiver and its protected points."""

from dataclasses import replace

from gpuplan.config import Network, parse
from gpuplan.core.errors import InputError
from gpuplan.core.instance import Instance, Table
from gpuplan.network.reading import read_scenario
from gpuplan.problems.power.rules import KINDS, SCHEMA, Rules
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
    receiver = network.receiver
    if rules.system and rules.receiver and propagation:
        receiver = preset_receiver(rules.system, rules.receiver, propagation, receiver)
    scenario = read_scenario(network.model_copy(update={"receiver": receiver}), SCHEMA)
    _refuse_two_antennas(scenario.sites, rules)
    if rules.system and rules.receiver and propagation and not receiver.legacy_presets:
        scenario = replace(
            scenario, rules=band_rules(rules.system, rules.receiver, propagation.frequency_mhz)
        )
    return source_of(scenario)


def _refuse_two_antennas(sites: Table, rules: Rules) -> None:
    """A site's pattern is part of its path losses, so a new antenna would come on top of it."""
    if rules.antenna == "free" or "pattern" not in sites:
        return
    may_replace = rules.kinds_allowed(sites)[:, KINDS.index("diagram")] & (sites.get("fixed", 0) == 0)
    if len(both := sites["id"][may_replace & (sites["pattern"] >= 0)]):
        raise InputError(
            f"rules.antenna: a new antenna cannot replace the pattern file of site {both[0]}; give today's "
            "diagram as attenuation_db in place of the column antenna, or take diagram out of its may_change"
        )
