"""The columns and rules of `separation`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from gpuplan.config import AnyCase, Section
from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Column, Instance, Schema, Table, checked_places, checked_table
from gpuplan.problems.separation.constraints import ALL, MOST_CHANNEL, TRAFFIC

MOST_CARRIERS = 1_000_000
MOST_PAIRS = 50_000_000
MOST_CHANNELS = 16_384

CHANNEL = Column(np.int32, 0, MOST_CHANNEL)
_COST = Column(least=0, most=1e15, required=False)
_COST_OR_HARD = replace(_COST, also=(np.inf,))
_ROLE = Column(np.uint8, ALL, TRAFFIC, required=False)
SCHEMA = Schema(
    sites={
        "carriers": Column(np.int32, 0, MOST_CHANNELS, required=False),
        "domain": Column(np.int32, 0, 2**31 - 1, required=False),
        "current": Column(np.int32, -1, MOST_CHANNEL, required=False),
        "move_cost": _COST_OR_HARD,
    },
    points={"channel": CHANNEL, "domain": Column(np.int32, 0, 2**31 - 1, required=False)},
    links={
        "distance": replace(CHANNEL, required=False),
        "exact": Column(np.bool_, 0, 1, required=False),
        "penalty": _COST_OR_HARD,
        "site_role": _ROLE,
        "other_role": _ROLE,
        "co": _COST,
        "adjacent": _COST,
    },
    link_bytes=60,
    packing_factor=17,
)
_DEFAULTS = {"carriers": 1, "current": -1, "move_cost": np.inf, "penalty": np.inf}


class Rules(Section):
    objective: Annotated[Literal["penalty", "span", "highest", "order"], AnyCase] = "penalty"
    """The plan has the least penalty, span (highest less lowest channel), highest channel, or order (distinct
    channels). The default is `span` for `.col` files and for tables without costs.
    """
    multiple: bool = True
    """If it is false, each site has just one carrier."""
    bound: bool = True
    """If it is false, no lower bound is worked out."""
    channels: int | None = Field(default=None, ge=1, le=MOST_CHANNELS)
    """Only channels below this are used. `penalty` needs it if the instance lists none."""
    sir_db: float = Field(default=9, ge=-100, le=100)
    """In a `network`, a receiver needs this ratio. The default is GSM's."""
    rejection_db: float = Field(default=18, ge=0, le=200)
    """In a `network`, an adjacent channel counts so much less. The default is GSM's."""
    sigma_db: float = Field(default=0, ge=0, le=50)
    """In a `network`, the ratio has this spread over a point's locations. Above 0, a point counts by the
    share that fails.
    """
    co_cell_distance: int = Field(default=3, ge=0, le=MOST_CHANNEL)
    """In a `network`, the carriers of one site are at least so many channels apart."""
    co_site_distance: int = Field(default=2, ge=0, le=MOST_CHANNEL)
    """In a `network`, the carriers of sites within a metre of each other are at least so many channels apart.
    """


def checked(instance: Instance) -> Instance:
    """With every optional column filled in."""
    sites = _filled(checked_places("sites", instance.sites, SCHEMA.sites), SCHEMA.sites)
    count = len(sites["id"])
    ends = dict.fromkeys(("site", "other"), Column(np.int32, 0, count - 1))
    given = instance.links or dict.fromkeys(ends, np.zeros(0))
    links = _filled(checked_table("links", given, {**ends, **SCHEMA.links}), SCHEMA.links)
    points = instance.points and _filled(
        checked_table("points", instance.points, SCHEMA.points), SCHEMA.points
    )
    for site in np.flatnonzero(~np.isin(sites["domain"], points["domain"]))[:1] if points else ():
        raise InputError(f"sites/domain[{site}] is {sites['domain'][site]}, which has no channel; add some")
    for site in np.flatnonzero((sites["current"] >= 0) & (sites["carriers"] > 1))[:1]:
        raise InputError(f"sites/current[{site}] is for one carrier; give each of them a row of its own")
    for link in np.flatnonzero(
        (links["site"] == links["other"]) & (links["site_role"] | links["other_role"] > 0)
    )[:1]:
        raise InputError(f"links[{link}] binds a site to itself, which takes no roles; set them to 0")
    carriers = sites["carriers"].astype(np.int64)
    if not 0 < carriers.sum() <= MOST_CARRIERS:
        raise InputError(f"there are {carriers.sum():,} carriers; give from 1 to {MOST_CARRIERS:,}")
    if (pairs := carriers[links["site"]] @ carriers[links["other"]]) > MOST_PAIRS:
        raise InputError(f"the constraints bind {pairs:,} pairs of carriers, over {MOST_PAIRS:,}; split them")
    return replace(instance, sites=sites, points=points, links=links)


def _filled(table: Table, columns: Mapping[str, Column]) -> Table:
    rows = len(next(iter(table.values())))
    return table | {
        name: np.full(rows, _DEFAULTS.get(name, 0), column.dtype)
        for name, column in columns.items()
        if name not in table
    }


def carriers_of(instance: Instance, rules: Rules) -> Array:
    """How many each site needs."""
    return instance.sites["carriers"] if rules.multiple else np.ones(instance.site_count, np.int32)


def baseline(instance: Instance) -> Table | None:
    sites = instance.sites
    has_all = (sites["current"] >= 0).all() and (sites["carriers"] == 1).all()
    return {"carrier": sites["id"], "channel": sites["current"]} if has_all else None
