"""The views of `pci`: each conflict on the map, today and as planned."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from gpuplan.core.instance import Array, Table
from gpuplan.core.result import Result
from gpuplan.problems.pci.rules import NONE
from gpuplan.problems.pci.score import CONFUSION
from gpuplan.propagation.pairs import bounds_of, widened
from gpuplan.report import colour_scales
from gpuplan.report.drawing import BLUE, FAINT, INK, ORANGE, canvas, frame, png
from gpuplan.report.map_layers import Fact, MapLayers, Trunks
from gpuplan.report.views import Figure, titled_listing

_LABELS = {
    "collisions": "Collisions",
    "shuffles": "Shuffles",
    "changes": "Changes",
    "conflicts": "Conflicts and confusions",
}
_SIDES = {"audit": "Today", "conflicts": "The plan"}
_COLOURS = {"Collision": "#b8c2cc", "Confusion": "#e08214", "Conflict": "#b2182b"}
_OFF_THE_MAST = 0.2
"""Of the masts' spacing: so far along its azimuth a still map draws a cell."""


def figures(result: Result) -> list[Figure]:
    found, has_today = result.figures, bool(_today(result).max() != NONE)
    notes = {key: f"today {found[f'baseline_{key}']:,.0f}" * has_today for key in _LABELS if key in found}
    notes |= {"changes": f"of {len(result.sites['id']):,} cells"} | (
        {"shuffles": ""} if "shuffles" in found else {}
    )
    shown = [Figure(_LABELS[key], f"{found[key]:,.0f}", note) for key, note in notes.items()]
    if result.config["rules"]["weighted"] and "collisions" in found:
        note = f"today {result.baseline_objective:,.6g}" * has_today
        shown.insert(0, Figure("Weighted collisions", f"{result.objective:,.6g}", note))
    return shown


def map_layers(result: Result) -> MapLayers:
    rules, today = result.config["rules"], _today(result)
    value, name = result.plan[rules["assign"]], rules["assign"].upper()
    facts = [Fact(name, value, np.where(today == NONE, np.nan, today), 0)]
    facts += [Fact("Carrier", result.sites["carrier"])] if "carrier" in result.sites else []
    shown, title = value, name
    if rules["assign"] == "pci":
        shown, title = value % rules["modulus"][0], f"PCI modulo {rules['modulus'][0]}"
    scale = colour_scales.channels(shown, lambda sites: shown)._replace(title=title)
    lines = [
        Trunks(f"Today's {kind.lower()}", _COLOURS[kind], ends)
        for kind, ends in _lines(result, "audit").items()
    ]
    lines.insert(1, Trunks("Remaining collision", BLUE, _lines(result, "conflicts")["Collision"]))
    return MapLayers(
        np.ones(len(value), bool),
        facts,
        site_scale=scale,
        azimuth_deg=result.sites.get("azimuth_deg"),
        trunks=lines,
    )


def poster(result: Result) -> bytes:
    return _picture(result, titled=True)


def context(result: Result, sweep: Sequence[Result]) -> dict[str, Any]:
    headings = {"site_1": "cell", "site_2": "other cell", "site": "cell", "together": "cells in the step"}
    tables = {name: titled_listing(result.tables[name], headings) for name in ("audit", "order")}
    return {"picture": _picture(result), "tables": tables, "name": result.config["rules"]["assign"]}


def _today(result: Result) -> Array:
    return result.sites[result.config["rules"]["assign"]]


def _lines(result: Result, table: str) -> dict[str, Array]:
    """[lines, 2] for each key of `_COLOURS`."""
    rows, ids = result.tables[table], result.sites["id"]
    order = np.argsort(ids)
    ends = order[np.searchsorted(ids, np.column_stack([rows["site_1"], rows["site_2"]]), sorter=order)]
    is_collision, is_confusion = np.strings.startswith(rows["kind"], "collision"), rows["kind"] == CONFUSION
    kinds = is_collision, is_confusion, ~is_collision & ~is_confusion
    return {name: ends[is_of_kind] for name, is_of_kind in zip(_COLOURS, kinds, strict=True)}


def _picture(result: Result, titled: bool = False) -> bytes:
    with canvas(11, 5.6 if "x" in result.sites else 3.2) as drawing:
        if "x" in result.sites:
            for axes, table in zip(drawing.subplots(1, 2), _SIDES, strict=True):
                _draw_map(axes, result, table)
        else:
            _draw_use(drawing.subplots(), result)
        if titled:
            drawing.suptitle(result.instance, x=0.012, ha="left", size=14, weight="bold")
        return png(drawing)


def _draw_map(axes: Axes, result: Result, table: str) -> None:
    places_km, bounds, arm_m = _places(result.sites)
    for kind, ends in _lines(result, table).items():
        style: dict[str, Any] = {"colors": _COLOURS[kind], "linewidths": 0.7 if kind == "Collision" else 1.3}
        axes.add_collection(LineCollection(list(places_km[ends]), label=f"{kind}s: {len(ends):,}", **style))
    axes.scatter(
        places_km[:, 0], places_km[:, 1], np.clip(1500 / len(places_km), 0.2, 14), INK, linewidths=0, zorder=3
    )
    axes.set(title=_SIDES[table], aspect="equal")
    axes.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3)
    frame(axes, widened(bounds, 3 * arm_m))


def _places(sites: Table) -> tuple[Array, Any, float]:
    west, south, east, north = bounds = bounds_of(sites)
    arm_m = (
        _OFF_THE_MAST
        * max(east - west, north - south, 100)
        / np.sqrt(len(np.unique(sites["x"] + 1j * sites["y"])))
    )
    places_m = np.column_stack([sites["x"], sites["y"]])
    if "azimuth_deg" in sites:
        azimuth = np.radians(sites["azimuth_deg"])
        places_m += arm_m * np.column_stack([np.sin(azimuth), np.cos(azimuth)])
    return places_m / 1000, bounds, arm_m


def _draw_use(axes: Axes, result: Result) -> None:
    name, today = result.config["rules"]["assign"], _today(result)
    for label, value, colour in (
        ("today", today[today != NONE], ORANGE),
        ("planned", result.plan[name], BLUE),
    ):
        axes.plot(*np.unique(value, return_counts=True), ".", color=colour, markersize=4, label=label)
    axes.axhline(0, color=FAINT, linewidth=0.6)
    axes.set(title="Cells on each value", xlabel=name.upper())
    axes.legend(frameon=False)
