"""The loss models that need only a distance, and the twin of kernels/propagation/distance.cu."""

import math
from abc import abstractmethod
from functools import partial
from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.device import Device
from gpuplan.backend.jit import jit
from gpuplan.backend.kernel import Kernel
from gpuplan.backend.simd import LANES
from gpuplan.backend.simd_math import log10
from gpuplan.backend.structs import Double, Doubles, struct
from gpuplan.config import Propagation
from gpuplan.core.instance import Array, Table
from gpuplan.propagation.models import BasicLosses, KernelModel, LossesFrom
from gpuplan.propagation.pairs import LIGHT_M_PER_US, LINK_TOLERANCES, Ends, column, offsets_m, rise_m
from gpuplan.propagation.scenario import Scenario


@struct
class Law(NamedTuple):
    intercept_db: Doubles  # [sites] the loss at 1 m
    slope_db: Doubles  # [sites] for each tenfold distance along the ground
    free_space_db: Double  # at 1 m: no path loses less than free space; -inf where that has no meaning


class DistanceModel(KernelModel):
    """A straight line in the logarithm of the distance, for each site."""

    keys: tuple[str, ...] = ()

    @abstractmethod
    def law(self, settings: Propagation, mast_m: Array, receiver_m: float) -> Law: ...

    def receivers_db(self, scenario: Scenario, height_m: Array) -> Array:
        """What each point loses beyond one at the receiver's height."""
        return np.zeros(len(height_m))

    def on(self, scenario: Scenario, device: Device) -> BasicLosses:
        def losses(
            points: Table, to_points: Ends, point_db: Array, sites: Table, from_sites: Ends
        ) -> tuple[Array, Array]:
            pairs = from_sites.count * to_points.count
            loss_db = device.empty((pairs,), np.float32)
            law = self.law(scenario.propagation, column(sites, "height_m"), scenario.receiver.height_m)
            device.launch(
                DISTANCE_LOSS, pairs, from_sites, to_points, device.upload_all(law), point_db, loss_db
            )
            if scenario.shadowing_db:
                shadowing_db = scenario.shadowing_db(sites, points).astype(np.float32).ravel()
                device.write(loss_db, device.read(loss_db) + shadowing_db)
            return loss_db, loss_db

        def towards(points: Table, to_points: Ends) -> LossesFrom:
            point_db = device.upload(self.receivers_db(scenario, points["height_m"]))
            return partial(losses, points, to_points, point_db)

        return towards


class PowerLaw(DistanceModel):
    keys = ("exponent",)
    needed_key = "exponent"
    uses_heights = False
    mast_m = None

    def law(self, settings: Propagation, mast_m: Array, receiver_m: float) -> Law:
        assert settings.exponent
        return Law(np.zeros(len(mast_m)), np.full(len(mast_m), 10.0 * settings.exponent), -math.inf)


class FreeSpace(DistanceModel):
    """ITU-R P.525."""

    mast_m = None

    def law(self, settings: Propagation, mast_m: Array, receiver_m: float) -> Law:
        at_1_m_db = _free_space_db(settings)
        return Law(np.full(len(mast_m), at_1_m_db), np.full(len(mast_m), 20.0), at_1_m_db)


class Hata(DistanceModel):
    """Hata (1980)."""

    keys = ("environment",)
    frequency_mhz = (150, 1500)
    mast_m = (30, 200)
    receiver_m = (1, 10)
    distance_km = (1, 20)
    includes_clutter = True

    def law(self, settings: Propagation, mast_m: Array, receiver_m: float) -> Law:
        assert settings.frequency_mhz
        slope_db = 44.9 - 6.55 * np.log10(mast_m)
        base_db = self._base_db(settings.environment, settings.frequency_mhz, receiver_m)
        at_1_km_db = base_db - 13.82 * np.log10(mast_m)
        return Law(at_1_km_db - 3 * slope_db, slope_db, _free_space_db(settings))

    def receivers_db(self, scenario: Scenario, height_m: Array) -> Array:
        settings, (heights_m, number) = scenario.propagation, np.unique(height_m, return_inverse=True)
        assert settings.frequency_mhz
        base_db = partial(self._base_db, settings.environment, settings.frequency_mhz)
        return np.asarray(
            np.array(list(map(base_db, heights_m)))[number] - base_db(scenario.receiver.height_m)
        )

    def _base_db(self, environment: str, frequency_mhz: float, receiver_m: float) -> float:
        """The terms that depend on neither the mast nor the distance."""
        base_db = 69.55 + 26.16 * math.log10(frequency_mhz)
        if environment == "metropolitan" and frequency_mhz < 300:
            return base_db - (8.29 * math.log10(1.54 * receiver_m) ** 2 - 1.1)
        if environment == "metropolitan":
            return base_db - (3.2 * math.log10(11.75 * receiver_m) ** 2 - 4.97)
        if environment == "suburban":
            base_db -= 2 * math.log10(frequency_mhz / 28) ** 2 + 5.4
        if environment == "open":
            base_db -= _open_area_db(frequency_mhz)
        return base_db - _height_gain_db(frequency_mhz, receiver_m)


class Cost231(Hata):
    """COST 231's extension of Hata's model."""

    frequency_mhz = (1500, 2000)

    def _base_db(self, environment: str, frequency_mhz: float, receiver_m: float) -> float:
        base_db = 46.3 + 33.9 * math.log10(frequency_mhz)
        if environment == "metropolitan":
            base_db += 3
        if environment == "open":
            base_db -= _open_area_db(frequency_mhz)
        return base_db - _height_gain_db(frequency_mhz, receiver_m)


def _free_space_db(settings: Propagation) -> float:
    """At 1 m."""
    assert settings.frequency_mhz
    return 20 * math.log10(4 * math.pi * settings.frequency_mhz / LIGHT_M_PER_US)


def _height_gain_db(frequency_mhz: float, receiver_m: float) -> float:
    """Hata's a(h) for a small or medium city."""
    log_f = math.log10(frequency_mhz)
    return (1.1 * log_f - 0.7) * receiver_m - (1.56 * log_f - 0.8)


def _open_area_db(frequency_mhz: float) -> float:
    log_f = math.log10(frequency_mhz)
    return 4.78 * log_f**2 - 18.33 * log_f + 40.94


@jit
def distance_loss(
    start: int, stop: int, sites: Ends, points: Ends, law: Law, point_db: Array, loss_db: Array
) -> None:
    for at in range(start, stop, LANES):
        site, point = divmod(at, points.count)
        east_m, north_m = offsets_m(sites, points, site, point)
        squared_m2, rise = east_m * east_m + north_m * north_m, rise_m(sites, points, site, point)
        line_db = law.intercept_db[site] + law.slope_db[site] * 0.5 * log10(simd.maximum(squared_m2, 1))
        line_db += simd.load(point_db, point)
        free_space_db = law.free_space_db + 10 * log10(simd.maximum(squared_m2 + rise * rise, 1))
        simd.store(loss_db, at, simd.convert(simd.maximum(line_db, free_space_db), np.float32))


DISTANCE_LOSS = Kernel("propagation/distance.cu", distance_loss, grain=LANES, tolerances=LINK_TOLERANCES)
