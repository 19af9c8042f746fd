"""Reads the files of a config's `network:` into a scenario."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from gpuplan.config import Network, Propagation, Receiver, Sites
from gpuplan.core.errors import InputError
from gpuplan.core.findings import doubt
from gpuplan.core.instance import Column, Schema, Table
from gpuplan.formats.projection import true_north_deg
from gpuplan.formats.tables.table import UserTable
from gpuplan.network.antennas import Antennas
from gpuplan.network.areas import doubt_strange_networks
from gpuplan.network.candidates import with_candidates
from gpuplan.network.carriers import doubt_frequencies
from gpuplan.network.correction import corrected, with_correction
from gpuplan.network.people import read_points
from gpuplan.network.places import Places, working_crs
from gpuplan.network.power import diagrams_dbw, power_dbw
from gpuplan.network.protected import model_of, read_protected
from gpuplan.network.ranges import doubt_idle_buildings, doubt_open_ground, doubt_range
from gpuplan.network.relays import with_relays
from gpuplan.network.sampling import Population, sampled
from gpuplan.network.sites import MAST_COLUMNS, SiteTable, masts_of, on_ground
from gpuplan.network.slips import doubt_misplaced, doubt_strays
from gpuplan.propagation.correction.paths import blockage_terms
from gpuplan.propagation.pairs import bounds_of
from gpuplan.propagation.scenario import Scenario

if TYPE_CHECKING:
    from gpuplan.propagation.relief import Relief

Aerials: TypeAlias = Callable[[UserTable], Table]


def read_scenario(network: Network, schema: Schema, aerials: Aerials | None = None) -> Scenario:
    """The network's sites and points, with the columns that `schema` asks for.

    A problem that aims its own antennas reads them by `aerials`, and its links are then those of isotropic
    ones. It lays the correction on its sites itself, once it has them all.
    """
    if network.propagation is None:
        raise InputError("network.propagation: missing; add it, such as {model: hata, frequency_mhz: 600}")
    propagation = with_correction(network.propagation, network)
    if propagation.interference_time_percent and "interference_loss_db" not in schema.links:
        raise InputError(
            "network.propagation.interference_time_percent: this problem has one loss a link; remove it"
        )
    given = SiteTable.open(network.sites, schema.sites, network.crs)
    crs = working_crs(network.crs, given.places)
    reader = _TransmitterReader(network, propagation, schema.sites, crs)
    points = read_points(network, schema.points, given, crs)
    sites = reader.read(given, aerials) if aerials else reader.read_with_relays(given)
    if network.candidates and aerials:
        sites = with_candidates(sites, given.places, network, crs, reader.least_mast_m)
    foreign = reader.read_foreign(network.foreign, sites, given.places) if network.foreign else None
    if "noise_dbw" not in points and network.receiver.noise_dbw is not None:
        points["noise_dbw"] = np.full(len(points["x"]), network.receiver.noise_dbw)
    if "noise_dbw" not in points and "noise_dbw" in schema.points and schema.points["noise_dbw"].required:
        raise InputError("network.receiver.noise_dbw: missing; add it, or give the points a noise_dbw column")
    doubt_strange_networks(sites, points)
    if network.receiver.discrimination != "none" and np.isfinite(points.get("protect_dbuv_m", np.inf)).any():
        raise InputError(
            "network.points: a limit on the field takes no aerial, and these have one that discriminates; "
            "list the points with protect_dbuv_m under network.protected"
        )
    population = Population(network, schema.points, given, crs, points)
    scenario = Scenario(
        sites, points, network.receiver, propagation, crs, foreign, draw_places=population.draw
    )
    scenario = reader.with_patterns(scenario)
    doubt_range(scenario, reader.raised_masts)
    doubt_open_ground(network)
    doubt_idle_buildings(network)
    protected = _protected(network, schema, given, crs) if network.protected else None
    scenario, protected = _over_terrain(network, given.places, scenario, protected)
    scenario = _in_town(network, given.places, scenario, tell_indoors="indoor" in schema.points)
    scenario = replace(scenario if aerials else corrected(scenario), protected=protected)
    return sampled(scenario, network)


def _over_terrain(
    network: Network, given: Places, scenario: Scenario, protected: Scenario | None
) -> tuple[Scenario, Scenario | None]:
    over_terrain = [one for one in (scenario, protected) if one and one.propagation.loss_model.takes_terrain]
    model, correction = network.loss_model, scenario.propagation.correction
    has_rays = network.buildings and (model.takes_buildings or (correction and blockage_terms(correction)))
    if network.ground and not (model.takes_terrain or has_rays):
        doubt(f"{scenario.propagation.model} takes no account of terrain; p1812 does")
    if not (network.ground and over_terrain):
        return scenario, protected
    places = [table for one in over_terrain for table in (one.sites, one.points, one.foreign) if table]
    relief = relief_under(network, scenario.crs, given, *places)
    if protected and network.protected:
        is_open = network.protected.clutter == "none"
        protected = _upon(replace(relief, clutter_m=None) if is_open else relief, protected)
    return _upon(relief, scenario), protected


def _in_town(network: Network, given: Places, scenario: Scenario, tell_indoors: bool) -> Scenario:
    """With any buildings and land cover."""
    files, crs = network.terrain, scenario.crs
    if not (files and (files.buildings or files.landcover)):
        return scenario
    from gpuplan.network.terrain.town import doubt_buried_masts, read_landcover, read_roofs
    from gpuplan.propagation.buildings import Buildings

    places = [table for table in (scenario.sites, scenario.points, scenario.foreign) if table]
    if files.landcover:
        scenario = replace(scenario, landcover=read_landcover(files.landcover, bounds_of(*places), crs))
    if not files.buildings:
        return scenario
    roofs = read_roofs(files.buildings, bounds_of(*places), network.crs, crs)
    doubt_buried_masts(scenario.sites, roofs)
    ground = scenario.relief or (relief_under(network, crs, given, *places) if files.files else None)
    return replace(scenario, buildings=Buildings(roofs, ground, tell_indoors and files.buildings.indoors))


def _upon(relief: "Relief", scenario: Scenario) -> Scenario:
    model = scenario.propagation.loss_model
    if not (model.takes_terrain and model.mast_m):
        return scenario
    least_m = model.mast_m[0]
    foreign = scenario.foreign and on_ground(relief, scenario.foreign, least_m)
    return replace(scenario, sites=on_ground(relief, scenario.sites, least_m), foreign=foreign, relief=relief)


def _protected(network: Network, schema: Schema, given: SiteTable, crs: str | None) -> Scenario:
    """The same sites under the protected points' own model, towards isotropic aerials."""
    assert network.protected
    propagation = with_correction(model_of(network), network)
    reader = _TransmitterReader(network, propagation, schema.sites, crs)
    points = read_protected(network.protected, given.places, network.crs, crs)
    sites, receiver = reader.read_with_relays(given), Receiver(height_m=network.protected.height_m)
    scenario = reader.with_patterns(Scenario(sites, points, receiver, propagation, crs))
    if "protect_dbuv_m" in points and scenario.field_offset_db is None:
        raise InputError("network.protected: a limit on the field needs propagation.frequency_mhz; add it")
    doubt_range(scenario, reader.raised_masts)
    return corrected(scenario)


class _TransmitterReader:
    def __init__(
        self, network: Network, propagation: Propagation, columns: Mapping[str, Column], crs: str | None
    ) -> None:
        self._network, self._columns, self._crs = network, columns, crs
        self._model, self._frequency_mhz = propagation.loss_model, propagation.frequency_mhz
        self._antennas = Antennas(propagation.frequency_mhz)
        self.least_mast_m = self._model.mast_m[0] if self._model.mast_m else 0
        self.raised_masts = 0

    def read(self, given: SiteTable, aerials: Aerials | None = None) -> Table:
        table, others = given.table, dict(self._columns)
        erp = others.pop("max_dbw", Column(required=False))
        sites = {"max_dbw": power_dbw(table, erp.required), **given.read(others, self._crs)}
        if self._crs:
            sites["north_deg"] = true_north_deg(sites["x"], sites["y"], self._crs)
        sites |= {} if aerials else diagrams_dbw(table, sites)
        if table.has("delay_us"):
            sites["delay_us"] = table.numbers("delay_us", blank=0.0)
        sites |= aerials(table) if aerials else self._antennas.read(table, sites.get("north_deg", 0.0))
        uses_height = self._model.uses_heights or "pattern" in sites
        if (uses_height and table.has("height_m")) or self._model.mast_m or self._network.buildings:
            masts = masts_of(table)
            sites |= {"mast_m": masts["height_m"]} if self._network.buildings else {}
            self.raised_masts += int((masts["height_m"] < self.least_mast_m).sum())
            sites |= masts if self._model.takes_terrain and self._network.ground else {}
            sites["height_m"] = np.maximum(masts["height_m"], self.least_mast_m)
        if "frequency_mhz" not in sites:
            doubt_frequencies(table, self._frequency_mhz, is_one_channel="network" in self._columns)
        if not aerials and "pattern" not in sites:
            reason = "only an antenna file gives a site a pattern; name their column as antenna"
            table.doubt_ignored(
                [*table.hinted("beamwidth_deg"), *table.hinted("vertical_beamwidth_deg")], reason
            )
        table.finish(*MAST_COLUMNS)
        return sites

    def read_with_relays(self, given: SiteTable) -> Table:
        """Those of `network.candidates` follow the sites."""
        sites, options = self.read(given), self._network.candidates
        if not options:
            return sites
        if options.like is not None:
            raise InputError("network.candidates.like: a relay has its own power; remove that key")
        relays = SiteTable.open(options, self._columns, self._network.crs)
        doubt_misplaced(relays.places, given.places)
        has_cost = relays.table.has("cost") and not relays.table.has("build_cost")
        cost = (
            {"build_cost": relays.table.numbers("cost", self._columns["build_cost"], -np.inf)}
            if has_cost
            else {}
        )
        return with_relays(sites, self.read(relays) | cost, has_ids=relays.table.has("id"))

    def with_patterns(self, scenario: Scenario) -> Scenario:
        """Those of all sites that it has read."""
        caps = self._antennas.caps() if self._network.pattern_cuts == "capped" else None
        return replace(scenario, patterns=self._antennas.samples(), pattern_caps=caps)

    def read_foreign(self, options: Sites, own: Table, own_places: Places) -> Table:
        given = SiteTable.open(options, self._columns, self._network.crs)
        doubt_strays(given.places, given.ids, "site")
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
    from gpuplan.network.terrain.reading import read_terrain

    assert network.terrain is not None
    centre = float(tables[0]["x"].mean()), float(tables[0]["y"].mean())
    return read_terrain(network.terrain, crs, bounds_of(*tables), centre, given)
