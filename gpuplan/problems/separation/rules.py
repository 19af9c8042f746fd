"""The rules of `separation`, and the plain scorer that has the last word on every plan."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from gpuplan.config import AnyCase, Section
from gpuplan.errors import InputError
from gpuplan.formats.constraints import ALL, CONTROL, MOST_CHANNEL, TRAFFIC
from gpuplan.instance import (
    Array,
    Column,
    Instance,
    Schema,
    Table,
    checked_column,
    checked_places,
    checked_table,
)
from gpuplan.result import Score

MOST_CARRIERS = 1_000_000
MOST_PAIRS = 50_000_000
MOST_CHANNELS = 16_384

_CHANNEL = Column(np.int32, 0, MOST_CHANNEL)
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
    points={"channel": _CHANNEL, "domain": Column(np.int32, 0, 2**31 - 1, required=False)},
    links={
        "distance": replace(_CHANNEL, required=False),
        "exact": Column(np.bool_, 0, 1, required=False),
        "penalty": _COST_OR_HARD,
        "site_role": _ROLE,
        "other_role": _ROLE,
        "co": _COST,
        "adjacent": _COST,
    },
)
_DEFAULTS = {"carriers": 1, "current": -1, "move_cost": np.inf, "penalty": np.inf}


class Rules(Section):
    """docs/separation.md gives the meaning of each rule."""

    objective: Annotated[Literal["penalty", "span", "highest", "order"], AnyCase] = "penalty"
    multiple: bool = True
    bound: bool = True
    channels: int | None = Field(default=None, ge=1, le=MOST_CHANNELS)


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


def score(instance: Instance, rules: Rules, plan: Table) -> Score:
    sites, links, counts = instance.sites, instance.links, carriers_of(instance, rules)
    site = np.repeat(np.arange(instance.site_count), counts)
    channel = _channels(instance, site, plan)
    link, first, second = _carrier_pairs(links, counts)
    apart, distance, exact = (
        np.abs(channel[first] - channel[second]),
        links["distance"][link],
        links["exact"][link],
    )
    broken = np.where(exact, apart != distance, apart < distance)
    hard = np.isinf(links["penalty"][link]) | (rules.objective != "penalty")
    moved = (sites["current"][site] >= 0) & (channel != sites["current"][site])
    fixed = np.isinf(sites["move_cost"][site])

    def named(carrier: np.intp) -> str:
        return f"{sites['id'][site[carrier]]} on channel {channel[carrier]}"

    violations = (
        *(
            f"{named(at)}: not among its channels"
            for at in np.flatnonzero(~_allowed(instance, rules, site, channel))
        ),
        *(f"{named(at)}: fixed on {sites['current'][site[at]]}" for at in np.flatnonzero(moved & fixed)),
        *(
            f"{named(first[at])} and {named(second[at])}: must be "
            f"{'exactly' if exact[at] else 'at least'} {distance[at]} apart"
            for at in np.flatnonzero(broken & hard)
        ),
    )
    objectives = {
        "penalty": links["penalty"][link[broken & ~hard]].sum()
        + links["co"][link[apart == 0]].sum()
        + links["adjacent"][link[apart == 1]].sum()
        + sites["move_cost"][site[moved & ~fixed]].sum(),
        "span": np.ptp(channel),
        "highest": channel.max(),
        "order": len(np.unique(channel)),
    }
    return Score(float(objectives[rules.objective]), violations)


def _channels(instance: Instance, site: Array, plan: Table) -> Array:
    if "channel" not in plan:
        raise InputError("the plan has no channel; give one for each carrier")
    channel = checked_column("plan/channel", plan["channel"], _CHANNEL)
    if len(channel) != len(site):
        raise InputError(f"the plan has {len(channel)} carriers; give a channel to each of {len(site)}")
    if "carrier" in plan and not np.array_equal(plan["carrier"].astype(str), instance.sites["id"][site]):
        raise InputError(
            "plan/carrier does not follow the sites; give their carriers in the instance's order"
        )
    return channel


def _allowed(instance: Instance, rules: Rules, site: Array, channel: Array) -> Array:
    allowed = channel < (rules.channels or np.inf)
    if points := instance.points:
        listed = set(zip(points["domain"].tolist(), points["channel"].tolist(), strict=True))
        allowed &= [
            pair in listed
            for pair in zip(instance.sites["domain"][site].tolist(), channel.tolist(), strict=True)
        ]
    return np.asarray(allowed)


def _carrier_pairs(links: Table, counts: Array) -> tuple[Array, Array, Array]:
    """Each constraint with each pair of carriers that it binds."""
    start, ours, theirs = np.cumsum(counts) - counts, counts[links["site"]], counts[links["other"]]
    link = np.repeat(np.arange(len(ours)), ours * theirs)
    within = np.arange(len(link)) - (np.cumsum(ours * theirs) - ours * theirs)[link]
    first, second = np.divmod(within, theirs[link])
    keep = (links["site"] != links["other"])[link] | (first < second)
    for role, rank in ((links["site_role"][link], first), (links["other_role"][link], second)):
        keep &= (role == ALL) | ((role == CONTROL) == (rank == 0))
    link = link[keep]
    return link, start[links["site"][link]] + first[keep], start[links["other"][link]] + second[keep]
