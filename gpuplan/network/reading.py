"""Reads the files of a config's `network:` into a scenario."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gpuplan.config import Network, Propagation, Sites
from gpuplan.errors import InputError
from gpuplan.findings import doubt
from gpuplan.formats.projection import true_north_deg
from gpuplan.instance import Column, Schema, Table
from gpuplan.network.antennas import Antennas
from gpuplan.network.people import read_points
from gpuplan.network.places import Places, working_crs
from gpuplan.network.ranges import RANGES, doubt_range
from gpuplan.network.sites import (
    MAST_COLUMNS,
    SiteTable,
    diagrams_dbw,
    has_masts,
    masts_of,
    on_ground,
    power_dbw,
)
from gpuplan.network.slips import doubt_misplaced
from gpuplan.propagation.pairs import bounds_of
from gpuplan.propagation.scenario import Scenario

if TYPE_CHECKING:
    from gpuplan.network.terrain.relief import Relief


def read_scenario(network: Network, schema: Schema) -> Scenario:
    """The network's sites and points, with the columns that `schema` asks for."""
    propagation = network.propagation
    if propagation is None:
        raise InputError("network.propagation: missing; add it, such as {model: hata, frequency_mhz: 600}")
    if propagation.interference_time_percent and "interference_loss_db" not in schema.links:
        raise InputError(
            "network.propagation.interference_time_percent: this problem has one loss a link; remove it"
        )
    given = SiteTable.open(network.sites, schema.sites, network.crs)
    crs = working_crs(network.crs, given.places)
    reader = _TransmitterReader(network, propagation, schema.sites, crs)
    points = read_points(network, schema.points, given, crs)
    sites = reader.read(given)
    foreign = reader.read_foreign(network.foreign, sites, given.places) if network.foreign else None
    if "noise_dbw" not in points and network.receiver.noise_dbw is not None:
        points["noise_dbw"] = np.full(len(points["x"]), network.receiver.noise_dbw)
    if "noise_dbw" not in points and "noise_dbw" in schema.points and schema.points["noise_dbw"].required:
        raise InputError("network.receiver.noise_dbw: missing; add it, or give the points a noise_dbw column")
    scenario = Scenario(sites, points, network.receiver, propagation, crs, foreign, reader.antennas.samples())
    doubt_range(scenario, reader.raised_masts)
    if network.terrain and propagation.model != "p1812":
        doubt(f"{propagation.model} takes no account of terrain; p1812 does")
    if propagation.model != "p1812":
        return scenario
    relief = relief_under(network, crs, given.places, sites, points, foreign or sites)
    foreign = foreign and on_ground(relief, foreign, reader.least_mast_m)
    return replace(
        scenario, sites=on_ground(relief, sites, reader.least_mast_m), foreign=foreign, relief=relief
    )


class _TransmitterReader:
    def __init__(
        self, network: Network, propagation: Propagation, columns: Mapping[str, Column], crs: str | None
    ) -> None:
        self._network, self._model, self._columns, self._crs = network, propagation.model, columns, crs
        self.antennas = Antennas(propagation.frequency_mhz)
        self.least_mast_m = RANGES[self._model].mast_m[0] if self._model in RANGES else 0
        self.raised_masts = 0

    def read(self, given: SiteTable) -> Table:
        table, others = given.table, dict(self._columns)
        erp = others.pop("max_dbw", Column(required=False))
        sites = {"max_dbw": power_dbw(table, erp), **given.read(others, self._crs)}
        if self._crs:
            sites["north_deg"] = true_north_deg(sites["x"], sites["y"], self._crs)
        sites |= diagrams_dbw(table, sites)
        if table.has("delay_us"):
            sites["delay_us"] = table.numbers("delay_us", blank=0.0)
        sites |= self.antennas.read(table, sites.get("north_deg", 0.0))
        uses_height = self._model != "power-law" or "pattern" in sites
        if (uses_height and has_masts(table)) or self._model in RANGES:
            masts = masts_of(table)
            self.raised_masts += int((masts["height_m"] < self.least_mast_m).sum())
            sites |= masts if self._model == "p1812" else {}
            sites["height_m"] = np.maximum(masts["height_m"], self.least_mast_m)
        table.finish(*MAST_COLUMNS)
        return sites

    def read_foreign(self, options: Sites, own: Table, own_places: Places) -> Table:
        given = SiteTable.open(options, self._columns, self._network.crs)
        doubt_misplaced(given.places, own_places)
        foreign = self.read(given)
        ours = set(zip(own["id"], own["x"], own["y"], strict=True))
        for row, site in enumerate(zip(foreign["id"], foreign["x"], foreign["y"], strict=True)):
            if site in ours and given.table.has("id"):
                given.table.refuse(
                    f"site {site[0]} is both ours and foreign; tell them apart with where", row
                )
        return foreign


def relief_under(network: Network, crs: str | None, given: Places, *tables: Table) -> "Relief":
    """The terrain under all tables. The first holds the sites, which their file has as `given`."""
    from gpuplan.network.terrain.relief import read_terrain

    assert network.terrain is not None
    centre = float(tables[0]["x"].mean()), float(tables[0]["y"].mean())
    return read_terrain(network.terrain, crs, bounds_of(*tables), centre, given)
