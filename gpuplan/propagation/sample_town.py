"""A made-up town, on which `gpuplan doctor` launches the kernels of TR 38.901, buildings and corrections."""

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.config import Correction, Propagation, Receiver
from gpuplan.core.instance import Table
from gpuplan.formats.rasters.mesh import Mesh
from gpuplan.propagation.buildings import Buildings
from gpuplan.propagation.correction.paths import BLOCKAGE_KEYS
from gpuplan.propagation.knots import knots_of
from gpuplan.propagation.propagator import Propagator
from gpuplan.propagation.rasters import Raster
from gpuplan.propagation.scenario import Scenario

_SIDE_M, _CELLS, _BUILT_SHARE = 1000, 100, 0.05
_RANGE_M = 200


def sample_links(device: Device, site_count: int, point_count: int) -> None:
    random = np.random.default_rng(1)

    def places(count: int, lowest_m: float, highest_m: float) -> Table:
        x, y = random.uniform(0, _SIDE_M, (2, count))
        return {"x": x, "y": y, "height_m": random.uniform(lowest_m, highest_m, count)}

    sites, points = places(site_count, 10, 60), places(point_count, 1, 20)
    sites |= {"mast_m": sites["height_m"], "max_dbw": np.zeros(site_count)}
    mesh = Mesh(0, _SIDE_M, _SIDE_M / _CELLS, _SIDE_M / _CELLS, _CELLS, _CELLS)
    heights_m = random.uniform(5, 40, (_CELLS, _CELLS)) * (random.random((_CELLS, _CELLS)) < _BUILT_SHARE)
    roofs: Raster = Raster(mesh, heights_m.astype(np.float32), mesh.bounds, lambda bounds: roofs)
    errors = points | {"weight_db": random.normal(size=point_count)}
    knots, sites["measured"] = knots_of(sites, random.integers(0, site_count, point_count), errors, _RANGE_M)
    correction = Correction.model_validate(dict.fromkeys(BLOCKAGE_KEYS, 3))
    model = Propagation(model="tr38901", frequency_mhz=3500, correction=correction)
    scenario = Scenario(sites, points, Receiver(), model, buildings=Buildings(roofs, None, True), knots=knots)
    Propagator(scenario, device).links(sites, points)
