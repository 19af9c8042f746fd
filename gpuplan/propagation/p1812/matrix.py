"""P.1812 between all pairs of sites and points, over terrain that stays on the device."""

import math
from typing import TYPE_CHECKING

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.config import Propagation
from gpuplan.formats import projection
from gpuplan.instance import Array, Table
from gpuplan.propagation.p1812 import P1812_TERRAIN, profile_loss_db, radio_of
from gpuplan.propagation.p1812.paths import Globe, Profile, Terrain, paired
from gpuplan.propagation.pairs import Ends, ends, hilbert_order, padded

if TYPE_CHECKING:
    from gpuplan.network.terrain.relief import Relief


class TerrainModel:
    def __init__(self, relief: "Relief", propagation: Propagation, device: Device) -> None:
        self._relief, self._propagation, self._device = relief, propagation, device
        mesh, clutter_m = relief.mesh, relief.clutter_m
        self._terrain = device.upload_all(
            Terrain(
                height_m=paired(relief.height_m),
                clutter_m=np.zeros(0, np.float32) if clutter_m is None else clutter_m.ravel(),
                columns=mesh.columns,
                has_clutter=int(clutter_m is not None),
                west_m=float(mesh.west + mesh.cell_east / 2),
                north_m=float(mesh.north - mesh.cell_north / 2),
                cell_east_m=float(mesh.cell_east),
                cell_north_m=float(mesh.cell_north),
                step_m=float(propagation.step_m or math.sqrt(mesh.cell_east * mesh.cell_north)),
            )
        )

    def basic_losses(self, sites: Table, points: Table, from_sites: Ends) -> tuple[Array, Array]:
        """For wanted and for interfering signals: one array twice where they are the same."""
        # Paths to neighbouring points cross the same terrain, which then stays in the cache.
        order = hilbert_order(points["x"], points["y"])
        device, radio, pairs = self._device, radio_of(self._propagation), from_sites.count * len(order)
        ordered = {name: points[name][order] for name in ("x", "y", "height_m", "ground_m")}
        to_points, place = device.upload_all(ends(ordered)), device.upload(order.astype(np.int32))
        loss_db = other_db = device.empty((pairs,), np.float32)
        if radio.interfering_percent != radio.wanted_percent:
            other_db = device.empty((pairs,), np.float32)
        globe = device.upload_all(Globe(*self._radians(sites), *self._radians(ordered)))
        device.launch(
            P1812_TERRAIN, pairs, from_sites, to_points, globe, self._terrain, radio, place, loss_db, other_db
        )
        if self._relief.has_gaps and (broken := np.isnan(device.read(loss_db))).any():
            site, point = divmod(int(broken.argmax()), to_points.count)
            start, end = (sites["x"][site], sites["y"][site]), (points["x"][point], points["y"][point])
            self._relief.refuse_path(start, end, str(sites["id"][site]))
        return loss_db, other_db

    def _radians(self, places: Table) -> tuple[Array, Array]:
        """Latitudes and longitudes. A plain plane lies at the config's `latitude_deg`."""
        if self._relief.crs:
            lon, lat = projection.transformed(places["x"], places["y"], self._relief.crs, projection.WGS84)
        else:
            lon, lat = (
                (places["x"] + places["y"]) * 1e-9,
                np.full(len(places["x"]), self._propagation.latitude_deg),
            )
        return np.radians(lat), np.radians(lon)


def sample_paths(device: Device, site_count: int, point_count: int) -> None:
    """Launch both kernels over made-up hills, sea and clutter, for `gpuplan doctor`."""
    random, side, cell_m = np.random.default_rng(1), 100, 1000.0
    row, column = np.indices((side, side))
    height_m = np.maximum(
        300 * np.sin(row / 7) * np.cos(column / 11) + random.uniform(0, 80, row.shape), 1e-6
    )
    zone = np.digitize(height_m, [1, 100]).astype(np.int32)
    marked = (height_m.astype(np.float32).view(np.int32) & ~3 | zone).view(np.float32)
    clutter_m = random.choice(np.array([0, 10, 20], np.float32), row.shape)
    terrain = Terrain(paired(marked), clutter_m.ravel(), side, 1, 0.0, 0.0, cell_m, cell_m, cell_m)

    def places(count: int, mast_m: float) -> Table:
        down, across = random.integers(1, side - 1, (2, count))
        heights = {"ground_m": height_m[down, across], "height_m": np.full(count, mast_m)}
        return {"x": across * cell_m, "y": -down * cell_m, **heights}

    sites, points = ends(places(site_count, 60)), ends(padded(places(point_count, 10)))
    globe = Globe(*(0.9 + metres / 6e6 for metres in (sites.y, sites.x, points.y, points.x)))
    radio = radio_of(Propagation(model="p1812", frequency_mhz=600, interference_time_percent=1))
    pairs, place = (
        sites.count * points.count,
        device.upload(random.permutation(points.count).astype(np.int32)),
    )
    losses_db = [device.empty((pairs,), np.float32) for _ in range(2)]
    device.launch(
        P1812_TERRAIN,
        pairs,
        *map(device.upload_all, (sites, points, globe, terrain)),
        radio,
        place,
        *losses_db,
    )
    distance_km = np.arange(side, dtype=np.float32)
    along = distance_km, distance_km[::-1], marked[10], clutter_m[10], zone[10]
    profile_loss_db(Profile(*along, side - 1, 60.0, 10.0, 0.9, 0.0, 0.9, 0.02, 500.0, 500.0), radio, device)
