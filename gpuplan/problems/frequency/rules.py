"""The columns and rules of `frequency`."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from gpuplan.config import Section, Text, listed
from gpuplan.core.errors import InputError, suggest
from gpuplan.core.instance import Array, Column, Instance, Schema, checked_column, conformed
from gpuplan.core.limits import MOST_CHANNELS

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
    link_bytes=27,
)

Channel = Annotated[int, Field(ge=0, lt=MOST_CHANNELS)]


class Rules(Section):
    sir_db: float = Field(default=17, ge=-100, le=100)
    """A point needs this much from its server, over the noise and all other sites."""
    rejection_db: float = Field(default=15, ge=0, le=200)
    """An interferer n channels away counts this much times (1 + log2 n) less."""
    coverage_percent: float = Field(default=100, gt=0, le=100)
    """The plan has the least span that covers this share of the weight."""
    channels: int | None = Field(default=None, ge=1, le=MOST_CHANNELS)
    """If this is given, the plan instead covers the most weight with so many channels."""
    pinned: dict[Text, Channel] = Field(default={})
    """These sites keep these channels, as in `{T1: 3}`."""
    forbidden: dict[Text, Annotated[list[Channel], BeforeValidator(listed)]] = Field(default={})
    """These sites may not take these channels, as in `{T2: [0, 1]}`."""


def checked(instance: Instance) -> Instance:
    """With the defaults of its optional columns."""
    instance = conformed(instance, SCHEMA)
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
