"""`gpuplan propose`: candidates for new masts, as a table for `network.candidates`."""

import math
import threading
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gpuplan.batch.expand import ConfigLike, expand, only_run
from gpuplan.batch.inputs import NetworkInput
from gpuplan.batch.work import Reading, Work
from gpuplan.config import Network
from gpuplan.core import findings
from gpuplan.core.errors import InputError, suggest
from gpuplan.core.instance import Table
from gpuplan.core.result import COVERAGE, Result
from gpuplan.formats.inputs import sparing
from gpuplan.formats.projection import WGS84, transformed
from gpuplan.formats.tables.delimited import write_rows
from gpuplan.network import proposals
from gpuplan.network.reading import relief_under
from gpuplan.network.sites import SiteTable
from gpuplan.propagation.pairs import rows_of

_KINDS = ("lattice", "summits", "roofs")
_POLE_M = 4.0
_TALLEST_M = 650


def propose(
    config: ConfigLike,
    overrides: Mapping[str, Any] | None = None,
    *,
    on: str = "lattice",
    count: int = 20,
    heights_m: Sequence[float] = (),
    reach_m: float | None = None,
    out: str | PathLike[str] | None = None,
) -> Table:
    """Up to `count` places for new masts, near the people whom today's network of `sectors` does not serve.

    They lie `on` a `lattice`, the terrain's `summits` or the `roofs`. Each gets a row for each of
    `heights_m`, which count from the ground or the roof. A mast is taken to help those within `reach_m`. With
    `out`, the table is also written as CSV, to a file that does not exist yet.
    """
    path = None if out is None else Path(out).expanduser()
    _check(on, count, heights_m, reach_m, path)
    batch = expand(config, {**(overrides or {}), "network.candidates": None, "sweep": {}}, COVERAGE)
    run, hardware = only_run(batch)
    if run.problem_name != "sectors" or not isinstance(run.input, NetworkInput):
        raise InputError(
            "propose is for a network of sectors; give a config with problem: sectors and network"
        )
    network = run.input.network
    _require_terrain(network, on)
    with sparing(batch.inputs()):
        reading = Reading(run, hardware)
        today = Work(run, reading.source, reading.opened).predicted(hardware, threading.Event())
        masts = rows_of(today.sites, np.isfinite(today.plan["erp_dbw"]))
        reach_m = reach_m or proposals.usual_reach_m(today.sites)
        lacking = places = proposals.on_a_lattice(_lacking(today), reach_m)
        scenario = reading.source.loss_scenario
        if on == "roofs" and scenario and scenario.buildings:
            places = proposals.tallest(scenario.buildings, lacking, reach_m)
        elif on != "lattice":
            with findings.collected():  # all has been said of the sites
                given = SiteTable.open(network.sites, {}, network.crs).places
            relief = reading.source.relief or relief_under(
                network, today.crs, given, today.sites, today.points
            )
            places = proposals.peaks(relief, lacking, reach_m, of_roofs=on == "roofs")
        rows, near = proposals.best_places(places, lacking, masts, reach_m, count)
        if not len(rows):
            raise InputError(
                f"--on {on}: no such place lies within {reach_m:,.0f} m of anybody who lacks service, "
                "and clear of the masts; try another kind, or another --reach"
            )
        if len(rows) < count:
            findings.doubt(f"only {findings.counted(len(rows), 'place')} would be of any help")
        usual_m = _POLE_M if on == "roofs" else float(np.median(today.sites["mast_m"]).round())
        table = _table(
            rows_of(places, rows) | {"lacking": near}, sorted(set(heights_m)) or [usual_m], today.crs
        )
        if path:
            write_rows(path, list(table), zip(*(values.tolist() for values in table.values()), strict=True))
    return table


def _check(on: str, count: int, heights_m: Sequence[float], reach_m: float | None, path: Path | None) -> None:
    if on not in _KINDS:
        raise InputError(f"--on: {on!r} is unknown; {suggest(on, _KINDS)}")
    if count < 1:
        raise InputError(f"--count is {count}; give 1 or more")
    for height_m in heights_m:
        if not 0 <= height_m <= _TALLEST_M:
            raise InputError(f"--height is {height_m:g}; give metres from 0 to {_TALLEST_M}")
    if reach_m is not None and not 1 <= reach_m < math.inf:
        raise InputError(f"--reach is {reach_m:g}; give 1 metre or more")
    if path and path.suffix.lower() != ".csv":
        raise InputError(f"{path}: the candidates are written as CSV; end its name in .csv")
    if path and path.exists():
        raise InputError(
            f"{path}: this exists, and may have been edited; remove it, or write to another name"
        )


def _require_terrain(network: Network, on: str) -> None:
    if on == "roofs" and network.buildings:
        return
    if on != "lattice" and not network.ground:
        raise InputError(f"--on {on} needs network.terrain; add it, or take --on lattice")
    if on == "roofs" and network.ground and not network.ground.clutter:
        raise InputError("--on roofs needs their heights, as network.terrain.buildings or clutter; add one")


def _lacking(today: Result) -> Table:
    """The people who are not covered, or under `carried` the Mbit/s that are not."""
    points = today.points
    if "covered" not in points:
        raise InputError("without a noise, nobody lacks service; add network.receiver.noise_dbw")
    if today.config["rules"]["objective"] == "carried" and "carried_mbps" in points:
        weight = points["demand_mbps"] - points["carried_mbps"]
    else:
        weight = points["weight"] * ~points["covered"]
    if not (weight > 0).any():
        raise InputError("today's network serves everybody; ask more of it, by rules.sir_db or signal_dbw")
    return rows_of({"x": points["x"], "y": points["y"], "weight": weight}, weight > 0)


def _table(places: Table, heights_m: list[float], crs: str | None) -> Table:
    place, height = np.divmod(np.arange(len(places["x"]) * len(heights_m)), len(heights_m))
    suffixes = [f"-{height_m:g}m" for height_m in heights_m] if len(heights_m) > 1 else [""]
    table = {"id": np.array([f"N{at + 1}{suffixes[own]}" for at, own in zip(place, height, strict=True)])}
    if crs:
        lon, lat = transformed(places["x"], places["y"], crs, WGS84)
        table |= {"lat": lat[place].round(6), "lon": lon[place].round(6)}
    else:
        table |= {axis: places[axis][place].round(1) for axis in "xy"}
    roof_m = places.get("roof_m", np.zeros(len(places["x"])))
    return table | {
        "height_m": (roof_m[place] + np.take(heights_m, height)).round(1),
        "lacking": places["lacking"][place].round(1),
    }
