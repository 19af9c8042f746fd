"""The views of `topology`: a drawing of the network, and its bill of materials."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from gpuplan.core.instance import Array, Table
from gpuplan.core.result import Result
from gpuplan.problems.topology.catalogue import TRUNKS
from gpuplan.problems.topology.rules import Rules
from gpuplan.problems.topology.score import trunk_costs, trunks_of
from gpuplan.report.drawing import BLUE, FAINT, INK, ORANGE, png
from gpuplan.report.map_layers import Fact, MapLayers, Trunks, site_labels
from gpuplan.report.stars import colours_of, draw_sites, draw_stars, plain_map
from gpuplan.report.views import Figure, Listing, listing

_NAMES = {"nodeb": "node B", "rnc": "RNC", "msc": "MSC", "sgsn": "SGSN"}
_TRAFFIC = {"circuits": "Circuits", "data_mbps": "Data, Mbit/s"}
_HUBS = {"rnc": ("s", INK), "msc": ("D", ORANGE), "sgsn": ("h", BLUE)}
_LINES = {"OC-3": (FAINT, 1), "OC-12": (INK, 2), "DS-3": (ORANGE, 2), "GE": (BLUE, 2)}


def figures(result: Result) -> list[Figure]:
    found, counts = result.figures, {kind: _installed(result, kind).sum() for kind in _NAMES}
    return [
        Figure(
            "Cost",
            f"{result.objective:,.0f}",
            "" if result.bound is None else f"proven at least {result.bound:,.0f}",
        ),
        Figure(
            "Equipment",
            f"{found['equipment_cost']:,.0f}",
            ", ".join(f"{n} {_NAMES[kind]}" for kind, n in counts.items()),
        ),
        Figure(
            "Trunks",
            f"{found['trunk_cost']:,.0f}",
            f"{result.plan['trunks/count'].sum():,}, with their interfaces",
        ),
        Figure("Points served", f"{result.points['covered'].sum():,}", f"of {len(result.plan['server']):,}"),
    ]


def map_layers(result: Result) -> MapLayers:
    sites, plan, points = result.sites, result.plan, result.points
    facts = [
        Fact("Kind", np.array([_NAMES[kind] for kind in sites["kind"]])),
        Fact("Type, 0 for none", plan["type"], sites["installed"], 0),
        Fact("Cost", sites["cost"], decimals=0),
        *(Fact(label, sites[name]) for name, label in (_TRAFFIC | {"uplink_load": "Uplink load"}).items()),
    ]
    return MapLayers(
        plan["type"] > 0,
        facts,
        [Fact(label, points[name]) for name, label in _TRAFFIC.items()],
        result.config["rules"]["sir_db"],
        ratio_name="Uplink SIR",
        trunks=[Trunks(f"{name} trunk", colour, _ends(plan, name)) for name, (colour, _) in _LINES.items()],
        connects_users=True,
    )


def _ends(plan: Table, trunk: str) -> Array:
    return np.asarray(np.c_[plan["trunks/from"], plan["trunks/to"]][plan["trunks/type"] == trunk])


def poster(result: Result) -> bytes:
    return _drawing(result, result.instance)


def context(result: Result, sweep: Sequence[Result]) -> dict[str, Any]:
    sites = result.sites
    columns = {
        "site": sites["id"],
        "kind": sites["kind"],
        "type": result.plan["type"],
        "circuits": sites["circuits"].round(2),
    }
    columns |= {"data, Mbit/s": sites["data_mbps"].round(2), "uplink load": sites["uplink_load"].round(1)}
    return {
        "drawing": _drawing(result),
        "bill": _bill(result),
        "loads": listing(columns, np.flatnonzero(result.plan["type"])),
    }


def _installed(result: Result, kind: str) -> Any:
    return (result.sites["kind"] == kind) & (result.plan["type"] > 0)


def _bill(result: Result) -> Listing:
    sites, types, rows = result.sites, result.plan["type"], []
    for kind, name in _NAMES.items():
        for number in np.unique(types[_installed(result, kind)]):
            alike = _installed(result, kind) & (types == number)
            for note, which in (
                ("", alike & (sites["installed"] != number)),
                (", already there", alike & (sites["installed"] == number)),
            ):
                if which.any():
                    rows.append(
                        [
                            f"{name}, type {number}{note}",
                            f"{which.sum():,}",
                            "",
                            f"{sites['cost'][which].sum():,.0f}",
                        ]
                    )
    trunks = trunks_of(result.plan, len(types))
    km, cost = trunk_costs(sites, Rules.model_validate(result.config["rules"]), trunks)
    for name in TRUNKS:
        count = trunks["count"] * (trunks["type"] == name)
        if count.any():
            rows.append(
                [f"{name} trunk", f"{count.sum():,}", f"{count @ km:,.2f}", f"{cost[count > 0].sum():,.0f}"]
            )
    return Listing(["item", "count", "km", "cost"], [*rows, ["total", "", "", f"{result.objective:,.0f}"]], 0)


def _drawing(result: Result, title: str = "") -> bytes:
    sites, plan, is_nodeb = result.sites, result.plan, result.sites["kind"] == "nodeb"
    at, placed = np.c_[sites["x"], sites["y"]] / 1000, ([result.points] if "x" in result.points else [])
    labels = np.array(
        [f"{name[:20]} ({number})" for name, number in zip(site_labels(sites), plan["type"], strict=True)]
    )
    with plain_map(title, sites, *placed) as (drawing, axes):
        for points in placed:
            draw_stars(axes, sites, points, colours_of(sites, _installed(result, "nodeb")))
        for name, (colour, width) in _LINES.items():
            if len(ends := _ends(plan, name)):
                axes.add_collection(
                    LineCollection(list(at[ends]), colors=colour, linewidths=width, label=name)
                )
        nodebs = {axis: sites[axis][is_nodeb] for axis in "xy"}
        draw_sites(axes, nodebs, plan["type"][is_nodeb] > 0, labels[is_nodeb].tolist(), "node B")
        for kind, (marker, colour) in _HUBS.items():
            x, y = at[_installed(result, kind)].T
            axes.scatter(x, y, 90, colour, marker=marker, edgecolors="white", label=_NAMES[kind], zorder=6)
        drawing.legend(loc="outside lower center", ncols=5, frameon=False)
        return png(drawing)
