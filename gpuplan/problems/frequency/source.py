"""A config's `network:` for `frequency`."""

from dataclasses import replace

from gpuplan.config import Network, parse
from gpuplan.core.errors import InputError
from gpuplan.network.reading import read_scenario
from gpuplan.problems.frequency.rules import SCHEMA, Rules
from gpuplan.problems.frequency.score import cover
from gpuplan.problems.problem import Given
from gpuplan.problems.source import Modelled

_OF_SINGLE_SITES = replace(
    SCHEMA,
    sites={name: column for name, column in SCHEMA.sites.items() if name != "network"},
    points={name: column for name, column in SCHEMA.points.items() if name != "network"},
)


def read_network(network: Network, given: Given) -> Modelled:
    """Regional networks are read only under `blocks`."""
    has_blocks = bool(parse(Rules, given, "rules").blocks)
    if network.licence_areas and not has_blocks:
        raise InputError(
            "network.licence_areas: frequency has a use for them only under rules.blocks; add it"
        )
    return Modelled(read_scenario(network, SCHEMA if has_blocks else _OF_SINGLE_SITES), SCHEMA, cover)
