"""Reads a loss model's correction, and lays it on a scenario's sites."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from gpuplan.config import Correction, Network, Propagation, parse
from gpuplan.config.correction import LocalErrors
from gpuplan.core.errors import InputError, located
from gpuplan.core.findings import counted, doubt
from gpuplan.core.instance import Table
from gpuplan.formats.config_file import parse_yaml
from gpuplan.formats.projection import transformed
from gpuplan.formats.tables.table import UserTable
from gpuplan.formats.text import read_text
from gpuplan.propagation.correction.ends import added_db, by_class, masts_m, site_factors
from gpuplan.propagation.correction.paths import BLOCKAGE_KEYS
from gpuplan.propagation.fading import HORIZONTAL_SAMPLES, PATTERN_SAMPLES
from gpuplan.propagation.knots import knots_of
from gpuplan.propagation.pairs import rows_of
from gpuplan.propagation.scenario import Scenario

_KEY = "network.propagation.correction"
_TELLING = {"environment", "line_of_sight", "exponent", "terminal_clutter"}
_OF_BUILDINGS = (
    *BLOCKAGE_KEYS,
    "indoor_db",
    "built_share_db",
    "district_share_db",
    "roofs_db",
    "mast_roofs_db",
)


def read_correction(correction: Correction) -> Correction:
    """The figures in place of their file."""
    if not (path := correction.file):
        return correction
    with located(path):
        values = parse_yaml(read_text(path))
        if not isinstance(values, dict) or "file" in values:
            raise InputError("this is no correction; write one with gpuplan calibrate")
        return parse(Correction, values, folder=path.parent)


def correction_of(network: Network) -> Correction | None:
    """None too if it cannot be read, which reading the network then says."""
    with suppress(InputError):
        if network.propagation and network.propagation.correction:
            return read_correction(network.propagation.correction)
    return None


def with_correction(propagation: Propagation, network: Network) -> Propagation:
    """With its correction read, once it is sure that the network has all that its terms need."""
    if not propagation.correction:
        return propagation
    correction, terrain = read_correction(propagation.correction), network.terrain
    if correction.clutter_db and not (terrain and terrain.clutter and propagation.loss_model.takes_terrain):
        raise InputError(f"{_KEY}: clutter_db needs terrain.clutter, and p1812 or p1546")
    if correction.landcover_db and not (terrain and terrain.landcover):
        raise InputError(f"{_KEY}: landcover_db needs terrain.landcover; add it, or calibrate again")
    for key in _OF_BUILDINGS:
        if getattr(correction, key) and not network.buildings:
            raise InputError(f"{_KEY}: {key} needs terrain.buildings; add them, or calibrate again")
    now = settings_of(propagation, bool(network.buildings))
    if others := [f"{key} {was}" for key, was in correction.fitted_to.items() if now.get(key) != was]:
        doubt(f"{_KEY}: it was fitted with {' and '.join(others)}, unlike this network; calibrate again")
    return propagation.model_copy(update={"correction": correction})


def settings_of(propagation: Propagation, has_buildings: bool) -> dict[str, Any]:
    """Those that change the losses which a correction is fitted to."""
    keys = {"model", "frequency_mhz", *_TELLING.intersection(propagation.loss_model.keys)}
    settings = propagation.model_dump(include=keys, exclude_none=True)
    if propagation.loss_model.takes_buildings:
        settings["buildings"] = has_buildings and "line_of_sight" not in propagation.model_fields_set
    return settings


def corrected(scenario: Scenario) -> Scenario:
    """With all of its correction that goes with the sites: their terms, patterns and local errors."""
    if not (correction := scenario.propagation.correction):
        return scenario
    if correction.height_db and masts_m(scenario.sites) is None:
        raise InputError(f"{_KEY}: height_db needs the sites' height_m; add it, or calibrate again")
    if unknown := sorted(correction.site_offsets_db.keys() - set(scenario.sites["id"].tolist())):
        doubt(
            f"{_KEY}: it has offsets for {counted(len(unknown), 'site')} that are not here, as {unknown[0]!r}"
        )
    scenario = replace(
        scenario,
        sites=_with_terms(scenario, scenario.sites, correction),
        foreign=scenario.foreign
        and _with_terms(scenario, scenario.foreign, correction.model_copy(update={"site_offsets_db": {}})),
    )
    if correction.reshapes_patterns:
        scenario = _with_depths(scenario, correction)
    return _with_knots(scenario, correction.local_errors) if correction.local_errors else scenario


def _with_terms(scenario: Scenario, sites: Table, correction: Correction) -> Table:
    site_db = added_db(correction, site_factors(scenario, sites, correction), len(sites["id"]))
    site_db += by_class(correction.site_offsets_db, sites["id"])
    return {**sites, "correction_db": site_db} if site_db.any() else sites


def _with_depths(scenario: Scenario, correction: Correction) -> Scenario:
    depths = np.full(PATTERN_SAMPLES, correction.vertical_depth, np.float32)
    depths[:HORIZONTAL_SAMPLES] = correction.horizontal_depth
    caps = scenario.pattern_caps
    return replace(
        scenario,
        patterns=(scenario.patterns.reshape(-1, PATTERN_SAMPLES) * depths).ravel(),
        pattern_caps=None if caps is None else caps * np.float32(correction.horizontal_depth),
    )


def _with_knots(scenario: Scenario, options: LocalErrors) -> Scenario:
    table = UserTable(options.file)
    places = {name: table.numbers(name) for name in ("x", "y", "weight_db")}
    if bool(options.crs) != bool(scenario.crs):
        table.refuse("of its places and the sites, one has no CRS; calibrate again")
    if options.crs and scenario.crs:
        places["x"], places["y"] = transformed(places["x"], places["y"], options.crs, scenario.crs)
    row_of = {name: row for row, name in enumerate(scenario.sites["id"].tolist())}
    site = np.array([row_of.get(name, -1) for name in table.texts("site")])
    if not (is_ours := site >= 0).any():
        return scenario
    knots, measured = knots_of(scenario.sites, site[is_ours], rows_of(places, is_ours), options.range_m)
    return replace(scenario, sites={**scenario.sites, "measured": measured}, knots=knots)
