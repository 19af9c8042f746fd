"""Path loss models on a device: by a kernel of their own, or else by their NumPy on the host."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Table
from gpuplan.core.loss_model import LossModel, Paths
from gpuplan.propagation.pairs import Ends
from gpuplan.propagation.scenario import Scenario

LossesFrom: TypeAlias = Callable[[Table, Ends], tuple[Array, Array]]
"""Given sites, as a table and on the device: the losses [sites * points] of wanted and of interfering
signals. That is one array twice where they are the same.
"""
BasicLosses: TypeAlias = Callable[[Table, Ends], LossesFrom]
"""Given points in the same way, it prepares them once for any number of sites."""
OnBands: TypeAlias = Callable[[Sequence[float]], BasicLosses]
"""Given frequencies in MHz, the losses are [bands * sites * points]."""

_SHORTEST_M = 1


class KernelModel(LossModel, ABC):
    @abstractmethod
    def on(self, scenario: Scenario, device: Device) -> BasicLosses: ...

    def on_bands(self, scenario: Scenario, device: Device) -> OnBands | None:
        """If it can take a path's profile once for several frequencies."""
        return None


class SharedProfiles:
    """The losses of each of several bands, which must be asked in turn for the same sites and points."""

    def __init__(self, of_all: BasicLosses, bands: int, device: Device) -> None:
        self._of_all, self._bands, self._device = of_all, bands, device

    def of_band(self, band: int) -> BasicLosses:
        def losses_to(points: Table, to_points: Ends) -> LossesFrom:
            if band == 0:
                self._losses_from = self._of_all(points, to_points)
            return partial(self._losses, band)

        return losses_to

    def _losses(self, band: int, sites: Table, from_sites: Ends) -> tuple[Array, Array]:
        if band == 0:
            wanted_db, interfering_db = self._losses_from(sites, from_sites)
            distinct = [wanted_db] if interfering_db is wanted_db else [wanted_db, interfering_db]
            self._matrices = [self._device.read(one).reshape(self._bands, -1) for one in distinct]
        own = [self._device.upload(one[band]) for one in self._matrices]
        return own[0], own[-1]


def basic_losses_of(scenario: Scenario, device: Device) -> BasicLosses:
    model = scenario.propagation.loss_model
    if isinstance(model, KernelModel):
        return model.on(scenario, device)
    return lambda points, _: partial(_by_numpy, scenario, device, points)


def _by_numpy(
    scenario: Scenario, device: Device, points: Table, sites: Table, _: Ends
) -> tuple[Array, Array]:
    settings, model = scenario.propagation, scenario.propagation.loss_model
    distance_m = np.hypot(sites["x"][:, None] - points["x"], sites["y"][:, None] - points["y"])
    paths = Paths(
        distance_km=np.maximum(distance_m, _SHORTEST_M) / 1000,
        tx_height_m=sites.get("height_m", np.zeros(1))[:, None],
        rx_height_m=points["height_m"][None],
        frequency_mhz=settings.frequency_mhz or np.nan,
        parameters={**model.parameters, **settings.parameters},
    )
    given_db = np.asarray(model.loss_db(paths), np.float32)
    try:
        loss_db = np.broadcast_to(given_db, distance_m.shape)
    except ValueError:
        raise InputError(
            f"{settings.model} gives losses of the shape {list(given_db.shape)}; give one for each path"
        ) from None
    if not (is_sound := loss_db > -np.inf).all():
        at_km = paths.distance_km[~is_sound][0]
        raise InputError(f"{settings.model} gives no number for a path of {at_km:.4g} km; check its loss_db")
    on_device = device.upload(loss_db.ravel())
    return on_device, on_device
