"""The columns and rules of `frequency`."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field, field_validator

from gpuplan.config import Section, Text, listed
from gpuplan.core.errors import InputError, suggest
from gpuplan.core.instance import NAMES, Array, Column, Instance, Schema, checked_column, conformed
from gpuplan.core.limits import MOST_CHANNELS

SCHEMA = Schema(
    sites={
        "max_dbw": Column(least=-300, most=300, required=False),
        "pinned": Column(np.int32, -1, MOST_CHANNELS - 1, required=False),
        "network": NAMES,
    },
    points={
        "weight": Column(least=0, required=False),
        "noise_dbw": Column(least=-400, most=300, required=False, also=(-np.inf,)),
        "server": Column(np.int32, 0, 2**31 - 1, required=False),
        "network": NAMES,
    },
    links={
        "loss_db": Column(np.float32, -300, 10_000, also=(np.inf,)),
        "interference_loss_db": Column(np.float32, -300, 10_000, required=False, also=(np.inf,)),
    },
    link_bytes=27,
)

ANY_NETWORK, NO_NETWORK = -1, -2
DAB_BLOCKS = (*(f"{number}{letter}" for number in range(5, 14) for letter in "ABCD"), "13E", "13F")
"""Band III in order. Each stands for the channel of its place here."""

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
    blocks: Annotated[list[Text], BeforeValidator(listed)] = Field(default=[])
    """The sites of each `network` share one of these DAB blocks or channel numbers, as in `[10B, 11A, 12D]`,
    and their signals add up. The plan covers the most weight.
    """

    @field_validator("blocks")
    @classmethod
    def _are_of_one_kind(cls, blocks: list[str]) -> list[str]:
        blocks = [block.strip().upper() for block in blocks]
        if not (set(blocks) <= set(DAB_BLOCKS) or all(map(_is_channel, blocks))):
            raise ValueError(
                f"give DAB blocks from 5A to 13F, or else channels from 0 to {MOST_CHANNELS - 1}"
            )
        return blocks

    @property
    def block_channels(self) -> list[int]:
        return list(map(channel_of, self.blocks))


def _is_channel(block: str) -> bool:
    return block.isdecimal() and int(block) < MOST_CHANNELS


def channel_of(block: str) -> int:
    return DAB_BLOCKS.index(block) if block in DAB_BLOCKS else int(block)


def completed_rules(instance: Instance, rules: Rules) -> Rules:
    """Blocks make a fixed band."""
    if not rules.blocks:
        return rules
    channels = max(rules.block_channels) + 1
    if rules.channels not in (None, channels):
        raise InputError("rules: blocks and channels both give the band; keep one")
    if "network" not in instance.sites:
        raise InputError("rules.blocks: the sites belong to no networks; give them a column network")
    return rules.model_copy(update={"channels": channels})


def networks_of(instance: Instance) -> tuple[Array, Array]:
    """A number for each site, and for each point that of its own network.

    A site without a name is a network of its own. They are numbered by their first sites.
    """
    number: dict[str | int, int] = {}
    names = instance.sites["network"].tolist()
    of_site = np.array([number.setdefault(name or site, len(number)) for site, name in enumerate(names)])
    if "server" in instance.points:
        return of_site, of_site[instance.points["server"]]
    wanted, which = np.unique(
        instance.points.get("network", np.full(instance.point_count, "")), return_inverse=True
    )
    return of_site, np.array(
        [number.get(name, NO_NETWORK) if name else ANY_NETWORK for name in wanted.tolist()]
    )[which]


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
    if rules.blocks:
        allowed &= np.isin(channel, rules.block_channels)
    for site, (name, pinned) in enumerate(
        zip(ids, instance.sites.get("pinned", [-1] * len(ids)), strict=True)
    ):
        if (pinned := rules.pinned.get(name, pinned)) >= 0:
            allowed[site] &= channel == pinned
        allowed[site, rules.forbidden.get(name, [])] = False
        if not allowed[site].any():
            raise InputError(f"site {name} has no channel left; check pinned, forbidden, channels and blocks")
    return allowed
