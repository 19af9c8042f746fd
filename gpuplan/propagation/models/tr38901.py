"""3GPP TR 38.901, and the twin of kernels/propagation/tr38901.cu, which describes it."""

import math
from typing import NamedTuple

import numpy as np

from gpuplan.backend import simd
from gpuplan.backend.device import Device
from gpuplan.backend.jit import inline, jit
from gpuplan.backend.kernel import Kernel
from gpuplan.backend.simd import LANES, Lanes, maximum, minimum, where
from gpuplan.backend.simd_math import exp, log10
from gpuplan.backend.structs import Double, Floats, struct
from gpuplan.core.findings import doubt
from gpuplan.core.instance import Array, Table
from gpuplan.propagation.blockage import Skyline
from gpuplan.propagation.models import BasicLosses, KernelModel, LossesFrom
from gpuplan.propagation.pairs import LINK_TOLERANCES, Ends, offsets_m
from gpuplan.propagation.profiles import wide
from gpuplan.propagation.scenario import Scenario

URBAN, MICRO, RURAL = range(3)
LIGHT_M_PER_NS = 0.3
"""As the report rounds it."""
ENVIRONMENT_M = 1.0
"""The height from which a town's break point counts the antennas."""
BUILDING_M, STREET_M = 5.0, 20.0
"""The usual height and width in the country."""

_ENVIRONMENTS = {"urban": URBAN, "micro": MICRO, "rural": RURAL}
_SHARES_IN_SIGHT = {"weighed": -1.0, "always": 1.0, "never": 0.0}
_MOST_RURAL_MHZ = 30_000


@struct
class Scene(NamedTuple):
    frequency_ghz: Double
    share_in_sight: Double  # negative for the report's probability
    has_buildings: int
    in_town: Floats  # [points] 1 where the buildings are known, if there are any
    environment: int


class Link(NamedTuple):
    ground_m: Lanes
    slant_m: Lanes
    mast_m: float
    receiver_m: Lanes


class Tr38901(KernelModel):
    keys = ("environment", "line_of_sight")
    environments = tuple(_ENVIRONMENTS)
    frequency_mhz = (500, 100_000)
    mast_m = (10, 150)
    receiver_m = (1, 22.5)
    distance_km = (0.01, 5)
    includes_clutter = True
    takes_buildings = True

    def on(self, scenario: Scenario, device: Device) -> BasicLosses:
        settings = scenario.propagation
        if settings.environment == "rural" and (settings.frequency_mhz or 0) > _MOST_RURAL_MHZ:
            doubt(f"tr38901's rural environment holds only up to {_MOST_RURAL_MHZ:,} MHz")
        assert settings.frequency_mhz
        buildings = None if "line_of_sight" in settings.model_fields_set else scenario.buildings
        skyline = Skyline(buildings, device) if buildings else None
        ghz, share = settings.frequency_mhz / 1000, _SHARES_IN_SIGHT[settings.line_of_sight]

        def towards(points: Table, to_points: Ends) -> LossesFrom:
            blockage_from = skyline.towards(points) if skyline else None
            is_known = buildings.are_known(points["x"], points["y"]) if buildings else np.zeros(0)
            in_town = device.upload(is_known.astype(np.float32))
            scene = Scene(ghz, share, int(bool(buildings)), in_town, _ENVIRONMENTS[settings.environment])

            def losses(sites: Table, from_sites: Ends) -> tuple[Array, Array]:
                pairs = from_sites.count * to_points.count
                # The kernel puts each path's loss in the place of its blocked length.
                loss_db = (
                    blockage_from(sites).length_m if blockage_from else device.empty((pairs,), np.float32)
                )
                device.launch(TR38901_LOSS, pairs, from_sites, to_points, scene, loss_db)
                return loss_db, loss_db

            return losses

        return towards


@inline
def _rural_near_db(distance_m: Lanes, f: float) -> Lanes:
    clutter = BUILDING_M**1.72
    loss_db = 20 * log10(distance_m * (40 * math.pi * f / 3)) + min(0.03 * clutter, 10) * log10(distance_m)
    return loss_db - min(0.044 * clutter, 14.77) + distance_m * (0.002 * math.log10(BUILDING_M))


@inline
def _in_sight_db(link: Link, scene: Scene) -> Lanes:
    f, log_slant = scene.frequency_ghz, log10(link.slant_m)
    if scene.environment == RURAL:
        break_m = link.receiver_m * (2 * math.pi * link.mast_m * f / LIGHT_M_PER_NS)
        beyond_db = _rural_near_db(break_m, f) + 40 * (log_slant - log10(break_m))
        return where(link.ground_m <= break_m, _rural_near_db(link.slant_m, f), beyond_db)
    break_m = maximum(link.receiver_m - ENVIRONMENT_M, 0) * (
        4 * (link.mast_m - ENVIRONMENT_M) * f / LIGHT_M_PER_NS
    )
    rise_m = link.mast_m - link.receiver_m
    intercept_db, slope_db = (28.0, 22.0) if scene.environment == URBAN else (32.4, 21.0)
    beyond_db = 40 * log_slant - (40 - slope_db) / 2 * log10(break_m * break_m + rise_m * rise_m)
    return where(link.ground_m <= break_m, slope_db * log_slant, beyond_db) + (
        intercept_db + 20 * math.log10(f)
    )


@inline
def _out_of_sight_db(link: Link, scene: Scene) -> Lanes:
    log_f, log_slant, log_mast = math.log10(scene.frequency_ghz), log10(link.slant_m), math.log10(link.mast_m)
    if scene.environment == URBAN:
        return 39.08 * log_slant - 0.6 * (link.receiver_m - 1.5) + (13.54 + 20 * log_f)
    if scene.environment == MICRO:
        return 35.3 * log_slant - 0.3 * (link.receiver_m - 1.5) + (22.4 + 21.3 * log_f)
    at_1_km_db = 161.04 - 7.1 * math.log10(STREET_M) + 7.5 * math.log10(BUILDING_M) + 20 * log_f
    at_1_km_db -= (24.37 - 3.7 * (BUILDING_M / link.mast_m) ** 2) * log_mast
    log_receiver = log10(11.75 * link.receiver_m)
    return (
        at_1_km_db + (43.42 - 3.1 * log_mast) * (log_slant - 3) - (3.2 * log_receiver * log_receiver - 4.97)
    )


@inline
def _chance_of_sight(link: Link, scene: Scene) -> Lanes:
    d = link.ground_m
    if scene.environment == RURAL:
        return minimum(exp((10 - d) / 1000), 1)
    near = minimum(18 / d, 1)
    if scene.environment == MICRO:
        return near + (1 - near) * exp(d / -36)
    upstairs = maximum(link.receiver_m - 13, 0) / 10
    over_roofs = 1.25 * upstairs * simd.sqrt(upstairs) * (d * d * d / 1e6) * exp(d / -150)
    return minimum((near + (1 - near) * exp(d / -63)) * (1 + over_roofs), 1)


@jit
def tr38901_loss(start: int, stop: int, sites: Ends, points: Ends, scene: Scene, loss_db: Array) -> None:
    for at in range(start, stop, LANES):
        site, point = divmod(at, points.count)
        east_m, north_m = offsets_m(sites, points, site, point)
        squared_m2, receiver_m = (
            maximum(east_m * east_m + north_m * north_m, 1),
            simd.load(points.height_m, point),
        )
        rise_m = sites.height_m[site] - receiver_m
        link = Link(
            simd.sqrt(squared_m2), simd.sqrt(squared_m2 + rise_m * rise_m), sites.height_m[site], receiver_m
        )
        share = (
            _chance_of_sight(link, scene) if scene.share_in_sight < 0 else simd.splat(scene.share_in_sight)
        )
        if scene.has_buildings:
            share = where(wide(simd.load(scene.in_town, point)) > 0, 1, share)
            share = where(wide(simd.load(loss_db, at)) > 0, 0, share)
        in_sight_db = _in_sight_db(link, scene)
        excess_db = maximum(_out_of_sight_db(link, scene) - in_sight_db, 0)
        simd.store(loss_db, at, simd.convert(in_sight_db + (1 - share) * excess_db, np.float32))


TR38901_LOSS = Kernel("propagation/tr38901.cu", tr38901_loss, grain=LANES, tolerances=LINK_TOLERANCES)
