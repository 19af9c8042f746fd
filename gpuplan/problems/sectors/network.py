"""A network's table of sectors, or of masts with several each, and their antenna files."""

from dataclasses import dataclass, replace

import numpy as np

from gpuplan.config import Network, parse
from gpuplan.core.errors import InputError
from gpuplan.core.findings import counted, doubt
from gpuplan.core.instance import Array, Column, Instance, Table
from gpuplan.core.limits import require_rows
from gpuplan.formats.antennas.catalogue import Antenna
from gpuplan.formats.tables.table import UserTable
from gpuplan.network.antennas import ALL_ROUND, ElectricalTilts, antennas_of, azimuth_deg_of, tilt_deg_of
from gpuplan.network.carriers import channels_of
from gpuplan.network.correction import corrected, correction_of
from gpuplan.network.layers import Layers, require_terrain_under_sites
from gpuplan.network.reading import read_scenario
from gpuplan.network.sight import count_within
from gpuplan.network.sites import masts_of
from gpuplan.problems.problem import Given
from gpuplan.problems.sectors.bands import doubt_bands, read_cells, with_antennas, with_thermal_noise
from gpuplan.problems.sectors.paths import cover, instance_of
from gpuplan.problems.sectors.patterns import with_depths
from gpuplan.problems.sectors.rules import (
    DEFAULTS,
    ERP,
    ERP_OR_OFF,
    HORIZONTAL,
    OMNI_DEG,
    SCHEMA,
    VERTICAL,
    Rules,
)
from gpuplan.problems.source import Modelled
from gpuplan.propagation.pairs import rows_of
from gpuplan.propagation.propagator import Propagator
from gpuplan.propagation.scenario import Scenario

_SECTORS = Column(np.int32, 1, 12)
_NOTABLE_DEG = 1
_ANY_RANGE_M = 1e9
_OF_A_RECEIVER = {
    "height_m": Column(least=0.5, most=3000, required=False),
    "indoor": Column(np.bool_, 0, 1, required=False),
}
_AS_READ = replace(SCHEMA, sites={"max_dbw": ERP}, points={**SCHEMA.points, **_OF_A_RECEIVER})
_ONLY_REPORTED = ("area", "bandwidth_mhz", "subcarrier_khz", "demand_mbps", "mbps_a_person", "idle_kw")
"""Unless the rules count traffic or energy."""


@dataclass(frozen=True)
class _Sectors(Modelled):
    only_reported: tuple[str, ...] = ()

    def propagated(self, propagator: Propagator) -> Instance:
        return instance_of(propagator)

    def has_digest(self, stored: str) -> bool:
        """Some columns have no bearing on a plan, and older results were made without them."""
        scenario = self.scenario
        sites, points = (
            {name: values for name, values in table.items() if name not in self.only_reported}
            for table in (scenario.sites, scenario.points)
        )
        receiver = scenario.receiver
        if not (receiver.wall_db or receiver.building):
            points.pop("indoor", None)
        if np.all(points.get("height_m") == receiver.height_m):
            del points["height_m"]
        return stored in (self.digest(), source_of(replace(scenario, sites=sites, points=points)).digest())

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


def network_rules(network: Network) -> tuple[str, ...]:
    """A correction may turn the formula's pattern into a listed one."""
    is_listed = (correction := correction_of(network)) and correction.reshapes_patterns
    return ("range_m", "pattern_floor_db", "vertical_floor_db") if is_listed else ("range_m",)


def read_network(network: Network, given: Given) -> Modelled:
    """Its sites are the sectors. `today_dbw` stands for `current_dbw`, which would be taken for a diagram."""
    network, least_mhz = with_thermal_noise(network)
    rules = parse(Rules, given, "rules")
    scenario = read_scenario(
        network, _AS_READ, lambda table: _aerials(table, network) | _choices(table, rules)
    )
    sites = with_antennas(_a_row_a_sector(scenario.sites))
    if least_mhz and (scenario.points["noise_dbw"] == network.receiver.noise_dbw).any():
        sites["extra_noise_db"] = 10 * np.log10(sites["bandwidth_mhz"] / least_mhz)
    _check_points(network, scenario.people or scenario.points, sites)
    doubt_bands(scenario)
    if (correction := scenario.propagation.correction) and correction.reshapes_patterns:
        sites = with_depths(sites, rules, correction)
    scenario = replace(scenario, sites=sites, rules={"range_m": rules.range_m} if rules.range_m else {})
    scenario = corrected(scenario)
    return _Sectors(scenario, SCHEMA, cover, () if rules.has_traffic or rules.counts_kw else _ONLY_REPORTED)


def _check_points(network: Network, points: Table, sites: Table) -> None:
    if np.any(points.get("indoor")) and not (network.receiver.wall_db or network.receiver.building):
        doubt("some points are indoor, and lose nothing; give network.receiver.wall_db or building")
    if "demand_mbps" not in points:
        return
    if "bandwidth_mhz" not in sites:
        doubt("the points have a demand_mbps, which counts only if the cells have a bandwidth_mhz")
    if network.mean_over and (lost_mbps := points["demand_mbps"][points["weight"] == 0].sum()):
        raise InputError(
            f"network.points: {lost_mbps:g} Mbit/s are asked at points of weight 0, which sample and "
            "other_models leave out; give those points a weight"
        )


def _aerials(table: UserTable, network: Network) -> Table:
    found = {"mast_m": masts_of(table)["height_m"]}
    found["sectors"] = table.numbers("sectors", _SECTORS, 1) if table.has("sectors") else np.ones(len(table))
    if table.has("current_dbw"):
        found["today_dbw"] = table.numbers("current_dbw", ERP_OR_OFF, np.nan)
    for name in filter(table.has, ("beamwidth_deg", "vertical_beamwidth_deg", "fixed")):
        words = {ALL_ROUND: OMNI_DEG} if name == "beamwidth_deg" else {}
        found[name] = table.numbers(name, SCHEMA.sites[name], DEFAULTS[name], words)
    found |= read_cells(table, network)
    has_channels = network.bands == "own" or table.has("channel")
    if (
        has_channels
        and (channel := channels_of(table, SCHEMA.sites["channel"], found.get("frequency_mhz"))) is not None
    ):
        found["channel"] = channel
    found |= _azimuths(table, found.get("beamwidth_deg"))
    mechanical_deg, electrical, whole_deg = _given_tilts(table)
    frequency_mhz = network.propagation.frequency_mhz if network.propagation else None
    rest_deg = np.where(np.isnan(electrical.whole_deg), whole_deg - mechanical_deg, electrical.whole_deg)
    antennas = antennas_of(table, found.get("frequency_mhz", frequency_mhz), rest_deg)
    own_deg = np.array([one.pattern.beam_tilt_deg if one else np.nan for one in antennas])
    found |= _tilts(table, mechanical_deg, _electrical_deg(table, electrical, own_deg), whole_deg, own_deg)
    cure = "name a cell's own limits as min_electrical_tilt_deg and max_electrical_tilt_deg"
    table.doubt_ignored(table.hinted("tilt_limit"), cure)
    return found | (_patterns(antennas, network) if any(antennas) else {})


def _choices(table: UserTable, rules: Rules) -> Table:
    """Sheets use these headings for other things too, so a column is refused only if a rule needs it."""
    builds, found = rules.most_new_sites is not None or rules.budget is not None, {}
    for name, blank, is_needed, otherwise in (
        ("candidate", 0, builds, "every row sends today"),
        ("remote_tilt", 1, rules.climb_cost > 0, "every tilt is remote"),
        ("idle_kw", None, rules.counts_kw, "no kW are counted"),
    ):
        try:
            if table.has(name):
                found[name] = table.numbers(name, SCHEMA.sites[name], blank)
        except InputError as error:
            if is_needed:
                raise
            doubt(f"{error}. Until then, {name} is not read, and {otherwise}")
    if not np.any(found.get("candidate")):
        return {name: values for name, values in found.items() if name != "candidate"}
    if not builds:
        marked = counted(int(found["candidate"].sum()), "row")
        table.doubt(
            f"the column candidate keeps {marked} off today; rules.most_new_sites or ignore settles it"
        )
    return found | {
        name: table.values(name, SCHEMA.sites[name], 0) for name in filter(table.has, ("variant", "cost"))
    }


def _azimuths(table: UserTable, beamwidth_deg: Array | None) -> Table:
    """With the beamwidths, if a word in place of an azimuth has changed any."""
    is_omni = np.zeros(len(table), bool) if beamwidth_deg is None else beamwidth_deg == OMNI_DEG
    is_optional = table.has("sectors") or is_omni.all()
    azimuth_deg = azimuth_deg_of(table, is_needed=True)
    if not is_optional:
        table.required("azimuth_deg")
    for row in np.flatnonzero(np.isnan(azimuth_deg) & ~is_omni & (not is_optional))[:1].tolist():
        table.refuse(
            "azimuth_deg is blank; fill it in, or write omni for an antenna that sends all round", row
        )
    found = {"azimuth_deg": np.nan_to_num(azimuth_deg, posinf=0)}
    if (is_called_omni := np.isinf(azimuth_deg)).any():
        usual_deg = DEFAULTS["beamwidth_deg"] if beamwidth_deg is None else beamwidth_deg
        found["beamwidth_deg"] = np.where(is_called_omni, OMNI_DEG, usual_deg)
    return found


def _given_tilts(table: UserTable) -> tuple[Array, ElectricalTilts, Array]:
    """The mechanical, the electrical and the whole tilt, NaN where the table has none."""
    # Beside a whole tilt that the user has named, a guessed part could contradict it unseen.
    may_guess = not table.has("tilt_deg") or table.is_guessed("tilt_deg")
    mechanical, electrical = (
        tilt_deg_of(table, "mechanical_tilt_deg", may_guess),
        ElectricalTilts.of(table, may_guess),
    )
    # Beside one part, a mere "Tilt" may be the other.
    is_whole = np.isnan([mechanical, *electrical]).all() or "total" in table.heading("tilt_deg").lower()
    return mechanical, electrical, tilt_deg_of(table, "tilt_deg", may_guess=bool(is_whole))


def _tilts(table: UserTable, mechanical: Array, electrical: Array, whole: Array, own_deg: Array) -> Table:
    """`own_deg` is the electrical tilt in each sector's antenna file, NaN without one."""
    has_mechanical, has_electrical = (not np.isnan(part).all() for part in (mechanical, electrical))
    mechanical = np.where(np.isnan(mechanical), np.nan_to_num(whole - electrical), mechanical)
    for row in np.flatnonzero(np.abs(whole - electrical - mechanical) > 0.01)[:1].tolist():
        table.refuse(
            "tilt_deg is not the sum of mechanical_tilt_deg and electrical_tilt_deg; give any two", row
        )
    is_replaced = ~np.isnan(whole) & (np.abs(own_deg) >= _NOTABLE_DEG)
    for row in np.flatnonzero(is_replaced & (not (has_mechanical or has_electrical)))[:1].tolist():
        table.doubt(
            f"tilt_deg is taken as the whole tilt, in place of the {own_deg[row]:g} degrees in the "
            "antenna file; if it comes on top of those, name it as mechanical_tilt_deg",
            row,
        )
    electrical = np.where(np.isnan(electrical), own_deg, electrical)
    if table.has("mechanical_tilt_deg") and not has_electrical:
        electrical = np.nan_to_num(electrical)
    whole = np.where(np.isnan(whole), mechanical + electrical, whole)
    cure = "name it as mechanical_tilt_deg or electrical_tilt_deg, or as tilt_deg if it is their sum"
    table.doubt_ignored(table.hinted("tilt_deg"), cure)
    for row in np.flatnonzero(np.isnan(whole))[:1].tolist():
        table.refuse(
            "there is no tilt; give tilt_deg, or its electrical and mechanical parts, or a default", row
        )
    return {"tilt_deg": whole, "mechanical_tilt_deg": mechanical}


def _electrical_deg(table: UserTable, given: ElectricalTilts, own_deg: Array) -> Array:
    """NaN where the table says nothing."""
    for row in np.flatnonzero((given.whole_deg == 0) & (own_deg >= _NOTABLE_DEG))[:1].tolist():
        table.doubt(
            f"an electrical_tilt_deg of 0 takes the place of the {own_deg[row]:g} degrees in the antenna "
            "file; if it comes on top of those, name it as added_tilt_deg",
            row,
        )
    base_deg = np.where(np.isnan(given.whole_deg), np.nan_to_num(own_deg), given.whole_deg)
    return np.where(np.isnan(given.added_deg), given.whole_deg, base_deg + given.added_deg)


def _patterns(antennas: list[Antenna | None], network: Network) -> Table:
    """The columns of the sectors' patterns, each with its beam level."""
    known = {one and one.label: one for one in antennas}
    horizontal_db = np.zeros((len(known), HORIZONTAL), np.float32)
    vertical_db, cap_db = np.zeros((2, len(known), VERTICAL), np.float32)
    for at, antenna in enumerate(known.values()):
        if antenna:
            elevation_deg = -np.arange(-90, 91) - antenna.pattern.beam_tilt_deg
            horizontal_db[at] = antenna.pattern.horizontal_db(np.arange(HORIZONTAL))
            vertical_db[at] = antenna.pattern.vertical_db(elevation_deg)
            cap_db[at] = antenna.pattern.cap_db(elevation_deg)
    names = np.array([one.name if one else "" for one in known.values()])
    columns = {"antenna": names, "horizontal_db": horizontal_db, "vertical_db": vertical_db}
    if network.pattern_cuts == "capped":
        columns["cap_db"] = cap_db
    number = {label: at for at, label in enumerate(known)}
    return rows_of(columns, np.array([number[one and one.label] for one in antennas]))


def _a_row_a_sector(rows: Table) -> Table:
    """The sectors of one row are evenly spaced, clockwise from its azimuth."""
    counts = rows["sectors"].astype(int)
    require_rows("sites", int(counts.sum()))
    row = np.arange(len(counts)).repeat(counts)
    sectors, number = rows_of(rows, row), np.arange(len(row)) - np.searchsorted(row, row)
    sectors["azimuth_deg"] = (sectors["azimuth_deg"] + 360 * number / sectors.pop("sectors")) % 360
    suffix = np.where(counts[row] > 1, [f"/{n + 1}" for n in number], "")
    sectors["id"] = np.strings.add(sectors["id"], suffix)
    if "antenna_id" in sectors:
        antenna = sectors["antenna_id"]
        sectors["antenna_id"] = np.where(antenna == "", "", np.strings.add(antenna, suffix))
    if "today_dbw" in sectors:
        sectors["today_dbw"] = np.where(
            np.isnan(sectors["today_dbw"]), sectors["max_dbw"], sectors["today_dbw"]
        )
    return sectors
