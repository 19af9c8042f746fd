"""The views of `sectors`: SINR before and after, the cells, throughput, and each sector's settings."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize
from matplotlib.ticker import FuncFormatter

from gpuplan.core.instance import Array, Table
from gpuplan.core.result import Result
from gpuplan.problems.sectors.cells import is_candidate
from gpuplan.problems.sectors.rules import HORIZONTAL, Rules, has_pattern, per_beamwidth, wrapped_deg
from gpuplan.report import colour_scales
from gpuplan.report.drawing import BLUE, FAINT, INK, Atlas, canvas, png, sinr_scale, tick
from gpuplan.report.map_layers import Diagrams, Fact, MapLayers
from gpuplan.report.verification import coverage_figures
from gpuplan.report.views import Figure, titled_listing

SWEPT_FIGURES = {
    **dict.fromkeys(("most_changes", "change_cost"), ("changes", "changed sectors")),
    "climb_cost": ("climbs", "masts climbed"),
    "most_new_sites": ("new_sites", "new masts"),
    "budget": ("cost", "money spent on new masts"),
    "kw_cost": ("kw_saved", "kW saved"),
}

_MOST_ARROWS = 1500
_HEADINGS = {
    "site": "sector",
    "turn_deg": "turn, °",
    "azimuth_deg": "azimuth, °",
    "tilt_deg": "tilt, °",
    "erp_dbw": "ERP, dBW",
    "total_gain": "running total",
    "expected_gain": "mean gain under errors",
    "served": "people served",
    "baseline_load": "load today",
    "baseline_covered": "covered today",
    "demand_mbps": "demand, Mbit/s",
    "baseline_carried_mbps": "carried today",
    "carried_mbps": "carried",
    "mast_m": "height, m",
    "verified_gain": "verified gain",
    "total_verified_gain": "running total",
    "saved_kw": "kW saved",
}
_SETTINGS = {"azimuth_deg": "Azimuth, °", "tilt_deg": "Tilt, °", "erp_dbw": "ERP, dBW"}
_OF_A_JOB = {"azimuth_deg": "azimuth, °", "electrical_tilt_deg": "electrical tilt, °", "erp_dbw": "ERP, dBW"}
_OF_A_CELL = {"frequency_mhz": "Frequency, MHz", "bandwidth_mhz": "Bandwidth, MHz", "antenna_id": "Antenna"}
_RSRPS_DBM = range(-120, -59, 10)
_THROUGHPUTS = {"geometric": "geometric mean", "mean": "mean", "edge": "worst 5 %"}


def figures(result: Result) -> list[Figure]:
    found = result.figures
    shown = [
        *coverage_figures(result, "today"),
        Figure(
            "People gained as planned",
            f"{found['people_gained']:,.0f}",
            f"{found['people_lost']:,.0f} are lost",
        ),
        Figure(
            "Sectors changed",
            f"{found['changes']:,}",
            f"of {np.count_nonzero(~is_candidate(result.sites)):,}",
        ),
        *_choices(found),
    ]
    if "verified_carried_mbps" in found:
        today = f"today: {found['baseline_verified_carried_mbps']:,.0f}"
        shown.append(Figure("Carried, verified", f"{found['verified_carried_mbps']:,.0f} Mbit/s", today))
    if "carried_mbps" in found:
        today = f"of {found['demand_mbps']:,.0f} asked; today: {found['baseline_carried_mbps']:,.0f}"
        shown.append(Figure("Carried as planned", f"{found['carried_mbps']:,.0f} Mbit/s", today))
        today = f"today: {found['baseline_overloaded_cells']:,}"
        return [*shown, Figure("Overloaded cells", f"{found['overloaded_cells']:,}", today)]
    for kind, label in _THROUGHPUTS.items():
        after, before = found[f"{kind}_throughput"], found[f"baseline_{kind}_throughput"]
        if before:
            shown.append(
                Figure(
                    f"Throughput, {label}",
                    f"{100 * (after / before - 1):+z.1f} %",
                    f"to {after:.3g} bit/s/Hz a person",
                )
            )
    return shown


def _choices(found: dict[str, float]) -> Iterator[Figure]:
    if "new_sites" in found:
        yield Figure(
            "New masts", f"{found['new_sites']:,}", f"for {found['cost']:,.10g}" if found["cost"] else ""
        )
    if "climbs" in found:
        yield Figure("Masts climbed", f"{found['climbs']:,}")
    if found.get("sleeping_cells"):
        saved = f"{found['kw_saved']:,.1f} of {found['baseline_kw']:,.1f} kW are saved"
        yield Figure("Cells asleep", f"{found['sleeping_cells']:,}", saved)


def map_layers(result: Result) -> MapLayers:
    sites, plan, today, rates = result.sites, result.plan, result.baseline, result.points["throughput"]
    facts = [
        Fact("Changed", sites["changed"]),
        *(Fact(label, plan[name], today[name]) for name, label in _SETTINGS.items()),
        Fact("People served", sites["served"], sites["baseline_served"], 0),
        Fact("Channel", sites["channel"], decimals=0),
        *(Fact(label, sites[name]) for name, label in _OF_A_CELL.items() if name in sites),
    ]
    if "load" in sites:
        facts.append(Fact("Load, %", 100 * sites["load"], 100 * sites["baseline_load"], 0))
    edges = np.unique([float(f"{rate:.2g}") for rate in np.geomspace(*_rate_range(result), 9)[1:-1]])
    decimals = 3 - int(np.log10(min(edges[0], 1)))
    scales = {"throughput": colour_scales.rising("bit/s/Hz a person", "throughput", edges)}
    if "rsrp_dbm" in result.points:
        scales["rsrp"] = colour_scales.rising("RSRP, dBm", "rsrp_dbm", _RSRPS_DBM, "YlGnBu")
    return MapLayers(
        np.isfinite(plan["erp_dbw"]),
        facts,
        [Fact("bit/s/Hz a person", rates, today["throughput"], decimals)],
        result.config["rules"]["sir_db"],
        own_scales=scales,
        diagrams=diagrams_of(result),
        azimuth_deg=plan["azimuth_deg"],
    )


def diagrams_of(result: Result) -> Diagrams:
    floor_db = result.config["rules"].get("pattern_floor_db", Rules().pattern_floor_db)
    planned_dbw, today_dbw = (
        _cut_dbw(result.sites, plan, floor_db) for plan in (result.plan, result.baseline)
    )
    return Diagrams(planned_dbw, today_dbw, result.sites["max_dbw"], floor_db + 10)


def _cut_dbw(sites: Table, plan: Table, floor_db: float) -> Array:
    """[sectors, 72]: the horizontal cut through each beam, clockwise from north."""
    aside_deg = wrapped_deg(np.arange(0, 360, 5) - plan["azimuth_deg"][:, None])
    down_db = np.minimum(floor_db, 12 * (aside_deg * per_beamwidth(sites)[:, None]) ** 2)
    if (listed := has_pattern(sites)).any():
        degree = np.rint(aside_deg[listed]).astype(int) % HORIZONTAL
        down_db[listed] = np.take_along_axis(sites["horizontal_db"][listed], degree, axis=1)
    return np.asarray(plan["erp_dbw"][:, None] - down_db)


def poster(result: Result) -> bytes:
    return _sinr(result, Atlas(result.sites, result.points), result.instance)


def context(result: Result, sweep: Sequence[Result]) -> dict[str, Any]:
    settings = {"site": result.sites["id"]}
    for name, values in result.plan.items():
        settings |= {f"{_HEADINGS[name]}, today": result.baseline[name], name: values}
    outcomes = {
        name: result.sites[name] for name in ("served", "baseline_load", "load") if name in result.sites
    }
    shown = {
        "settings": titled_listing(settings | outcomes, _HEADINGS),
        "areas": "areas" in result.tables and titled_listing(result.tables["areas"], _HEADINGS),
        "changes": "changes" in result.tables and titled_listing(_in_percent(result), _HEADINGS),
        "new_sites": result.figures.get("new_sites")
        and titled_listing(result.tables["new_sites"], _HEADINGS),
        "work_order": "work_order" in result.tables and titled_listing(_jobs(result), _HEADINGS),
        "rates": _rates(result),
    }
    if "x" not in result.points:
        return shown
    atlas = Atlas(result.sites, result.points)
    return {
        **shown,
        "sinr": _sinr(result, atlas),
        "cells": _cells(result, atlas),
        "throughput": _throughput(result, atlas),
    }


def _in_percent(result: Result) -> Table:
    """The changes. Throughput is gained in percent of today's, coverage in people, and traffic in Mbit/s."""
    changes = dict(result.tables["changes"])
    if result.config["rules"]["objective"] != "throughput" or not result.baseline_objective:
        return changes
    gains = {"gain, %": changes.pop("gain"), "running total, %": changes.pop("total_gain")}
    if "expected_gain" in changes:
        gains["mean gain under errors, %"] = changes.pop("expected_gain")
    return changes | {name: 100 * values / result.baseline_objective for name, values in gains.items()}


def _jobs(result: Result) -> Table:
    """The work order in short."""
    order = result.tables["work_order"]
    jobs = {name: order[name] for name in ("job", "work", "mast")} | {"site": order["cell"]}
    for name, heading in _OF_A_JOB.items():
        jobs[heading] = np.array(list(map(_from_to, order[f"old_{name}"], order[name])), str)
    gains = {name: order[name] for name in ("verified_gain", "total_verified_gain")}
    if result.config["rules"]["objective"] == "throughput" and (
        today := result.figures["baseline_geometric_throughput"]
    ):
        gains = {f"{_HEADINGS[name]}, %": 100 * values / today for name, values in gains.items()}
    return jobs | gains | {name: order[name] for name in ("saved_kw",) if name in order}


def _from_to(old: float, new: float) -> str:
    before, after = (f"{value:.4g}" if np.isfinite(value) else "off" for value in (old, new))
    if before == after:
        return ""
    return after if before == "off" else f"{before} → {after}"


def _draw_sectors(axes: Axes, sites: Table, plan: Table) -> None:
    is_on = np.isfinite(plan["erp_dbw"])
    if "x" in sites and 0 < is_on.sum() <= _MOST_ARROWS:
        x, y, bearing = (
            sites["x"][is_on] / 1000,
            sites["y"][is_on] / 1000,
            np.radians(plan["azimuth_deg"][is_on]),
        )
        reach = max(25, 2.8 * np.sqrt(len(x)))
        axes.quiver(x, y, np.sin(bearing), np.cos(bearing), color=INK, scale=reach, width=0.11 / reach)


def _pair(
    result: Result,
    atlas: Atlas,
    values_of: Callable[[Table], Array],
    colours: tuple[Colormap, Normalize],
    label: str,
    title: str = "",
) -> bytes:
    """Today beside the plan."""
    width, height = atlas.size(5.4, 6.5)
    with canvas(2 * width + 0.3, height + 1.15 + (0.35 if title else 0)) as drawing:
        panels = drawing.subplots(1, 2)
        for axes, name, table in zip(
            panels, ("Today", "Planned"), (result.baseline, result.plan | result.points), strict=True
        ):
            image = atlas.draw_points(axes, values_of(table), *colours)
            _draw_sectors(axes, result.sites, table)
            axes.set_title(name)
        if label:
            ticks = "%g" if isinstance(colours[1], LogNorm) else FuncFormatter(tick)
            bar = drawing.colorbar(
                image, ax=panels, location="bottom", shrink=0.7, aspect=45, pad=0.02, format=ticks
            )
            bar.set_label(label)
        if title:
            drawing.suptitle(title, x=0.012, ha="left", size=14, weight="bold")
        return png(drawing)


def _sinr(result: Result, atlas: Atlas, title: str = "") -> bytes:
    threshold_db = result.config["rules"]["sir_db"]
    return _pair(
        result,
        atlas,
        lambda table: table["sinr_db"].clip(-200),
        sinr_scale(threshold_db),
        f"SINR in dB: blue is {threshold_db:g} dB or more",
        title,
    )


def _cells(result: Result, atlas: Atlas) -> bytes:
    scale = colour_scales.servers(result.sites, np.ones(len(result.sites["id"]), bool))
    colours = ListedColormap([key.colour for key in scale.keys])
    return _pair(result, atlas, scale.classify, (colours, Normalize(-0.5, colours.N - 0.5)), "")


def _rate_range(result: Result) -> tuple[float, float]:
    rates = np.append(result.baseline["throughput"], result.points["throughput"])
    least, most = np.quantile(rates[rates > 0], (0.01, 0.995)) if rates.any() else (1, 1)
    return 0.9 * float(least), 1.1 * float(most)


def _throughput(result: Result, atlas: Atlas) -> bytes:
    return _pair(
        result,
        atlas,
        lambda table: table["throughput"],
        (colormaps["viridis"], LogNorm(*_rate_range(result))),
        "bit/s/Hz a person",
    )


def _rates(result: Result) -> bytes:
    rates, weight = np.geomspace(*_rate_range(result), 200), result.points["weight"]
    with canvas(6.5, 3.2) as drawing:
        axes = drawing.add_subplot(xscale="log", xlabel="bit/s/Hz a person", ylabel="people who get less, %")
        for name, table, colour in (("today", result.baseline, FAINT), ("planned", result.points, BLUE)):
            people = np.bincount(np.searchsorted(rates, table["throughput"]), weight, len(rates) + 1)[:-1]
            axes.plot(rates, 100 * people.cumsum() / weight.sum(), color=colour, label=name)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
        axes.legend(frameon=False)
        return png(drawing)
