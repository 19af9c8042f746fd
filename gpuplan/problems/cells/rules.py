"""The columns and rules of `cells`."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from gpuplan.config import Section
from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Column, Instance, Schema, conformed
from gpuplan.core.limits import MOST_CHANNELS
from gpuplan.problems.common.levels import SteppedRules

_AMOUNT = Column(least=0, most=1e15)
ERP = Column(least=-300, most=300, also=(-np.inf,))
SCHEMA = Schema(
    sites={"max_dbw": Column(least=-300, most=300), "cost": replace(_AMOUNT, required=False)},
    points={
        "weight": _AMOUNT,
        "noise_dbw": Column(least=-400, most=300),
        "demand_mbps": replace(_AMOUNT, required=False),
    },
    links={"loss_db": Column(np.float32, -300, 10_000, also=(np.inf,))},
    link_bytes=60,
)


class Profile(Section):
    sinr_db: float = Field(ge=-100, le=100)
    """The profile needs this SINR."""
    bits_per_hz: float = Field(ge=1e-6, le=1e6)
    """Its spectral efficiency, in bit/s/Hz."""


class Rules(SteppedRules):
    range_db: float = Field(default=20, ge=0, le=200)
    """Powers lie at most this far below a site's `max_dbw`."""
    sir_db: float = Field(default=10, ge=-100, le=100)
    """A point needs this much from its server, over the noise and all other sites on that channel."""
    channels: int = Field(default=1, ge=1, le=MOST_CHANNELS)
    """Each site takes one of so many channels."""
    profiles: list[Profile] = Field(default=[], max_length=64)
    """The burst profiles. A point must then reach the lowest, and `sir_db` is not used."""
    bandwidth_mhz: float | None = Field(default=None, gt=0, le=1e12)
    """Each site has so much. A point takes its `demand_mbps` over the `bits_per_hz` of the best profile that
    it reaches.
    """

    @property
    def ladder(self) -> list[Profile]:
        """The profiles by rising SINR, less those that a lower one matches. Never empty."""
        useful: list[Profile] = []
        for profile in sorted(self.profiles, key=lambda one: (one.sinr_db, -one.bits_per_hz)):
            if not useful or profile.bits_per_hz > useful[-1].bits_per_hz:
                useful.append(profile)
        return useful or [Profile(sinr_db=self.sir_db, bits_per_hz=1)]


def checked(instance: Instance) -> Instance:
    instance = conformed(instance, SCHEMA)
    if not instance.points["weight"].any():
        raise InputError("points/weight is 0 everywhere; give some point a weight")
    return replace(instance, sites={"cost": np.zeros(instance.site_count), **instance.sites})


def demand_mbps(instance: Instance, rules: Rules) -> Array:
    if rules.bandwidth_mhz and not rules.profiles:
        raise InputError("rules.bandwidth_mhz needs profiles, which say what a point takes of it; add them")
    if rules.bandwidth_mhz and "demand_mbps" not in instance.points:
        raise InputError("rules.bandwidth_mhz needs points/demand_mbps; add that column")
    return instance.points.get("demand_mbps", np.zeros(instance.point_count))
