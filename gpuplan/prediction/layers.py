"""What a map of coverage shows of a place, be that a point or a cell of its grid."""

import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gpuplan.backend.device import Device
from gpuplan.config import GridOptions
from gpuplan.config.receiver import NO_NOISE_DBW
from gpuplan.core.grid import Grid
from gpuplan.core.instance import Table
from gpuplan.core.result import COVERAGE, Result
from gpuplan.grids import Offshore, coverage_grid, grid_axes
from gpuplan.problems.source import Source
from gpuplan.propagation.scenario import Scenario

RULES_OF_RECEPTION = (
    "system",
    "receiver",
    "sir_db",
    "signal_dbw",
    "sigma_db",
    "location_percent",
    "load",
    "sync",
)
"""Those that a page of coverage shows."""

_MANY_PATHS, _OFFSHORE_CELLS = 200_000_000, 4
_OF_A_THRESHOLD = ("covered", "sinr_db", "margin_db", "probability", "mbps")
_OF_A_PLAN = ("throughput", "opener", "signal_dbw")


def has_noise(scenario: Scenario) -> bool:
    return bool((scenario.points["noise_dbw"] != NO_NOISE_DBW).any())


def layers_from(found: Table, scenario: Scenario | None, rules: Any, has_threshold: bool) -> Table:
    """`found` is what a problem's scorer, or its grid, says of some places."""
    layers = {name: values for name, values in found.items() if name not in _OF_A_PLAN}
    is_alike = scenario and "frequency_mhz" not in scenario.sites and not scenario.has_walls_in_places
    offset_db = scenario.field_offset_db if scenario and is_alike else None
    if "signal_dbw" in found:
        layers["signal_dbm"] = found["signal_dbw"] + 30
        layers |= {} if offset_db is None else {"field_dbuv_m": found["signal_dbw"] + offset_db}
    elif offset_db is not None:
        layers["signal_dbm"] = found["field_dbuv_m"] - offset_db + 30
    if scenario and scenario.receiver.subcarriers and "signal_dbm" in layers and "rsrp_dbm" not in layers:
        layers["rsrp_dbm"] = layers["signal_dbm"] - 10 * np.log10(scenario.receiver.subcarriers)
    if not has_threshold:
        return {name: values for name, values in layers.items() if name not in _OF_A_THRESHOLD}
    has_medians = scenario and scenario.propagation.location_percent == 50
    if (
        scenario
        and has_medians
        and "probability" not in found
        and (sigma_db := scenario.propagation.location_sigma_db)
    ):
        from scipy.special import ndtr

        margin_db = found["sinr_db"] - rules.sir_db
        if (least_dbw := getattr(rules, "signal_dbw", None)) is not None:
            margin_db = np.minimum(margin_db, found["signal_dbw"] - least_dbw)
        layers["probability"] = ndtr(margin_db / sigma_db)
    return layers


def mapped_grid(
    options: GridOptions, rules: Any, result: Result, source: Source, device: Device, stop: threading.Event
) -> Grid:
    """Once all of it has been read, the result's figures have its areas. The sea counts in none of them."""
    if not source.modelled:
        return coverage_grid(options, rules, result, source, device, stop)
    axes = grid_axes(options, result.sites, result.points, result.crs, result.instance)
    source = source.modelled.covering(axes.of_centres)
    scenario = source.scenario
    is_large = len(axes.x) * len(axes.y) * len(scenario.sites["x"]) > _MANY_PATHS
    side = options.offshore_cells or (_OFFSHORE_CELLS if is_large else 1)
    offshore = Offshore(side, scenario.relief, scenario.sites) if scenario.relief and side > 1 else None
    if offshore and scenario.relief and scenario.relief.is_sea(1).any():
        result.config[COVERAGE]["offshore_m"] = side * axes.cell_m
    grid = coverage_grid(options, rules, result, source, device, stop, offshore)

    def bands() -> Iterator[Table]:
        row = land = covered = 0
        for band in grid.bands():
            layers, rows = layers_from(band, scenario, rules, "covered" in result.points), len(band["server"])
            x, y = np.meshgrid(grid.x, grid.y[row : row + rows])
            is_land = ~scenario.relief.sea_at(x, y) if scenario.relief else np.ones(x.shape, bool)
            row, land, covered = row + rows, land + is_land.sum(), covered + (is_land & band["covered"]).sum()
            yield layers
        cell_km2 = (grid.cell_m / 1000) ** 2
        result.figures["area_km2"] = float(land * cell_km2)
        if "covered" in result.points:
            result.figures["covered_km2"] = float(covered * cell_km2)

    return replace(grid, bands=bands)
