"""The columns and rules of `pci`. docs/pci.md gives their meanings."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from gpuplan.config import AnyCase, JsonSchema, Section, listed
from gpuplan.core.errors import InputError
from gpuplan.core.findings import doubt
from gpuplan.core.instance import NAMES, Array, Column, Instance, Schema, Table, checked_places, checked_table

IDENTITIES = 1008
"""Of NR. LTE has half as many, and both have fewer root sequences."""
GROUP = 3
"""So many identities in a row share their secondary synchronisation signal."""
NONE = -1
TOP, REGULAR, SECOND = range(3)
"""A link's `level`. The last is for cells that are no neighbours, and must differ all the same."""
MOST_REMAINDERS = 120

IDENTITY = Column(np.int32, NONE, IDENTITIES - 1, required=False)
SCHEMA = Schema(
    sites={
        "pci": IDENTITY,
        "rsi": IDENTITY,
        "fixed": Column(np.bool_, 0, 1, required=False),
        "mast": NAMES,
        "carrier": NAMES,
        "azimuth_deg": Column(least=-360, most=360, required=False),
    },
    points={},
    links={
        "level": Column(np.uint8, TOP, SECOND, required=False),
        "weight": Column(least=0, most=1e15, required=False),
    },
    link_bytes=400,
)
_RANGE = r"^\s*(\d+)\s*(?:-\s*(\d+)\s*)?$"
_DEFAULTS = {"pci": NONE, "rsi": NONE, "fixed": False, "level": REGULAR, "weight": 1}

Identity = Annotated[int, Field(ge=0, lt=IDENTITIES)]


def _as_range(value: Any) -> Any:
    if isinstance(value, str) and (ends := re.fullmatch(_RANGE, value)):
        return int(ends[1]), int(ends[2] or ends[1])
    return (value, value) if isinstance(value, int) else value


class Rules(Section):
    assign: Annotated[Literal["pci", "rsi"], AnyCase] = "pci"
    """The plan gives each cell a physical cell identity, or a root sequence index."""
    min_pci: Identity = 0
    """No identity is lower."""
    max_pci: Identity = 503
    """No identity is higher. NR has 1007."""
    reserved: Annotated[
        list[Annotated[tuple[Identity, Identity], BeforeValidator(_as_range)]], BeforeValidator(listed)
    ] = Field(default=[])
    """Only fixed cells may have these values, as in `[7, 480-503]`."""
    modulus: Annotated[
        list[Annotated[int, Field(ge=2, le=MOST_REMAINDERS)]], BeforeValidator(listed), Field(min_length=1)
    ] = Field(default=[3])
    """Top neighbours differ modulo this, and regular ones that agree are a collision. With several, as in
    `[3, 4, 30]`, each counts.
    """
    weighted: bool = False
    """A collision counts by its link's `weight`: the handovers, or the people between the two cells."""
    one_group: bool = False
    """The cells of one mast and carrier share their identity divided by 3."""
    most_changes: int | None = Field(default=None, ge=0, lt=2**31)
    """The plan changes at most so many cells. One that has no value today is no change."""
    min_rsi: Identity = 0
    """No root sequence index is lower."""
    max_rsi: Identity = 837
    """No root sequence index is higher. Short sequences end at 137."""
    min_distance: int = Field(default=10, ge=1, lt=IDENTITIES)
    """Neighbours' root sequence indexes are at least so far apart."""
    max_distance: int | None = Field(default=None, ge=1)
    """They are at most so far apart."""
    least_handovers: float = Field(default=1, ge=0)
    """In a `network`, two cells are neighbours if they have so many handovers, both ways together."""
    handover_db: float = Field(default=6, ge=0, le=60)
    """In a `network` without handovers, a point's server is the neighbour of the next three cells on its
    carrier that come within so many dB.
    """

    @property
    def plans_identities(self) -> bool:
        return self.assign == "pci"

    @property
    def moduli(self) -> list[int]:
        return sorted(set(self.modulus)) if self.plans_identities else []

    @property
    def has_groups(self) -> bool:
        return self.one_group and self.plans_identities

    @property
    def apart(self) -> tuple[int, int]:
        """The least and the most that the values of two linked cells may differ by."""
        return (
            (1, IDENTITIES) if self.plans_identities else (self.min_distance, self.max_distance or IDENTITIES)
        )

    @property
    def allowed(self) -> Array:
        """[1008] whether a cell that is not fixed may have each value."""
        values = np.arange(IDENTITIES)
        least, most = (self.min_pci, self.max_pci) if self.plans_identities else (self.min_rsi, self.max_rsi)
        is_allowed = (values >= least) & (values <= most)
        for first, last in self.reserved:
            is_allowed[first : last + 1] = False
        return np.asarray(is_allowed)

    @classmethod
    def with_shorthands(cls, schema: JsonSchema) -> JsonSchema:
        one = {"anyOf": [{"type": "integer"}, {"type": "string", "pattern": _RANGE}, {"type": "array"}]}
        schema["properties"]["reserved"]["anyOf"] = [one, {"type": "array", "items": one}]
        return schema

    @model_validator(mode="after")
    def _has_ranges_in_order(self) -> Self:
        if any(first > last for first, last in self.reserved):
            raise ValueError("a range of reserved runs backwards; put its lower end first")
        if math.lcm(*self.modulus) > MOST_REMAINDERS:
            raise ValueError(f"the moduli's least common multiple is over {MOST_REMAINDERS}; give fewer")
        return self


def checked(instance: Instance) -> Instance:
    """With every optional number filled in."""
    sites = _filled(checked_places("sites", instance.sites, SCHEMA.sites), SCHEMA.sites)
    ends = dict.fromkeys(("site", "other"), Column(np.int32, 0, len(sites["id"]) - 1))
    given = instance.links or dict.fromkeys(ends, np.zeros(0))
    links = _filled(checked_table("links", given, {**ends, **SCHEMA.links}), SCHEMA.links)
    for link in np.flatnonzero(links["site"] == links["other"])[:1]:
        raise InputError(
            f"links[{link}] makes cell {sites['id'][links['site'][link]]} its own neighbour; remove it"
        )
    return replace(instance, sites=sites, points={}, links=links)


def completed_rules(instance: Instance, rules: Rules) -> Rules:
    """Checked only here, since a config and an instance may each give some."""
    sites, name, (least, most) = instance.sites, rules.assign, rules.apart
    if not rules.allowed.any():
        raise InputError(f"rules: min_{name}, max_{name} and reserved leave no value; widen them")
    if least > most:
        raise InputError("rules: min_distance is above max_distance; exchange them")
    for cell in np.flatnonzero(sites["fixed"] & (sites[name] == NONE))[:1]:
        raise InputError(f"cell {sites['id'][cell]} is fixed, and has no {name}; give it one")
    if (
        rules.plans_identities
        and "max_pci" not in rules.model_fields_set
        and sites["pci"].max() > rules.max_pci
    ):
        doubt(f"today's identities reach {sites['pci'].max()}, beyond LTE's; rules.max_pci settles it")
    if rules.has_groups and "mast" not in sites and "x" not in sites:
        raise InputError("rules.one_group needs to know the masts; give the cells a column mast, or places")
    return rules


def baseline(instance: Instance) -> Table:
    return {name: instance.sites[name] for name in ("pci", "rsi")}


def _filled(table: Table, columns: Mapping[str, Column]) -> Table:
    rows, lacking = len(next(iter(table.values()))), (columns.keys() & _DEFAULTS.keys()) - table.keys()
    return table | {name: np.full(rows, _DEFAULTS[name], columns[name].dtype) for name in sorted(lacking)}
