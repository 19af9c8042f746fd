"""What today's network sends to measured places, by the same code that works out its links."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.config import parse
from gpuplan.core.errors import InputError
from gpuplan.core.instance import DIRECTIONS, Array, Table
from gpuplan.network.measurements import FIELD, POWER
from gpuplan.problems.problem import Given
from gpuplan.problems.sectors.bands import on_band
from gpuplan.problems.sectors.cells import subcarriers
from gpuplan.problems.sectors.patterns import Cuts, cuts_towards, with_defaults
from gpuplan.problems.sectors.rules import Rules
from gpuplan.propagation.blockage import Skyline
from gpuplan.propagation.correction.ends import masts_m
from gpuplan.propagation.fading import (
    EFFECTIVE_EARTH_M,
    HORIZONTAL_SAMPLES,
    PATTERN_SAMPLES,
    SAMPLES_PER_DEGREE,
    VERTICAL_SAMPLES,
)
from gpuplan.propagation.pairs import bounds_of, column, padded, rows_of
from gpuplan.propagation.propagator import Propagator
from gpuplan.propagation.scenario import Scenario

_OF_A_PLACE = ("x", "y", "height_m", "indoor")


class Transmitters(ABC):
    """A scenario's sites as they send today. `paths` are tables with a `site` and a place in each row."""

    def __init__(self, scenario: Scenario, device: Device) -> None:
        receiver = scenario.receiver.model_copy(update={"discrimination": "none"})  # it points at the site
        self.scenario, self._device = replace(scenario, receiver=receiver), device

    @property
    @abstractmethod
    def peak_dbw(self) -> Array:
        """[sites]"""

    @abstractmethod
    def cuts(self, aimed: Table) -> Cuts:
        """Of the antennas' patterns, towards rows with a `site`, a `bearing_deg` and a `depression_deg`."""

    @abstractmethod
    def diagram_db(self, aimed: Table) -> Array:
        """What a diagram takes off the peak, on top of the pattern."""

    @abstractmethod
    def _beyond_links_db(self, aimed: Table) -> Array:
        """All that is taken off the peak, and that a link's loss does not hold."""

    def cover(self, paths: Table) -> None:
        self.scenario = self.scenario.covering(bounds_of(paths))

    def levels(self, paths: Table, level: str) -> Array:
        """As a field strength, a power or an RSRP."""
        site, loss_db = paths["site"], np.empty(len(paths["site"]))
        offset_db, mhz = np.zeros(len(site)), column(self.scenario.sites, "frequency_mhz")
        for band_mhz, of_band in groups(mhz[site]):
            scenario = on_band(self.scenario, band_mhz) if band_mhz else self.scenario
            propagator, some = Propagator(scenario, self._device), rows_of(paths, of_band)
            for rows, sites, places in self._by_site(some):
                loss_db[of_band[rows]] = propagator.links(sites, places, ["loss_db"])["loss_db"]
            if level == FIELD:
                walls_db = scenario.receiver.gain_dbi - scenario.gain_dbi
                offset_db[of_band] = (scenario.field_offset_db or 0) - walls_db * scenario.are_outdoors(some)
        if level not in (FIELD, POWER) and (counts := self.subcarriers) is not None:
            offset_db = -10 * np.log10(counts[site])
        return np.asarray(
            self.peak_dbw[site] - self._beyond_links_db(self.aimed(paths)) - loss_db + offset_db
        )

    @property
    def subcarriers(self) -> Array | None:
        sites, count = self.scenario.sites, self.scenario.receiver.subcarriers
        if "bandwidth_mhz" in sites:
            return subcarriers(sites)
        return np.full(len(sites["id"]), count) if count else None

    def aimed(self, paths: Table) -> Table:
        """Each path's `site`, `distance_m`, `bearing_deg`, `drop_m` and `depression_deg`."""
        sites, site, relief = self.scenario.sites, paths["site"], self.scenario.relief
        if relief:
            antenna_m = (sites["ground_m"] + sites["height_m"])[site] - relief.heights_m(
                paths["x"], paths["y"]
            )
        else:
            antenna_m = paths["height_m"] if (mast_m := masts_m(sites)) is None else mast_m[site]
        east_m, north_m = (paths[axis] - sites[axis][site] for axis in "xy")
        return self.aimed_along(site, east_m, north_m, antenna_m - paths["height_m"])

    def aimed_along(self, site: Array, east_m: Array, north_m: Array, drop_m: Array) -> Table:
        distance_m, north_deg = np.hypot(east_m, north_m), column(self.scenario.sites, "north_deg")[site]
        seen_drop_m = drop_m + distance_m**2 / (2 * EFFECTIVE_EARTH_M)
        return {
            "site": site,
            "distance_m": distance_m,
            "bearing_deg": (np.degrees(np.arctan2(east_m, north_m)) - north_deg) % 360,
            "drop_m": drop_m,
            "depression_deg": np.degrees(np.arctan2(seen_drop_m, distance_m)),
        }

    def blockage(self, paths: Table) -> tuple[Array, Array]:
        """Each path's blocked length, and its depth."""
        assert self.scenario.buildings
        skyline, found_m = Skyline(self.scenario.buildings, self._device), np.empty((2, len(paths["site"])))
        for rows, sites, places in self._by_site(paths):
            blockage = skyline.towards(padded(places))(sites)
            found_m[:, rows] = [self._device.read(one)[: len(rows)] for one in blockage]
        return found_m[0], found_m[1]

    def refuse_silent(self, site: Array, levels: Array) -> None:
        for silent in site[~np.isfinite(levels)][:1]:
            name = self.scenario.sites["id"][silent]
            raise InputError(f"site {name} was heard where it sends nothing today; check its diagram")

    def _by_site(self, paths: Table) -> Iterator[tuple[Array, Table, Table]]:
        """Some rows, their one site and their places."""
        places = {name: paths[name] for name in _OF_A_PLACE if name in paths}
        for site, rows in groups(paths["site"]):
            yield rows, rows_of(self.scenario.sites, slice(int(site), int(site) + 1)), rows_of(places, rows)


class _Sectors(Transmitters):
    def __init__(self, scenario: Scenario, rules: Given, device: Device) -> None:
        super().__init__(scenario, device)
        self._sites, self._rules = with_defaults(scenario.sites), parse(Rules, rules, "rules")

    @property
    def peak_dbw(self) -> Array:
        return self._sites.get("today_dbw", self._sites["max_dbw"])

    def cuts(self, aimed: Table) -> Cuts:
        return cuts_towards(self._sites, self._rules, self._sites, aimed)

    def diagram_db(self, aimed: Table) -> Array:
        return np.zeros(len(aimed["site"]))

    def _beyond_links_db(self, aimed: Table) -> Array:
        return self.cuts(aimed).down_db()


class _Stations(Transmitters):
    """Of every other problem. Their antennas' patterns are in their links."""

    @property
    def peak_dbw(self) -> Array:
        sites = self.scenario.sites
        return np.asarray(sites["current_dbw"].max(axis=1) if "current_dbw" in sites else sites["max_dbw"])

    def cuts(self, aimed: Table) -> Cuts:
        """To the nearest sample."""
        scenario, count = self.scenario, len(aimed["site"])
        cuts = Cuts(np.zeros(count), np.zeros(count), np.full(count, np.inf))
        pattern = column(scenario.sites, "pattern", -1).astype(int)[aimed["site"]]
        if (has_one := pattern >= 0).any():
            pattern, samples = pattern[has_one], scenario.patterns.reshape(-1, PATTERN_SAMPLES)
            across, up = self._samples(rows_of(aimed, has_one))
            cuts.horizontal_db[has_one] = samples[pattern, across]
            cuts.vertical_db[has_one] = samples[pattern, HORIZONTAL_SAMPLES + up]
            if scenario.pattern_caps is not None:
                cuts.cap_db[has_one] = scenario.pattern_caps.reshape(-1, VERTICAL_SAMPLES)[pattern, up]
        return cuts

    def diagram_db(self, aimed: Table) -> Array:
        sites, site = self.scenario.sites, aimed["site"]
        if "current_dbw" not in sites:
            return np.zeros(len(site))
        direction = np.floor(aimed["bearing_deg"] * DIRECTIONS / 360 + 0.5 + 1e-8).astype(int) % DIRECTIONS
        with np.errstate(invalid="ignore"):  # a site may be off
            return np.asarray(self.peak_dbw[site] - sites["current_dbw"][site, direction])

    def _beyond_links_db(self, aimed: Table) -> Array:
        return self.diagram_db(aimed)

    def _samples(self, aimed: Table) -> tuple[Array, Array]:
        """Those of both cuts, in the antenna's own axes."""
        sites, site = self.scenario.sites, aimed["site"]
        bearing = np.radians(aimed["bearing_deg"] + column(sites, "north_deg")[site])
        towards = np.column_stack(
            [np.sin(bearing), np.cos(bearing), -np.tan(np.radians(aimed["depression_deg"]))]
        )
        right, front, up = np.einsum("nij,nj->in", sites["rotation"][site], towards)
        across_deg = np.degrees(np.arctan2(right, front)) % 360
        up_deg = np.degrees(np.arctan2(up, np.hypot(right, front))) + 90
        across, up = (np.rint(one * SAMPLES_PER_DEGREE).astype(int) for one in (across_deg, up_deg))
        return across, up


def transmitters_of(scenario: Scenario, rules: Given, device: Device) -> Transmitters:
    return (
        _Sectors(scenario, rules, device) if "azimuth_deg" in scenario.sites else _Stations(scenario, device)
    )


def groups(keys: Array) -> Iterator[tuple[float, Array]]:
    """Each different key, with its rows."""
    order = np.argsort(keys, kind="stable")
    found, first = np.unique(keys[order], return_index=True)
    return zip(found.tolist(), np.split(order, first[1:]), strict=True)
