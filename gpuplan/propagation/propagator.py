"""Fading matrices and lists of links, built a tile at a time on either back end."""

from collections.abc import Callable, Container
from typing import NamedTuple

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.backend.kernel import Kernel
from gpuplan.backend.simd import LANES
from gpuplan.config import DIPOLE_GAIN_DBI, Correction
from gpuplan.core.instance import Array, Instance, Schema, Table
from gpuplan.core.limits import require_rows
from gpuplan.propagation import aerials, fading
from gpuplan.propagation.blockage import Blockage, Skyline
from gpuplan.propagation.correction.ends import added_db, point_factors
from gpuplan.propagation.correction.paths import ADD_BLOCKAGE, ADD_LOCAL_ERRORS, blockage_terms
from gpuplan.propagation.fading import Fading, Radios
from gpuplan.propagation.models import BasicLosses, LossesFrom, basic_losses_of
from gpuplan.propagation.pairs import LINK_TOLERANCES, Ends, column, ends, padded, rows_of
from gpuplan.propagation.receivers import CLUTTER_M, clutter_loss_db, street_loss_db, top_m
from gpuplan.propagation.scenario import Scenario

SHAPE_LINKS = Kernel("propagation/fading.cu", fading.shape_links, grain=LANES, tolerances=LINK_TOLERANCES)
COUNT_LINKS = Kernel("propagation/fading.cu", fading.count_links, block_per_item=True)
GATHER_LINKS = Kernel("propagation/fading.cu", fading.gather_links, block_per_item=True)

TILE_PAIRS = 2_000_000
_LOSSES = ("loss_db", "interference_loss_db")


class _Receivers(NamedTuple):
    """Points on the device, ready for any number of tiles of sites."""

    ends: Ends
    floor_dbw: Array
    point_db: Array
    losses_from: LossesFrom
    blockage_from: Callable[[Table], Blockage] | None


class Propagator:
    """A scenario on a device."""

    def __init__(self, scenario: Scenario, device: Device, basic_losses: BasicLosses | None = None) -> None:
        self.scenario, self.device = scenario, device
        self._patterns = device.upload(scenario.patterns)
        self._caps = self._patterns if scenario.pattern_caps is None else device.upload(scenario.pattern_caps)
        self._aerial_mhz = (
            scenario.propagation.frequency_mhz if scenario.receiver.discrimination != "none" else None
        )
        self._correction = scenario.propagation.correction or Correction()
        self._basic_losses = basic_losses or basic_losses_of(scenario, device)
        self._blockage_terms = blockage_terms(self._correction)
        buildings = scenario.buildings if self._blockage_terms else None
        self._skyline = Skyline(buildings, device) if buildings else None
        self._knots = device.upload_all(scenario.knots) if scenario.knots else None

    def with_foreign_noise(self, points: Table) -> Table:
        """The points, with what they receive from other networks added to their noise."""
        if self.scenario.foreign is None:
            return points
        heard = self.foreign_signals(points)
        received_w = np.bincount(heard["point"], 10 ** (heard["dbw"] / 10), len(points["x"]))
        noise_w = 10 ** (column(points, "noise_dbw", -np.inf) / 10) + received_w
        return {**points, "noise_dbw": 10 * np.log10(np.maximum(noise_w, 1e-40))}

    def foreign_signals(self, points: Table) -> Table:
        """The `site`, the `point` and the `dbw` of each that is heard."""
        foreign = self.scenario.foreign
        assert foreign
        links = self._isotropic_links(foreign, points, Fading._fields)
        if self._aerial_mhz:
            own = self._isotropic_links(self.scenario.sites, points, ["loss_db"])
            self._discriminate(foreign, points, links, aerials.aim_deg(self.scenario.sites, points, own))
        site, loss_db = links["site"], links.get("interference_loss_db", links["loss_db"])
        sent_dbw = (
            foreign["current_dbw"][site, links["direction"]]
            if "current_dbw" in foreign
            else foreign["max_dbw"][site]
        )
        return {"site": site, "point": links["point"], "dbw": sent_dbw - loss_db}

    def instance_at(self, places: Table, schema: Schema) -> Instance:
        """The scenario's sites, and their links to some places. It has neither a name nor a problem."""
        sites = self.scenario.sites
        return Instance("", "", sites, places, self.links(sites, places, schema.links), crs=self.scenario.crs)

    def links(self, sites: Table, points: Table, only: Container[str] = Fading._fields) -> Table:
        """The links that are not dropped, by site and then by point, with `only` some columns."""
        links = self._isotropic_links(sites, points, only)
        if self._aerial_mhz:
            self._discriminate(sites, points, links, aerials.aim_deg(sites, points, links))
        return links

    def matrix(self, sites: Table, points: Table) -> tuple[Fading, int]:
        """The fading matrix on the device, and the padded length of its rows."""
        receivers = self._receivers(points)
        matrix, width = self._isotropic_matrix(sites, receivers), receivers.ends.count
        if self._aerial_mhz:
            site, point = np.indices((len(sites["x"]), width), np.int32).reshape(2, -1)
            losses = {name: self.device.read(getattr(matrix, name)) for name in _LOSSES}
            links, places = {"site": site, "point": point, **losses}, padded(points)
            self._discriminate(sites, places, links, aerials.aim_deg(sites, places, links))
            for name in _LOSSES:
                self.device.write(getattr(matrix, name), links[name])
        return matrix, width

    def terminal_losses_db(self, sites: Table, points: Table) -> tuple[Array, Array]:
        """What all paths lose at each site and at each point, beyond the model's loss."""
        return column({**sites, **self._at_sites(sites)}, "site_db"), self._at_receivers(points)["point_db"]

    def _discriminate(self, sites: Table, points: Table, links: Table, aim_deg: Array) -> None:
        assert self._aerial_mhz
        for first in range(0, len(links["site"]), TILE_PAIRS):
            tile = rows_of(links, slice(first, first + TILE_PAIRS))
            turn_deg = (
                aerials.bearing_deg(sites, tile["site"], points, tile["point"]) - aim_deg[tile["point"]]
            )
            extra_db = aerials.discrimination_db(turn_deg, self._aerial_mhz)
            for name in tile.keys() & _LOSSES:
                tile[name] += extra_db

    def _isotropic_links(self, sites: Table, points: Table, only: Container[str]) -> Table:
        """As an aerial would receive them that has its full gain in every direction."""
        step, count, kept = max(1, TILE_PAIRS // len(points["x"])), len(sites["x"]), 0
        require_rows("sites", count)
        if "noise_dbw" not in points:  # so no link is dropped
            require_rows("links", count * len(points["x"]))
        links: Table = {}
        receivers = self._receivers(points)
        for first in range(0, count, step):
            tile = self._tile_links(rows_of(sites, slice(first, first + step)), receivers, first, only)
            before, kept = kept, kept + len(tile["site"])
            # Before the rest is worked out: it will hardly have under half as many links a site.
            require_rows("links", max(kept, kept * count // (2 * (first + step))))
            for name, values in tile.items():  # in place, where joining the tiles would hold them twice
                links.setdefault(name, np.empty(0, values.dtype)).resize(kept, refcheck=False)
                links[name][before:] = values
        return links

    def _receivers(self, points: Table) -> _Receivers:
        device, count = self.device, len(points["x"])
        # A ray through buildings runs between the antennas, even where a path ends on top of the clutter.
        at_aerials = {**points, "height_m": column(points, "height_m", self.scenario.receiver.height_m)}
        blockage_from = self._skyline.towards(padded(at_aerials)) if self._skyline else None
        points = padded({**points, **self._at_receivers(points)})
        if self.scenario.relief:
            points["ground_m"] = self.scenario.relief.heights_m(points["x"], points["y"])
        floor_dbw = column(points, "noise_dbw", -np.inf) - self.scenario.propagation.drop_below_noise_db
        for name in points.keys() & {"protect_dbw", "protect_dbuv_m"}:  # every watt counts against a limit
            floor_dbw[np.isfinite(points[name])] = -np.inf
        floor_dbw[count:] = np.inf
        to_points = device.upload_all(ends(points))
        floor_dbw, point_db = device.upload(floor_dbw), device.upload(points["point_db"])
        return _Receivers(
            to_points, floor_dbw, point_db, self._basic_losses(points, to_points), blockage_from
        )

    def _isotropic_matrix(self, sites: Table, receivers: _Receivers) -> Fading:
        device, correction = self.device, self._correction
        blockage = receivers.blockage_from(sites) if receivers.blockage_from else None
        sites = {**sites, **self._at_sites(sites)}
        from_sites = device.upload_all(ends(sites))
        pairs = from_sites.count * receivers.ends.count
        losses_db = receivers.losses_from(sites, from_sites)
        if blockage:
            device.launch(
                ADD_BLOCKAGE, pairs, from_sites, receivers.ends, blockage, self._blockage_terms, *losses_db
            )
        if self._knots and "measured" in sites:
            knots = device.upload(sites["measured"]), self._knots
            device.launch(ADD_LOCAL_ERRORS, pairs, from_sites, receivers.ends, *knots, *losses_db)
        matrix = Fading(*losses_db, device.empty((pairs,), np.float32), device.empty((pairs,), np.uint8))
        today_dbw = sites["current_dbw"].max(axis=1) if "current_dbw" in sites else -np.inf
        radios = Radios(
            north_deg=device.upload(column(sites, "north_deg")),
            delay_us=device.upload(column(sites, "delay_us")),
            peak_dbw=device.upload(np.maximum(column(sites, "max_dbw"), today_dbw)),
            floor_dbw=receivers.floor_dbw,
            pattern=device.upload(column(sites, "pattern", -1).astype(np.int32)),
            rotation=device.upload(sites.get("rotation", np.zeros((0, 3, 3)))),
            patterns=self._patterns,
            caps=self._caps,
            has_caps=int(self.scenario.pattern_caps is not None),
            gain_db=DIPOLE_GAIN_DBI + self.scenario.gain_dbi,
            site_db=device.upload(column(sites, "site_db") + column(sites, "correction_db")),
            point_db=receivers.point_db,
            slope_db=float(correction.slope_db),
            nearest_m=1000.0 * correction.nearest_km,
            farthest_m=1000.0 * correction.farthest_km,
        )
        device.launch(SHAPE_LINKS, pairs, from_sites, receivers.ends, radios, matrix)
        return matrix

    def _at_receivers(self, points: Table) -> Table:
        """The height at which each point's paths end, and what they lose there beyond the model's loss."""
        scenario, correction, count = self.scenario, self._correction, len(points["x"])
        kind, frequency_mhz = scenario.receiver.surroundings, scenario.propagation.frequency_mhz
        height_m, clutter_m = column(points, "height_m", scenario.receiver.height_m), np.zeros(count)
        if scenario.relief and (kind == "raster" or scenario.has_terminal_clutter):
            clutter_m = scenario.relief.clutter_at(points["x"], points["y"])
        point_db = added_db(correction, point_factors(scenario, points), count)
        if walls_db := scenario.receiver.gain_dbi - scenario.gain_dbi:  # they are in every link's gain
            point_db -= walls_db * scenario.are_outdoors(points)
        if not (frequency_mhz and (kind or scenario.has_terminal_clutter)):
            return {"height_m": height_m, "point_db": point_db}
        if kind is None:
            point_db += street_loss_db(frequency_mhz, height_m, clutter_m)
            return {"height_m": np.maximum(height_m, clutter_m), "point_db": point_db}
        if kind != "raster":
            of_raster_m = clutter_m if scenario.has_terminal_clutter else np.zeros(count)
            clutter_m = np.maximum(CLUTTER_M[kind], of_raster_m)
        point_db += clutter_loss_db(frequency_mhz, height_m, clutter_m)
        return {"height_m": top_m(height_m, clutter_m), "point_db": point_db}

    def _at_sites(self, sites: Table) -> Table:
        """The same for the paths' other ends."""
        relief, frequency_mhz = self.scenario.relief, self.scenario.propagation.frequency_mhz
        if not (self.scenario.has_terminal_clutter and relief and frequency_mhz):
            return {}
        clutter_m = relief.clutter_at(sites["x"], sites["y"])
        site_db = street_loss_db(frequency_mhz, sites["height_m"], clutter_m)
        return {"height_m": np.maximum(sites["height_m"], clutter_m), "site_db": site_db}

    def _tile_links(
        self, sites: Table, receivers: _Receivers, first_site: int, only: Container[str]
    ) -> Table:
        device, site_count = self.device, len(sites["x"])
        matrix, width = self._isotropic_matrix(sites, receivers), receivers.ends.count
        counted = device.empty((site_count,), np.int64)
        device.launch(COUNT_LINKS, site_count, width, matrix, counted)
        counts = device.read(counted)
        shape = (int(counts.sum()),)
        point, links = device.empty(shape, np.int32), Fading(*(device.empty(shape, a.dtype) for a in matrix))
        device.launch(
            GATHER_LINKS, site_count, width, matrix, device.upload(counts.cumsum() - counts), point, links
        )
        columns = {name: array for name, array in links._asdict().items() if name in only}
        table = {name: device.read(array) for name, array in {"point": point, **columns}.items()}
        if matrix.interference_loss_db is matrix.loss_db:
            table.pop("interference_loss_db", None)
        return {
            "site": np.repeat(np.arange(first_site, first_site + site_count, dtype=np.int32), counts),
            **table,
        }
