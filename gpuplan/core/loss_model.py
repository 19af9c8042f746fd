"""What gpuplan asks of a path loss model. docs/how-to/own-loss-model.md adds one."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple, TypeAlias

from gpuplan.core.instance import Array
from gpuplan.core.registry import Registry

Range: TypeAlias = tuple[float, float]


class Paths(NamedTuple):
    """From some sites to some points. The arrays broadcast to [sites, points]."""

    distance_km: Array
    """Along the ground, and 1 m at least."""
    tx_height_m: Array
    rx_height_m: Array
    frequency_mhz: float
    parameters: Mapping[str, float]


class LossModel:
    """A path loss model. Subclass it, give it `loss_db`, and register it under `gpuplan.loss_models`.

    `frequency_mhz`, `mast_m`, `receiver_m` and `distance_km` are the least and the most that it is valid for.
    `parameters` has the defaults of its own figures, which `network.propagation.parameters` may set.
    """

    frequency_mhz: Range = (0, math.inf)
    mast_m: Range | None = (1, math.inf)
    """A lower mast is raised. None if the model needs no heights."""
    receiver_m: Range = (0, math.inf)
    distance_km: Range = (0, math.inf)
    parameters: Mapping[str, float] = MappingProxyType({})

    keys: tuple[str, ...] = ("parameters",)
    """Those of `network.propagation` that it takes, beside those of all models."""
    key_ranges: Mapping[str, Range] = MappingProxyType({})
    """For those that it takes only within narrower limits than a config's."""
    environments: tuple[str, ...] = ("urban", "metropolitan", "suburban", "open")
    """The values that it takes, if `environment` is among its keys."""
    needed_key = "frequency_mhz"
    keys_without_default: tuple[str, ...] = ()
    """Left out, these mean something else than any of their values."""
    uses_heights = True
    takes_terrain = False
    needs_terrain = False
    takes_buildings = False
    includes_clutter = False
    """Whether its loss holds that of the receiver's surroundings."""
    lacks_height_loss = False
    """Whether a preset has to add the loss of an aerial near the ground."""

    def loss_db(self, paths: Paths) -> Array:
        """The basic transmission loss, between isotropic antennas."""
        raise NotImplementedError


LOSS_MODELS = Registry("gpuplan.loss_models", LossModel)
