"""An instance as its searches see it: masts whose sectors share their paths, and settings in whole steps."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.instance import Array, Instance, Table
from gpuplan.problems.common.levels import ratio
from gpuplan.problems.common.links import first_rows, runs, sorted_rows
from gpuplan.problems.common.tolerance import TIE
from gpuplan.problems.sectors import cells, violations
from gpuplan.problems.sectors.cells import SLACK_DEG
from gpuplan.problems.sectors.masts import candidates_of, masts_of
from gpuplan.problems.sectors.rules import (
    HORIZONTAL,
    SETTINGS,
    VERTICAL,
    Rules,
    as_listed,
    baseline,
    free_settings,
    has_pattern,
    heard_links,
    least_tilts_deg,
    may_sleep,
    most_tilts_deg,
    per_beamwidth,
    tilt_steps,
)

AZIMUTH, TILT, POWER, PARAMETERS = range(4)
"""A sector's settings, in the order of `SETTINGS`."""
OFF = -np.inf
PATTERN_WIDTH = HORIZONTAL + 2 * VERTICAL + 4
"""Both cuts and the cap in a row, each with room to read past its end. The horizontal starts behind."""
FIRST_VERTICAL = HORIZONTAL + 2
FIRST_CAP = FIRST_VERTICAL + VERTICAL + 1

_NO_CAP_DB = np.full(VERTICAL, 400)


class Paths(NamedTuple):
    """Here a mast is a run of sectors with the same links and the same channel."""

    first_sector: Array  # [masts + 1]
    mast_of: Array  # [sectors]
    channel: Array  # [masts] counted from 0
    first_path: Array  # [masts + 1]
    mast: Array  # [paths]
    point: Array
    gain: Array  # from a watt to units of the point's noise
    bearing_deg: Array
    depression_deg: Array
    first_of_point: Array  # [points + 1]
    by_point: Array  # [paths] their order by point, and then by mast


class Antennas(NamedTuple):
    per_beamwidth: Array  # [sectors]
    per_vertical_beamwidth: Array
    mechanical_deg: Array
    pattern: Array  # where its row starts, or -1 for the formula
    patterns: Array
    floor_db: float
    vertical_floor_db: float


class Demand(NamedTuple):
    weight: Array  # [points]
    least_signal: Array  # in units of the noise
    threshold: float
    load: float
    is_throughput: bool
    noise_w: Array  # [points]
    noise_factor: Array  # [sectors] by which the noise is higher in its bandwidth
    rank: Array  # [sectors] see cells.py
    camp_w: Array  # [sectors]


class Model:
    """Step n of a parameter is `origin` + n * `step`, for n from 0 to `top`.

    A sector keeps within its own `lowest` and `highest` steps. Of the cells behind one antenna, the first
    holds the azimuth, and the settings of the others keep today's in its place. A cell that is off has a
    power of `OFF`.
    """

    def __init__(self, instance: Instance, rules: Rules) -> None:
        self.instance, self.rules, sites, points = instance, rules, instance.sites, instance.points
        self.paths, self.antennas = _paths(instance), _antennas(sites, rules)
        self.leader = cells.first_behind_antenna(sites)
        signal_dbw = -np.inf if rules.signal_dbw is None else rules.signal_dbw
        self.demand = Demand(
            weight=points["weight"],
            least_signal=ratio(signal_dbw - points["noise_dbw"]) * (1 - TIE),
            threshold=10 ** (rules.sir_db / 10) * (1 - TIE),
            load=rules.usual_load,
            is_throughput=rules.objective == "throughput",
            noise_w=ratio(points["noise_dbw"]),
            noise_factor=ratio(cells.extra_noise_db(sites)),
            rank=cells.ranks(sites),
            camp_w=ratio(cells.camp_dbw(sites)) * (1 - TIE),
        )
        self.step = np.array([rules.azimuth_step_deg, rules.tilt_step_deg, rules.step_db], float)
        self.candidates, self.is_candidate = candidates_of(instance), cells.is_candidate(sites)
        self.may_sleep, self.needs_climb = may_sleep(sites, rules), cells.needs_climb(sites)
        self._turns = np.where(self.is_candidate, int(180 / rules.azimuth_step_deg), rules.turns)
        self.top = np.array([2 * self._turns.max(), rules.tilts - 1, rules.levels - 1])
        self.origin = np.column_stack(
            [
                sites["azimuth_deg"] - self._turns * rules.azimuth_step_deg,
                np.full(instance.site_count, float(rules.min_tilt_deg)),
                sites["max_dbw"] - (rules.levels - 1) * rules.step_db,
            ]
        )
        self.today = np.column_stack([baseline(instance)[name] for name in SETTINGS])
        self.listed = np.column_stack([as_listed(instance)[name] for name in SETTINGS])
        free = self._free_settings()
        self.fixed = sites["fixed"] | (("may_change" in sites) & ~free.any(axis=1))
        self.lowest, self.highest = self._own_steps(free | sites["fixed"][:, None])
        # Nobody climbs to bring a tilt onto a step, so the step nearest to today's stands for that.
        self._stands_for_today = np.where(
            self.needs_climb & (rules.climb_cost > 0), self.nearest_steps(self.today), -1
        )
        self.loudest_dbw = np.maximum(sites["max_dbw"], sites["current_dbw"])

    @cached_property
    def mast(self) -> Array:
        """[sectors] one number for all at a place."""
        return masts_of(self.instance)

    def _free_settings(self) -> Array:
        """[sectors, 3]. Only the first cell behind a directional antenna is turned."""
        sites, rules = self.instance.sites, self.rules
        least_deg, most_deg, tilt_deg = (
            least_tilts_deg(sites, rules),
            most_tilts_deg(sites),
            sites["tilt_deg"],
        )
        is_outside = (tilt_deg < least_deg - SLACK_DEG) | (tilt_deg > most_deg + SLACK_DEG)
        for at in np.flatnonzero(is_outside & ~sites["fixed"])[:1]:
            limit = f"{'min' if tilt_deg[at] < least_deg[at] else 'max'}_electrical_tilt_deg"
            electrical_deg = tilt_deg[at] - sites["mechanical_tilt_deg"][at]
            raise InputError(
                f"sector {sites['id'][at]}: today's electrical tilt of {electrical_deg:g} is beyond its "
                f"{limit} of {sites[limit][at]:g}; correct either, or mark it fixed"
            )
        free = free_settings(sites, rules)
        is_directional = per_beamwidth(sites) > 0
        if "horizontal_db" in sites:
            is_directional |= has_pattern(sites) & sites["horizontal_db"].any(axis=1)
        free[:, AZIMUTH] &= np.bincount(self.leader, is_directional, len(free)) > 0
        return free

    def _own_steps(self, free: Array) -> tuple[Array, Array]:
        """Each [sectors, 3]. A setting that must stay gets a single step, and its `origin` moves to suit."""
        lowest, highest = np.zeros(self.origin.shape), np.tile(self.top, (len(self.origin), 1)).astype(float)
        lowest[:, TILT], highest[:, TILT] = tilt_steps(self.instance.sites, self.rules)
        highest[:, AZIMUTH] = 2 * self._turns
        stays, step = ~free | (lowest > highest), np.zeros(free.shape)
        step[:, AZIMUTH] = self._turns
        lowest[stays] = highest[stays] = step[stays]
        self.origin[stays] = (self.listed - step * self.step)[stays]
        return lowest, highest

    def settings_of(self, plan: Table) -> Array:
        """[sectors, 3]"""
        settings, follows = np.column_stack([plan[name] for name in SETTINGS]), self.follows
        settings[follows, AZIMUTH] = self.today[follows, AZIMUTH]
        return settings

    @property
    def follows(self) -> Array:
        """Whether each sector turns with an earlier one."""
        return np.asarray(self.leader != np.arange(len(self.leader)))

    def as_aimed(self, settings: Array) -> Array:
        """With its antenna's azimuth for each sector that has turned."""
        aimed, has_turned = settings.copy(), (settings != self.today)[self.leader, AZIMUTH]
        aimed[has_turned, AZIMUTH] = settings[self.leader[has_turned], AZIMUTH]
        return aimed

    def plan_of(self, settings: Array) -> Table:
        """An azimuth that is today's stays as it was written."""
        azimuth_deg, tilt_deg, erp_dbw = self.as_aimed(settings).T.copy()
        is_todays = azimuth_deg == self.today[:, AZIMUTH]
        return {
            "azimuth_deg": np.where(is_todays, azimuth_deg, azimuth_deg % 360),
            "tilt_deg": tilt_deg,
            "erp_dbw": erp_dbw,
        }

    def nearest_steps(self, settings: Array) -> Array:
        turn_deg = (settings[:, AZIMUTH] - self.today[:, AZIMUTH] + 180) % 360 - 180
        erp_dbw = np.where(settings[:, POWER] > OFF, settings[:, POWER], self.listed[:, POWER])
        near = np.column_stack([self.today[:, AZIMUTH] + turn_deg, settings[:, TILT], erp_dbw])
        return np.asarray(np.rint((near - self.origin) / self.step).clip(self.lowest, self.highest))

    def nearest_legal(self, settings: Array) -> Array:
        """Today's network, if these change too many sectors or build what they may not."""
        rules = self.rules
        stays = self.fixed | (rules.counts_changes & (settings == self.today).all(axis=1))
        legal = np.where(stays[:, None], self.listed, self.at_steps(self.nearest_steps(settings)))
        legal = self.switched_off(legal, (settings[:, POWER] == OFF) & (self.may_sleep | self.is_candidate))
        cells_on = self.candidates.cells_on(legal[:, POWER])
        if violations.of_new_masts(self.instance.sites, rules, self.candidates, cells_on):
            return self.nearest_legal(self.today)
        return self.today if rules.excess_of_changes(int((~stays & ~self.is_candidate).sum())) else legal

    def switched_off(self, settings: Array, is_off: Array) -> Array:
        """Those cells point as they do today, unless their antenna serves another."""
        resting = self.today.copy()
        resting[:, POWER] = OFF
        is_in_use = np.bincount(self.leader, ~is_off, len(is_off)) > 0
        resting[is_in_use, AZIMUTH] = settings[is_in_use, AZIMUTH]
        return np.where(is_off[:, None], resting, settings)

    def climbs(self, settings: Array, sector: int | slice = slice(None)) -> Array:
        """Whether each row needs one. They are the settings of all sectors, or several of one."""
        return np.asarray(((settings != self.today[sector]) & self.needs_climb[sector]).any(axis=-1))

    def at_steps(self, steps: Array, sector: int | slice = slice(None)) -> Array:
        """The settings of all sectors, or several of one. One that is all but today's is today's."""
        steps = steps.clip(self.lowest[sector], self.highest[sector])
        settings, today = np.round(self.origin[sector] + steps * self.step, 9), self.listed[sector]
        return np.where(
            (np.abs(settings - today) < 1e-6) | (steps == self._stands_for_today[sector]), today, settings
        )


def _paths(instance: Instance) -> Paths:
    links, sectors = instance.links, instance.site_count
    site, is_heard = links["site"], heard_links(instance)
    is_plain = is_heard.all() and (site[1:] >= site[:-1]).all()
    if not is_plain:
        rows = np.flatnonzero(is_heard)[np.lexsort((links["point"][is_heard], site[is_heard]))]
        links = {name: column[rows] for name, column in links.items()}
    first_link = first_rows(links["site"], sectors)
    channel = np.unique(instance.sites["channel"], return_inverse=True)[1]
    columns = [values for name, values in links.items() if name != "site"]

    def shares_paths(sector: int) -> bool:
        before, own = (slice(*first_link[at : at + 2]) for at in (sector - 1, sector))
        return channel[sector - 1] == channel[sector] and all(
            np.array_equal(one[before], one[own]) for one in columns
        )

    first = np.array([0, *(sector for sector in range(1, sectors) if not shares_paths(sector))])
    counts, first_sector = np.diff(first_link)[first], np.append(first, sectors).astype(np.int32)
    rows, masts = runs(first_link[first], counts), np.arange(len(first), dtype=np.int32)
    point = links["point"][rows]
    first_of_point = first_rows(point, instance.point_count)
    return Paths(
        first_sector=first_sector,
        mast_of=masts.repeat(np.diff(first_sector)),
        channel=channel[first].astype(np.int32),
        first_path=np.append(0, counts.cumsum()),
        mast=masts.repeat(counts),
        point=point,
        gain=ratio(-instance.points["noise_dbw"][point] - links["loss_db"][rows]),
        bearing_deg=links["bearing_deg"][rows].astype(float),
        depression_deg=links["depression_deg"][rows].astype(float),
        first_of_point=first_of_point,
        by_point=sorted_rows(point, first_of_point.astype(np.int64), len(point)),
    )


def _antennas(sites: Table, rules: Rules) -> Antennas:
    pattern, rows = np.full(len(sites["id"]), -1, np.int32), dict[bytes, int]()
    for sector in np.flatnonzero(has_pattern(sites)):
        across, down = np.roll(sites["horizontal_db"][sector], HORIZONTAL // 2), sites["vertical_db"][sector]
        cap = sites["cap_db"][sector] if "cap_db" in sites else _NO_CAP_DB
        row = np.concatenate([across, across[:2], down, down[-1:], cap, cap[-1:]], dtype=float)
        pattern[sector] = PATTERN_WIDTH * rows.setdefault(row.tobytes(), len(rows))
    widths = per_beamwidth(sites), 1 / sites["vertical_beamwidth_deg"]
    patterns = np.frombuffer(b"".join(rows)).copy()
    return Antennas(*widths, sites["mechanical_tilt_deg"], pattern, patterns, *rules.floors_db)
