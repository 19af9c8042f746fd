"""The views of a result of `coverage`: its map, its figures, its outages and its interferers."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Patch

from gpuplan.config.receiver import NO_NOISE_DBW
from gpuplan.core.instance import Array, Table
from gpuplan.core.result import COVERAGE, Result, planned_by
from gpuplan.prediction.layers import RULES_OF_RECEPTION
from gpuplan.problems import problem_named
from gpuplan.propagation.pairs import rows_of
from gpuplan.report import colour_scales
from gpuplan.report.colour_scales import BLANK, ColourScale
from gpuplan.report.drawing import Atlas, canvas, png
from gpuplan.report.map_layers import Fact, MapLayers, scales_of, site_labels
from gpuplan.report.views import Figure, titled_listing

UNITS = {"people": "people", "km": "km of line", "km2": "km²", None: "points"}
"""What the weights of points count."""
_LEVELS = {
    "rsrp": ("RSRP, dBm", "rsrp_dbm"),
    "field": ("Wanted field, dBµV/m", "field_dbuv_m"),
    "signal": ("Signal, dBm", "signal_dbm"),
}
_STEP_DB, _STEPS = 10, 8
_SETTINGS = {"azimuth_deg": "Azimuth, °", "tilt_deg": "Tilt, °"}
_PIXELS = 2200


def weights_of(result: Result) -> str | None:
    weights: str | None = result.config[COVERAGE]["weights"]
    return weights


def has_people(result: Result) -> bool:
    """Or roads, and not points that only stand for an area."""
    return weights_of(result) not in (None, "km2")


def amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 or value == round(value) else f"{value:.3g}"


def figures(result: Result) -> list[Figure]:
    found, weights, shown = result.figures, weights_of(result), []
    if weights in found and result.coverage_percent is not None:
        note = f"{amount(found[f'covered_{weights}'])} of {amount(found[weights])}, by {planned_by(result)}"
        shown.append(Figure(f"Of the {UNITS[weights]} covered", f"{result.coverage_percent:.2f} %", note))
    elif weights in found:
        shown.append(Figure(UNITS[weights].capitalize(), amount(found[weights])))
    if weights and "monte_carlo_percent" in found:
        shown.append(Figure("By Monte Carlo", f"{found['monte_carlo_percent']:.2f} %"))
    land = "of land " if result.terrain else ""
    if found.get("area_km2") and "covered_km2" in found:
        share = f"{100 * found['covered_km2'] / found['area_km2']:.1f} %"
        note = f"{share} of the {amount(found['area_km2'])} km² {land}on the map"
        shown.append(Figure("Area covered", f"{amount(found['covered_km2'])} km²", note))
    elif "area_km2" in found:
        shown.append(Figure(f"Area {land}on the map", f"{amount(found['area_km2'])} km²"))
    if "carried_mbps" in found:
        note = f"of {amount(found['demand_mbps'])} asked; overloaded cells: {found['overloaded_cells']:,}"
        shown.append(Figure("Carried", f"{amount(found['carried_mbps'])} Mbit/s", note))
    if "outages" in result.tables:
        worst = rows_of(result.tables["outages"], np.array(0))
        name = site_labels(result.sites)[result.sites["id"].tolist().index(worst["site"])]
        note = f"{UNITS[weights]} lose service without {name}"
        shown.append(Figure("Worst outage", amount(float(worst["lost"])), note))
    is_on = _is_on(result)
    kind = "Sectors" if "azimuth_deg" in result.plan else "Sites"
    return [*shown, Figure(f"{kind} on", f"{is_on.sum():,}", f"of {len(is_on):,}")]


def level_scales(points: Table) -> dict[str, ColourScale]:
    """In steps of 10 dB, down from the level that few places exceed."""
    scales = {}
    for name, (title, column) in _LEVELS.items():
        if column in points:
            levels = points[column][np.isfinite(points[column])]
            top = _STEP_DB * np.floor(np.percentile(levels, 99.5) / _STEP_DB) if len(levels) else 0
            scales[name] = colour_scales.rising(
                title, column, top - _STEP_DB * np.arange(_STEPS)[::-1], "YlGnBu"
            )
    return scales


def map_layers(result: Result) -> MapLayers:
    plan, today, unit = result.plan, result.baseline, UNITS[weights_of(result)]
    is_today, scales = result.config[COVERAGE]["is_today"], level_scales(result.points)
    settings = {label: (plan[name], today[name]) for name, label in _SETTINGS.items() if name in plan}
    settings["Peak ERP, dBW"] = _peak_dbw(plan), _peak_dbw(today)
    facts = [Fact(label, now, None if is_today else was) for label, (now, was) in settings.items()]
    facts.append(Fact(f"Served, {unit}", result.sites["served"], decimals=0))
    if "load" in result.sites:
        facts.append(Fact("Load, %", 100 * result.sites["load"], decimals=0))
    if outages := result.tables.get("outages"):
        lost = dict(zip(outages["site"].tolist(), outages["lost"], strict=True))
        facts.append(
            Fact("Lost if it fails", np.array([lost[site] for site in result.sites["id"]]), decimals=0)
        )
    is_judged, problem = "covered" in result.points, problem_named(result.problem)
    level = "signal" if "azimuth_deg" in plan and "rsrp" not in scales else next(iter(scales), "server")
    return MapLayers(
        _is_on(result),
        facts,
        threshold_db=result.config["rules"]["sir_db"] if is_judged else None,
        weight_name=unit.capitalize(),
        own_scales=scales,
        diagrams=import_module(f"{problem.package}.report").diagrams_of(result),
        azimuth_deg=plan.get("azimuth_deg"),
        sides=None if is_today else ("today", "planned"),
        layer_names={"coverage": "Coverage"},
        first_layer="coverage" if is_judged else level,
        has_people=has_people(result),
    )


def context(result: Result, sweep: Sequence[Result]) -> dict[str, Any]:
    unit, config = UNITS[weights_of(result)], result.config
    headings = {"total": unit, "percent": "covered, %", "uncovered": "not covered where it is the strongest"}
    tables = {}
    for name, table in result.tables.items():
        table = {column: values for column, values in table.items() if column not in ("x", "y")}
        own = {"gained": "gained if it falls silent"} if name == "interferers" else {}
        own |= {"covered": "then covered"} if name.endswith("outages") else {}
        tables[name] = titled_listing(table, headings | own)
    rules = {key: config["rules"].get(key) for key in RULES_OF_RECEPTION if "covered" in result.points}
    receiver = {key: value for key, value in config.get("receiver", {}).items() if value != NO_NOISE_DBW}
    return {
        "tables": tables,
        "unit": unit,
        **config[COVERAGE],
        "sections": {"propagation": config.get("propagation"), "receiver": receiver, "rules": rules},
    }


def poster(result: Result) -> bytes:
    layers = map_layers(result)
    scale, atlas = scales_of(result, layers)[layers.first_layer], Atlas(result.sites, result.points)
    colours = ListedColormap([key.colour for key in scale.keys]).with_extremes(over="none")
    norm, (width, height) = Normalize(-0.5, colours.N - 0.5), atlas.size(8, 8)
    with canvas(width + 2.2, height + 0.6) as drawing:
        axes = drawing.add_subplot(title=result.instance)
        if result.grid:
            cells, bounds = result.grid.thinned(_PIXELS)
            atlas.draw(axes, np.ma.masked_equal(scale.classes(cells), BLANK), bounds, colours, norm)
        else:
            atlas.draw_points(axes, scale.classes(result.points), colours, norm)
        atlas.draw_sites(axes, layers.on)
        keys = [Patch(color=key.colour, label=key.label) for key in reversed(scale.keys) if key.label]
        drawing.legend(handles=keys, title=scale.title, loc="outside right center", frameon=False)
        return png(drawing)


def _peak_dbw(plan: Table) -> Array:
    return np.asarray(plan["erp_dbw"].reshape(len(plan["erp_dbw"]), -1).max(axis=1))


def _is_on(result: Result) -> Array:
    return np.asarray(np.isfinite(_peak_dbw(result.plan)))
