"""The equipment on offer. catalogue.json holds the default: tables 4.1 to 4.5 of the thesis."""

import json
from collections.abc import Mapping
from importlib.resources import files
from typing import Annotated, Any

from pydantic import Field, model_validator

from gpuplan.config import JsonSchema, Section
from gpuplan.core.errors import suggest

KINDS = ("nodeb", "rnc", "msc", "sgsn")
TRUNKS = ("OC-3", "OC-12", "DS-3", "GE")

_Amount = Annotated[float, Field(ge=0, le=1e12)]
_Count = Annotated[int, Field(ge=1, le=1_000_000)]
_Types = Field(min_length=1, max_length=32)


class NodeB(Section):
    circuits: _Amount
    """Its capacity in circuits."""
    mbps: _Amount
    """Its capacity for data."""
    interfaces: int = Field(ge=1, le=64)
    """Its most trunks."""
    sensitivity_dbm: float = Field(ge=-300, le=300)
    """Its sensitivity."""
    cost: _Amount
    """Its cost."""


class Rnc(Section):
    mbps: _Amount
    """Its capacity for traffic."""
    interfaces: _Count
    """Its most trunks from node Bs."""
    core_interfaces: _Count
    """Its most trunks to the MSC and the SGSN."""
    cost: _Amount
    """Its cost."""


class Msc(Section):
    circuits: _Amount
    """Its capacity in circuits."""
    interfaces: _Count
    """Its most trunks."""
    cost: _Amount
    """Its cost."""


class Sgsn(Section):
    mbps: _Amount
    """Its capacity for data."""
    interfaces: _Count
    """Its most trunks."""
    cost: _Amount
    """Its cost."""


class Trunk(Section):
    """A DS-3's capacity is in circuits, and the others' in Mbit/s."""

    capacity: float = Field(ge=1e-3, le=1e12)
    """Its capacity in Mbit/s, or for a DS-3 in circuits."""
    cost_per_km: _Amount
    """Each km of it costs so much."""
    interface_cost: _Amount
    """Each of its two ends costs so much."""


class Catalogue(Section):
    """A kind of equipment or a trunk that is not given stays as in the default."""

    nodeb: Annotated[list[NodeB], _Types]
    """The types of node B, which count from 1."""
    rnc: Annotated[list[Rnc], _Types]
    """The types of RNC."""
    msc: Annotated[list[Msc], _Types]
    """The types of MSC."""
    sgsn: Annotated[list[Sgsn], _Types]
    """The types of SGSN."""
    trunks: dict[str, Trunk]
    """The trunks `OC-3`, `OC-12`, `DS-3` and `GE`, by name."""

    @model_validator(mode="before")
    @classmethod
    def _over_the_default(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or not isinstance(given.get("trunks", {}), Mapping):
            return given
        default = json.loads(files(__package__).joinpath("catalogue.json").read_text())
        trunks = {str(name).upper(): trunk for name, trunk in given.get("trunks", {}).items()}
        for unknown in sorted(trunks.keys() - set(TRUNKS))[:1]:
            raise ValueError(f"there is no trunk {unknown!r}; {suggest(unknown, TRUNKS)}")
        return {**default, **given, "trunks": default["trunks"] | trunks}

    @classmethod
    def with_shorthands(cls, schema: JsonSchema) -> JsonSchema:
        return {**schema, "required": []}
