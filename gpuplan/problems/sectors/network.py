"""A network's table of sectors, or of masts with several each, and their antenna files."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gpuplan.config import Network, parse
from gpuplan.core.instance import Array, Column, Instance, Table
from gpuplan.core.limits import require_rows
from gpuplan.formats.antennas import read_pattern
from gpuplan.formats.tables.table import UserTable
from gpuplan.network.antennas import angle_deg_of
from gpuplan.network.layers import Layers, require_terrain_under_sites
from gpuplan.network.reading import read_scenario
from gpuplan.network.sight import count_within
from gpuplan.network.sites import masts_of
from gpuplan.problems.problem import Given
from gpuplan.problems.sectors.paths import cover, instance_of
from gpuplan.problems.sectors.rules import AZIMUTH, DEFAULTS, ERP, HORIZONTAL, SCHEMA, TILT, VERTICAL, Rules
from gpuplan.problems.source import Modelled
from gpuplan.propagation.pairs import rows_of
from gpuplan.propagation.propagator import Propagator
from gpuplan.propagation.scenario import Scenario

_SECTORS = Column(np.int32, 1, 12)
_PARTS = ("mechanical_tilt_deg", "electrical_tilt_deg")
_NOTABLE_DEG = 1
_ANY_RANGE_M = 1e9


class _Sectors(Modelled):
    def propagated(self, propagator: Propagator) -> Instance:
        return instance_of(propagator)

    def layers(self) -> Layers:
        scenario = self.scenario
        (links,) = count_within(
            scenario.sites, scenario.points, [scenario.rules.get("range_m", _ANY_RANGE_M)]
        )
        layers = Layers(
            scenario.sites, scenario.points, scenario.crs, links, scenario.relief, scenario.foreign
        )
        require_terrain_under_sites(layers)
        return layers


def source_of(scenario: Scenario) -> Modelled:
    return _Sectors(scenario, SCHEMA, cover)


def read_network(network: Network, given: Given) -> Modelled:
    """Its sites are the sectors. `today_dbw` stands for `current_dbw`, which would be taken for a diagram."""
    scenario = read_scenario(
        network, replace(SCHEMA, sites={"max_dbw": ERP}), lambda table: _aerials(table, network)
    )
    range_m = parse(Rules, given, "rules").range_m
    rules = {"range_m": range_m} if range_m else {}
    return source_of(replace(scenario, sites=_a_row_a_sector(scenario.sites), rules=rules))


def _aerials(table: UserTable, network: Network) -> Table:
    found = {"mast_m": masts_of(table)["height_m"]}
    found["sectors"] = table.numbers("sectors", _SECTORS, 1) if table.has("sectors") else np.ones(len(table))
    if table.has("current_dbw"):
        found["today_dbw"] = table.numbers("current_dbw", ERP, np.nan)
    for name in [name for name in DEFAULTS if name not in _PARTS and table.has(name)]:
        found[name] = table.numbers(name, SCHEMA.sites[name], DEFAULTS[name])
    if table.has("azimuth_deg"):
        found["azimuth_deg"] = table.numbers("azimuth_deg", AZIMUTH, 0.0 if table.has("sectors") else None)
    else:
        found["azimuth_deg"] = angle_deg_of(table, "azimuth_deg", matters=True)
        if not (table.has("sectors") or found["azimuth_deg"].any()):
            table.required("azimuth_deg")
    paths = table.paths("antenna") if table.has("antenna") else []
    listed, own_deg = _patterns(paths, network) if any(paths) else ({}, np.full(len(table), np.nan))
    return {**found, **listed, **_tilts(table, own_deg)}


def _tilts(table: UserTable, own_deg: Array) -> Table:
    """`own_deg` is the electrical tilt in each sector's antenna file, NaN without one."""
    mechanical, electrical, whole = (
        table.numbers(name, TILT, np.nan) if table.has(name) else np.full(len(table), np.nan)
        for name in (*_PARTS, "tilt_deg")
    )
    mechanical = np.where(np.isnan(mechanical), np.nan_to_num(whole - electrical), mechanical)
    for row in np.flatnonzero(np.abs(whole - electrical - mechanical) > 0.01)[:1].tolist():
        table.refuse(
            "tilt_deg is not the sum of mechanical_tilt_deg and electrical_tilt_deg; give any two", row
        )
    if not any(map(table.has, _PARTS)) and len(
        tilted := np.flatnonzero(~np.isnan(whole) & (np.abs(own_deg) >= _NOTABLE_DEG))
    ):
        table.doubt(
            f"tilt_deg is taken as the whole tilt, in place of the {own_deg[tilted[0]]:g} degrees in the "
            "antenna file; if it comes on top of those, name it as mechanical_tilt_deg",
            tilted[0],
        )
    electrical = np.where(np.isnan(electrical), own_deg, electrical)
    if table.has(_PARTS[0]) and not table.has(_PARTS[1]):
        electrical = np.nan_to_num(electrical)
    whole = np.where(np.isnan(whole), mechanical + electrical, whole)
    for row in np.flatnonzero(np.isnan(whole))[:1].tolist():
        table.refuse(
            "there is no tilt; give tilt_deg, or its electrical and mechanical parts, or a default", row
        )
    for at in [at for at in table.unused() if "tilt" in table.header.keys[at]]:
        table.doubt(
            f"the column {table.header.names[at]!r} is ignored; "
            f"name it as {' or '.join(_PARTS)} under columns"
        )
    return {"tilt_deg": whole, "mechanical_tilt_deg": mechanical}


def _patterns(paths: list[Path | None], network: Network) -> tuple[Table, Array]:
    """The columns of the sectors' patterns, each with its beam level; and the tilts that that took out."""
    known = {path: at for at, path in enumerate(dict.fromkeys(paths))}
    frequency_mhz = network.propagation.frequency_mhz if network.propagation else None
    horizontal_db = np.zeros((len(known), HORIZONTAL), np.float32)
    vertical_db, cap_db = np.zeros((2, len(known), VERTICAL), np.float32)
    own_deg, below_deg = np.full(len(known), np.nan), np.arange(-90, 91)
    for path, at in known.items():
        if path:
            pattern = read_pattern(path, frequency_mhz)
            elevation_deg, down_db = pattern.vertical.T
            own_deg[at] = -np.median(elevation_deg[down_db == down_db.min()])
            horizontal_db[at] = pattern.horizontal_db(np.arange(HORIZONTAL))
            vertical_db[at] = pattern.vertical_db(-below_deg - own_deg[at])
            cap_db[at] = pattern.cap_db(-below_deg - own_deg[at])
    names = np.array([path.name if path else "" for path in known])
    columns = {"antenna": names, "horizontal_db": horizontal_db, "vertical_db": vertical_db}
    if network.pattern_cuts == "capped":
        columns["cap_db"] = cap_db
    kind = np.array([known[path] for path in paths])
    return rows_of(columns, kind), own_deg[kind]


def _a_row_a_sector(rows: Table) -> Table:
    """The sectors of one row are evenly spaced, clockwise from its azimuth."""
    counts = rows["sectors"].astype(int)
    require_rows("sites", int(counts.sum()))
    row = np.arange(len(counts)).repeat(counts)
    sectors, number = rows_of(rows, row), np.arange(len(row)) - np.searchsorted(row, row)
    sectors["azimuth_deg"] = (sectors["azimuth_deg"] + 360 * number / sectors.pop("sectors")) % 360
    sectors["id"] = np.where(
        counts[row] > 1, np.strings.add(sectors["id"], [f"/{n + 1}" for n in number]), sectors["id"]
    )
    if "today_dbw" in sectors:
        sectors["today_dbw"] = np.where(
            np.isnan(sectors["today_dbw"]), sectors["max_dbw"], sectors["today_dbw"]
        )
    return sectors
