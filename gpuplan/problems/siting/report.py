"""The views of `siting`: the map with circles and connections, the trade-off curve, the roll-out order."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import EllipseCollection
from matplotlib.ticker import MaxNLocator

from gpuplan.core.result import Result
from gpuplan.problems.siting.score import GOOD_CI_DB
from gpuplan.report.drawing import BLUE, ORANGE, canvas, png
from gpuplan.report.map_layers import Fact, MapLayers, site_labels
from gpuplan.report.stars import colours_of, draw_sites, draw_stars, plain_map
from gpuplan.report.views import Figure, Listing, listing

_SITE_FACTS = {"load": "Load", "capacity": "Capacity", "cost": "Cost", "radius_m": "Farthest user, m"}


def figures(result: Result) -> list[Figure]:
    found, objective = result.figures, result.config["rules"]["objective"]
    proven = "" if result.bound is None else f"; proven bound {result.bound:,.7g}"
    shown = [
        Figure("Objective", f"{result.objective:,.7g}", f"{objective}{proven}"),
        Figure(
            "Users connected",
            f"{found['connected']:,}",
            f"of {len(result.plan['server']):,}; {result.coverage_percent:.2f} % by weight",
        ),
        Figure(
            "Stations",
            f"{found['stations']:,}",
            f"all users in reach need at least {found['least_stations']:,}",
        ),
        Figure("Least load", f"{found['least_load']:,.7g}", f"load deviation {found['load_deviation']:,.7g}"),
    ]
    if "under_22_db" in found:
        shown.append(Figure("C/I under 22 dB", f"{found['under_22_db']:,}", "of the connected users"))
    return shown


def map_layers(result: Result) -> MapLayers:
    sites, is_open, server = result.sites, result.plan["open"], result.plan["server"]
    facts = [
        Fact("Open", is_open),
        Fact("Users", np.bincount(server[server >= 0], minlength=len(is_open)), decimals=0),
        *(Fact(label, sites[name], decimals=0) for name, label in _SITE_FACTS.items() if name in sites),
    ]
    return MapLayers(
        is_open,
        facts,
        [Fact("Demand", result.points["demand"]), Fact("In some site's reach", result.points["reachable"])],
        result.config["rules"].get("min_ci_db") or GOOD_CI_DB,
        ratio_name="C/I",
        weight_name="Weight",
        connects_users=True,
    )


def poster(result: Result) -> bytes:
    return _map(result, result.instance)


def context(result: Result, sweep: Sequence[Result]) -> dict[str, Any]:
    return {
        "map": "radius_m" in result.sites and _map(result),
        "curve": _curve(result, sweep),
        "rollout": _rollout(result),
    }


def _rollout(result: Result) -> Listing:
    sites, server = result.sites, result.plan["server"]
    columns = {
        "order": sites["rollout"],
        "site": sites["id"],
        "users": np.bincount(server[server >= 0], minlength=len(sites["id"])),
        "load": sites["load"],
        "capacity": sites["capacity"],
    }
    if "radius_m" in sites:
        columns |= {
            "radius, m": sites["radius_m"].round(),
            "overlap, km²": (sites["overlap_m2"] / 1e6).round(2),
        }
    opened = np.flatnonzero(result.plan["open"])
    return listing(columns, opened[np.argsort(sites["rollout"][opened])])


def _map(result: Result, title: str = "") -> bytes:
    sites, points, is_open = result.sites, result.points, result.plan["open"]
    x, y, colours = sites["x"] / 1000, sites["y"] / 1000, colours_of(sites, is_open)
    with plain_map(title, sites, points) as (drawing, axes):
        across = sites["radius_m"][is_open] / 500
        circles = EllipseCollection(
            across, across, 0, units="xy", offsets=np.c_[x, y][is_open], offset_transform=axes.transData
        )
        circles.set(facecolor=colours[is_open] * [1, 1, 1, 0.09], edgecolor=colours[is_open], linewidth=0.7)
        axes.add_collection(circles)
        draw_stars(axes, sites, points, colours)
        draw_sites(axes, sites, is_open, [name[:20] for name in site_labels(sites)], "station")
        drawing.legend(loc="outside lower center", ncols=4, frameon=False)
        return png(drawing)


def _curve(result: Result, sweep: Sequence[Result]) -> bytes | None:
    """Over the results of the sweep that differ from this one in `stations` alone, or else in `min_load`."""
    rules = result.config["rules"]
    for swept in ("stations", "min_load"):
        others = {key: value for key, value in rules.items() if key != swept}
        alike = [run for run in sweep if run.feasible and run.config["rules"].items() >= others.items()]
        places = sorted(
            (run.config["rules"][swept], run.objective)
            for run in alike
            if run.config["rules"][swept] is not None
        )
        if len({at for at, _ in places}) > 1:
            with canvas(7, 3.2) as drawing:
                axes = drawing.add_subplot(xlabel=swept, ylabel=rules["objective"])
                axes.plot(*zip(*places, strict=True), "o-", color=BLUE, markersize=4, label="the sweep")
                axes.plot(
                    [rules[swept]], [result.objective], "o", color=ORANGE, markersize=8, label="this plan"
                )
                axes.xaxis.set_major_locator(MaxNLocator(integer=True))
                axes.legend(frameon=False)
                return png(drawing)
    return None
