"""The models that follow the terrain, between all pairs of sites and points. It stays on the device."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.backend.kernel import Kernel
from gpuplan.config import Propagation
from gpuplan.core.findings import doubt
from gpuplan.core.instance import Array, Table
from gpuplan.core.loss_model import Range
from gpuplan.formats import projection
from gpuplan.propagation import itm, p1546, p1812
from gpuplan.propagation.itm import climates
from gpuplan.propagation.itm.paths import Profile as TypedProfile
from gpuplan.propagation.models import BasicLosses, KernelModel, LossesFrom, OnBands
from gpuplan.propagation.p1546 import curves
from gpuplan.propagation.p1546.field import NO_CLUTTER
from gpuplan.propagation.p1546.paths import LONGEST_STEP_M, Clutter
from gpuplan.propagation.p1812.paths import Globe, Profile
from gpuplan.propagation.pairs import Ends, column, ends, hilbert_order, padded, rows_of
from gpuplan.propagation.profiles import Terrain, paired
from gpuplan.propagation.receivers import CLUTTER_M
from gpuplan.propagation.scenario import Scenario

_KEYS = ("time_percent", "interference_time_percent", "location_percent", "location_sigma_db", "step_m")
_NOTHING = np.zeros(0, np.float32)
_FLAT_LAND = Terrain(_NOTHING, _NOTHING, 0, 0, 0.0, 0.0, 1.0, 1.0, 1.0, 1.0, 0)
_NEAR_M = 1000
"""So close to a receiver, clutter is sampled once a cell: its loss would otherwise follow the step."""
_MOST_NEAR_STEPS = 200
_LEAST_SOUND_MHZ, _SEA_S_A_METRE = 100, 1
_MODES_WITH_LOCATIONS = (3, 23)
_OF_THE_ITU = MappingProxyType(
    {"time_percent": (1, 50), "interference_time_percent": (1, 50), "location_percent": (1, 99)}
)


class TerrainModel(KernelModel):
    mast_m: Range = (1, 3000)
    receiver_m: Range = (1, 3000)
    key_ranges: Mapping[str, Range] = _OF_THE_ITU
    takes_terrain = True
    kernel: Kernel
    longest_step_m = math.inf
    samples_clutter = False
    at_ends: Callable[..., Any] | None = None
    """Makes its kernel's struct of what `at_sites` and `at_points` give, if it takes one."""

    def at_sites(self, scenario: Scenario, sites: Table) -> tuple[Array, ...]:
        return ()

    def at_points(self, scenario: Scenario, points: Table) -> tuple[Array, ...]:
        return ()

    @abstractmethod
    def radio(self, scenario: Scenario) -> Any:
        """Its kernel's settings."""

    def on(self, scenario: Scenario, device: Device) -> BasicLosses:
        terrain, radio = map(device.upload_all, (self._terrain(scenario), self.radio(scenario)))
        return lambda points, _: self._losses_to(scenario, device, terrain, radio, points)

    def _losses_to(
        self, scenario: Scenario, device: Device, terrain: Terrain, radio: Any, points: Table, bands: int = 1
    ) -> LossesFrom:
        settings, relief = scenario.propagation, scenario.relief
        # Paths to neighbouring points cross the same terrain, which then stays in the cache.
        order = hilbert_order(points["x"], points["y"])
        ordered = rows_of({name: column(points, name) for name in Ends._fields[:4]}, order)
        to_points, place = device.upload_all(ends(ordered)), device.upload(order.astype(np.int32))
        at_points = list(map(device.upload, self.at_points(scenario, ordered)))

        def losses(sites: Table, from_sites: Ends) -> tuple[Array, Array]:
            pairs = from_sites.count * to_points.count
            loss_db = other_db = device.empty((bands * pairs,), np.float32)
            if settings.interference_time_percent not in (None, settings.time_percent):
                other_db = device.empty((bands * pairs,), np.float32)
            at_sites = map(device.upload, self.at_sites(scenario, sites))
            given = (from_sites, to_points, *([self.at_ends(*at_sites, *at_points)] if self.at_ends else ()))
            device.launch(self.kernel, pairs, *given, terrain, radio, place, loss_db, other_db)
            if relief and relief.has_gaps and (broken := np.isnan(device.read(loss_db))).any():
                site, point = divmod(int(broken.argmax()), to_points.count)
                start, end = (sites["x"][site], sites["y"][site]), (points["x"][point], points["y"][point])
                relief.refuse_path(start, end, str(sites["id"][site]))
            return loss_db, other_db

        return losses

    def _terrain(self, scenario: Scenario) -> Terrain:
        if not (relief := scenario.relief):
            return _FLAT_LAND
        mesh = relief.mesh
        clutter_m = relief.clutter_m if self.samples_clutter else None
        cell_m = math.sqrt(mesh.cell_east * mesh.cell_north)
        near_steps = min(math.ceil(_NEAR_M / cell_m), _MOST_NEAR_STEPS)
        return Terrain(
            height_m=paired(relief.height_m),
            clutter_m=_NOTHING if clutter_m is None else clutter_m.ravel(),
            columns=mesh.columns,
            has_clutter=int(clutter_m is not None),
            west_m=float(mesh.west + mesh.cell_east / 2),
            north_m=float(mesh.north - mesh.cell_north / 2),
            cell_east_m=float(mesh.cell_east),
            cell_north_m=float(mesh.cell_north),
            step_m=float(min(scenario.propagation.step_m or cell_m, self.longest_step_m)),
            near_step_m=cell_m,
            near_steps=near_steps if scenario.has_terminal_clutter else 0,
        )


class P1812(TerrainModel):
    keys = (*_KEYS, "polarization", "delta_n", "n0", "latitude_deg", "terminal_clutter")
    frequency_mhz = (30, 6000)
    distance_km = (0.25, 3000)
    needs_terrain = lacks_height_loss = samples_clutter = True
    kernel = p1812.P1812_TERRAIN
    at_ends = Globe

    def at_sites(self, scenario: Scenario, sites: Table) -> tuple[Array, ...]:
        return _radians(scenario, sites)

    def at_points(self, scenario: Scenario, points: Table) -> tuple[Array, ...]:
        return _radians(scenario, points)

    def radio(self, scenario: Scenario) -> Any:
        return p1812.bands_of(scenario.propagation)

    def on_bands(self, scenario: Scenario, device: Device) -> OnBands:
        terrain = device.upload_all(self._terrain(scenario))

        def on(bands_mhz: Sequence[float]) -> BasicLosses:
            bands = device.upload_all(p1812.bands_of(scenario.propagation, bands_mhz))
            return lambda points, _: self._losses_to(scenario, device, terrain, bands, points, bands.count)

        return on


class P1546(TerrainModel):
    keys_without_default = ("environment", "location_sigma_db")
    keys = (*_KEYS, "environment", "sea")
    frequency_mhz = (30, 4000)
    distance_km = (0, 1000)
    kernel = p1546.P1546_TERRAIN
    at_ends = Clutter
    longest_step_m = LONGEST_STEP_M

    def at_sites(self, scenario: Scenario, sites: Table) -> tuple[Array, ...]:
        return (_clutter_m(scenario, sites, NO_CLUTTER),)

    def at_points(self, scenario: Scenario, points: Table) -> tuple[Array, ...]:
        """The receivers' surroundings are the config's, else the clutter's, else open country."""
        relief, settings, count = scenario.relief, scenario.propagation, len(points["x"])
        clutter_m = _clutter_m(scenario, points, 0.0)
        at_sea = relief.sea_at(points["x"], points["y"]) if relief else np.zeros(count, bool)
        if "environment" in settings.model_fields_set:
            clutter_m, at_sea = np.full(count, CLUTTER_M[settings.environment]), np.zeros(count, bool)
        return clutter_m, p1546.surroundings_of(clutter_m, at_sea, points["height_m"])

    def radio(self, scenario: Scenario) -> Any:
        return curves.radio_of(scenario.propagation, scenario.relief is not None)


class Itm(TerrainModel):
    keys_without_default = ("n0",)
    keys = (*(key for key in _KEYS if key != "location_sigma_db"), "polarization", "n0", "climate", "file")
    keys += ("permittivity", "conductivity", "situation_percent", "variability_mode")
    key_ranges = MappingProxyType({"n0": (250, 400)})
    frequency_mhz = (20, 20_000)
    mast_m = receiver_m = itm.ANTENNA_M
    distance_km = (1, 2000)
    needs_terrain = lacks_height_loss = True
    kernel = itm.ITM_TERRAIN

    def radio(self, scenario: Scenario) -> Any:
        settings = scenario.propagation
        is_low = (settings.frequency_mhz or 0) < _LEAST_SOUND_MHZ and settings.polarization == "vertical"
        if is_low and settings.conductivity >= _SEA_S_A_METRE:
            doubt("itm's diffraction can fail over sea at this frequency; its knife edges then count alone")
        mode = settings.variability_mode
        if settings.location_percent != 50 and mode not in _MODES_WITH_LOCATIONS:
            doubt(f"location_percent has no effect under itm's variability_mode {mode}; set that to 3")
        if settings.time_percent != 50 and not mode % 10:
            doubt(f"time_percent has no effect under itm's variability_mode {mode}; use situation_percent")
        return climates.radio_of(settings)


def _clutter_m(scenario: Scenario, places: Table, without_raster_m: float) -> Array:
    if scenario.relief and scenario.relief.clutter_m is not None:
        return scenario.relief.clutter_at(places["x"], places["y"])
    return np.full(len(places["x"]), without_raster_m)


def _radians(scenario: Scenario, places: Table) -> tuple[Array, Array]:
    """Latitudes and longitudes. A plain plane lies at the config's `latitude_deg`."""
    if scenario.crs:
        lon, lat = projection.transformed(places["x"], places["y"], scenario.crs, projection.WGS84)
    else:
        lon = (places["x"] + places["y"]) * 1e-9
        lat = np.full(len(lon), scenario.propagation.latitude_deg)
    return np.radians(lat), np.radians(lon)


def sample_paths(device: Device, site_count: int, point_count: int) -> None:
    """Launch the kernels of these models over made-up hills, sea and clutter, for `gpuplan doctor`."""
    random, side, cell_m = np.random.default_rng(1), 100, 1000.0
    row, column = np.indices((side, side))
    height_m = np.maximum(
        300 * np.sin(row / 7) * np.cos(column / 11) + random.uniform(0, 80, row.shape), 1e-6
    )
    zone = np.digitize(height_m, [1, 100]).astype(np.int32)
    marked = (height_m.astype(np.float32).view(np.int32) & ~3 | zone).view(np.float32)
    clutter_m = random.choice(np.array([0, 10, 20], np.float32), row.shape)
    terrain = Terrain(
        paired(marked), clutter_m.ravel(), side, 1, 0.0, 0.0, cell_m, cell_m, cell_m, cell_m / 4, 4
    )

    def places(count: int, mast_m: float) -> Table:
        down, across = random.integers(1, side - 1, (2, count))
        heights = {"ground_m": height_m[down, across], "height_m": np.full(count, mast_m)}
        return {"x": across * cell_m, "y": -down * cell_m, **heights}

    sites, points = ends(places(site_count, 60)), ends(padded(places(point_count, 10)))
    globe = Globe(*(0.9 + metres / 6e6 for metres in (sites.y, sites.x, points.y, points.x)))
    settings = Propagation(model="p1812", frequency_mhz=600, interference_time_percent=1)
    radio, by_curves = p1812.radio_of(settings), curves.radio_of(settings, has_terrain=True)
    near_m = random.choice([0.0, 10, 20], points.count)
    clutter = Clutter(
        np.zeros(sites.count), near_m, p1546.surroundings_of(near_m, near_m < 0, points.height_m)
    )
    pairs = sites.count * points.count
    place = device.upload(random.permutation(points.count).astype(np.int32))
    for kernel, at_ends, own in (
        (p1812.P1812_TERRAIN, globe, p1812.bands_of(settings)),
        (p1546.P1546_TERRAIN, clutter, by_curves),
    ):
        losses_db = [device.empty((pairs,), np.float32) for _ in range(2)]
        device.launch(
            kernel, pairs, *map(device.upload_all, (sites, points, at_ends, terrain, own)), place, *losses_db
        )
    by_itm = climates.radio_of(Propagation(model="itm", frequency_mhz=600, interference_time_percent=1))
    evenly = device.upload_all(terrain._replace(has_clutter=0, near_steps=0))
    losses_db = [device.empty((pairs,), np.float32) for _ in range(2)]
    device.launch(
        itm.ITM_TERRAIN, pairs, *map(device.upload_all, (sites, points)), evenly, by_itm, place, *losses_db
    )
    itm.launched(TypedProfile(height_m[10], side - 1, cell_m, 60.0, 10.0), by_itm, device)
    distance_km = np.arange(side, dtype=np.float32)
    along = distance_km, distance_km[::-1], marked[10], clutter_m[10], zone[10]
    p1812.profile_loss_db(
        Profile(*along, side - 1, 60.0, 10.0, 0.9, 0.0, 0.9, 0.02, 500.0, 500.0), radio, device
    )
    p1546.path_loss_db(
        p1546.surveyed(distance_km, height_m[10], zone[10] == 0, 60.0, 10.0), by_curves, device
    )
