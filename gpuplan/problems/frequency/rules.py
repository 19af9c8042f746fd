"""The rules of `frequency`, and the plain float64 scorer that has the last word on every plan."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from gpuplan.config import Section, Text, listed
from gpuplan.errors import InputError, suggest
from gpuplan.instance import Array, Column, Instance, Schema, Table, checked_column
from gpuplan.limits import MOST_CHANNELS
from gpuplan.problems.tolerance import TIE
from gpuplan.result import Score

SCHEMA = Schema(
    sites={
        "max_dbw": Column(least=-300, most=300, required=False),
        "pinned": Column(np.int32, -1, MOST_CHANNELS - 1, required=False),
    },
    points={
        "weight": Column(least=0, required=False),
        "noise_dbw": Column(least=-400, most=300, required=False, also=(-np.inf,)),
        "server": Column(np.int32, 0, 2**31 - 1, required=False),
    },
    links={
        "loss_db": Column(np.float32, -300, 10_000, also=(np.inf,)),
        "interference_loss_db": Column(np.float32, -300, 10_000, required=False, also=(np.inf,)),
    },
    link_bytes=60,
)

Channel = Annotated[int, Field(ge=0, lt=MOST_CHANNELS)]


class Rules(Section):
    """docs/frequency.md gives the meaning of each rule."""

    sir_db: float = Field(default=17, ge=-100, le=100)
    rejection_db: float = Field(default=15, ge=0, le=200)
    coverage_percent: float = Field(default=100, gt=0, le=100)
    channels: int | None = Field(default=None, ge=1, le=MOST_CHANNELS)
    pinned: dict[Text, Channel] = Field(default={})
    forbidden: dict[Text, Annotated[list[Channel], BeforeValidator(listed)]] = Field(default={})


def completed(instance: Instance) -> Instance:
    """With the defaults of its optional columns."""
    sites = {"max_dbw": np.zeros(instance.site_count), **instance.sites}
    points = {"weight": np.ones(instance.point_count), **instance.points}
    if "server" in points:
        checked_column("points/server", points["server"], Column(np.int32, 0, instance.site_count - 1))
    if not points["weight"].any():
        raise InputError("points/weight is 0 everywhere; give some point a weight")
    return replace(instance, sites=sites, points=points)


def allowed_channels(instance: Instance, rules: Rules) -> Array:
    """[sites, MOST_CHANNELS]"""
    ids = instance.sites["id"].tolist()
    for name in ("pinned", "forbidden"):
        for unknown in sorted(getattr(rules, name).keys() - set(ids))[:1]:
            raise InputError(f"rules.{name}: there is no site {unknown!r}; {suggest(unknown, ids[:40])}")
    channel = np.arange(MOST_CHANNELS)
    allowed = np.tile(channel < (rules.channels or MOST_CHANNELS), (len(ids), 1))
    for site, (name, pinned) in enumerate(
        zip(ids, instance.sites.get("pinned", [-1] * len(ids)), strict=True)
    ):
        if (pinned := rules.pinned.get(name, pinned)) >= 0:
            allowed[site] &= channel == pinned
        allowed[site, rules.forbidden.get(name, [])] = False
        if not allowed[site].any():
            raise InputError(f"site {name} has no channel left; check pinned, forbidden and channels")
    return allowed


def score(instance: Instance, rules: Rules, plan: Table) -> Score:
    if "channel" not in plan:
        raise InputError("the plan has no channel; give one for each site")
    channel = checked_column("plan/channel", plan["channel"], Column(np.int32, 0, MOST_CHANNELS - 1))
    if len(channel) != instance.site_count:
        raise InputError(
            f"the plan has {len(channel)} sites; give a channel to each of {instance.site_count}"
        )
    points, hopeless = judged(instance, rules, channel)
    weight = instance.points["weight"]
    covered, total = float(weight[points["covered"]].sum()), float(weight.sum())
    violations = []
    if not rules.channels:
        violations = _shortfalls(
            instance, rules, weight[~points["covered"]].sum() / total, hopeless & (weight > 0)
        )
    for site in np.flatnonzero(~allowed_channels(instance, rules)[np.arange(len(channel)), channel]):
        violations.append(
            f"site {instance.sites['id'][site]}: channel {channel[site]} is not one that it may take"
        )
    return Score(
        covered if rules.channels else float(np.ptp(channel)),
        tuple(violations),
        100 * covered / total,
        points,
    )


def _shortfalls(instance: Instance, rules: Rules, lost_share: float, hopeless: Array) -> list[str]:
    spare, weight = (1 - rules.coverage_percent / 100) * (1 + TIE), instance.points["weight"]
    if lost_share <= spare:
        return []
    if weight[hopeless].sum() / weight.sum() <= spare:
        return [
            f"coverage_percent: {100 * (1 - lost_share):.6g} % is covered, "
            f"short of {rules.coverage_percent:g} %"
        ]
    ids = instance.points["id"][hopeless].tolist()
    listing = ", ".join(ids[:5]) + ", ..." * (len(ids) > 5)
    return [
        f"coverage_percent: no span can reach {rules.coverage_percent:g} %, since noise alone defeats "
        f"{len(ids):,} of the points: {listing}",
        *(f"point {name}: noise alone defeats it" for name in ids),
    ]


def judged(instance: Instance, rules: Rules, channel: Array) -> tuple[Table, Array]:
    """Each point's `covered`, `server` and `sinr_db`, and whether it would fail with no interference."""
    count, sent_dbw = instance.point_count, instance.sites["max_dbw"]
    server = instance.points["server"] if "server" in instance.points else _strongest(instance)
    wanted_w, unwanted_w = np.zeros(count), np.zeros(count)
    for links in slices(instance.links):
        site, point = links["site"], links["point"]
        own = site == server[point]
        wanted_w[point[own]] = 10 ** ((sent_dbw[site[own]] - links["loss_db"][own]) / 10)
        apart = np.abs(channel[site] - channel[server[point]])
        rejection_db = np.where(apart > 0, rules.rejection_db * (1 + np.log2(np.maximum(apart, 1))), 0)
        received_dbw = sent_dbw[site] - links.get("interference_loss_db", links["loss_db"]) - rejection_db
        unwanted_w += np.bincount(point, 10 ** (received_dbw / 10) * ~own, count)
    noise_w, needed = (
        10 ** (instance.points.get("noise_dbw", -np.inf) / 10),
        10 ** (rules.sir_db / 10) * (1 - TIE),
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(wanted_w > 0, wanted_w / (unwanted_w + noise_w), 0)
        sinr_db = 10 * np.log10(ratio)
    points = {"covered": ratio >= needed, "server": np.where(wanted_w > 0, server, -1), "sinr_db": sinr_db}
    return points, (wanted_w == 0) | (wanted_w < needed * noise_w)


def slices(links: Table) -> Iterator[Table]:
    """A few million links at a time, which bounds the memory of what is worked out from them."""
    for first in range(0, len(links["site"]), 2_000_000):
        yield {name: column[first : first + 2_000_000] for name, column in links.items()}


def _strongest(instance: Instance) -> Array:
    """The lower site wins a tie."""
    highest, server = (
        np.full(instance.point_count, -np.inf),
        np.full(instance.point_count, instance.site_count - 1, np.int32),
    )
    for links in slices(instance.links):
        np.maximum.at(highest, links["point"], instance.sites["max_dbw"][links["site"]] - links["loss_db"])
    for links in slices(instance.links):
        tied = instance.sites["max_dbw"][links["site"]] - links["loss_db"] == highest[links["point"]]
        np.minimum.at(server, links["point"][tied], links["site"][tied])
    return server
