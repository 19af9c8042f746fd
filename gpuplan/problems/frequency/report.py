"""The views of `frequency`: maps of channels, SIR and cost, and the span against the coverage."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import BoundaryNorm, Normalize
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gpuplan.core.findings import counted
from gpuplan.core.instance import Array
from gpuplan.core.result import Result
from gpuplan.problems.frequency.files import blocks_of
from gpuplan.report import colour_scales
from gpuplan.report.drawing import BLUE, ORANGE, Atlas, canvas, png, sinr_scale, tick
from gpuplan.report.map_layers import Fact, MapLayers, served_weight
from gpuplan.report.views import Figure

_MOST_LABELS = 120


def figures(result: Result) -> list[Figure]:
    channel, rules = result.plan["channel"], result.config["rules"]
    target = (
        f"on {rules['channels']} channels" if rules["channels"] else f"target {rules['coverage_percent']:g} %"
    )
    if rules.get("blocks"):
        target = f"on {counted(len(rules['blocks']), 'block')}"
    return [
        Figure(
            "Span", f"{np.ptp(channel)}", "" if result.bound is None else f"proven at least {result.bound:g}"
        ),
        Figure("Covered", f"{result.coverage_percent:.2f} %", f"at {rules['sir_db']:g} dB; {target}"),
        Figure(
            "Points not covered", f"{(~result.points['covered']).sum():,}", f"cost {_cost(result).sum():,.4g}"
        ),
        Figure("Sites", f"{len(channel):,}", f"on {len(np.unique(channel))} channels"),
    ]


def map_layers(result: Result) -> MapLayers:
    channel, server = result.plan["channel"], result.points["server"]
    of_server = np.append(channel, -1)
    facts = [
        Fact("Channel", channel, decimals=0),
        Fact("ERP, dBW", result.sites["max_dbw"]),
        Fact(
            "People served",
            served_weight(result.points, np.where(result.points["covered"], server, -1), len(channel)),
            decimals=0,
        ),
    ]
    if (blocks := blocks_of(result)) is not None:
        facts[:1] = [Fact("Network", result.sites["network"]), Fact("Block", blocks)]
    return MapLayers(
        np.ones(len(channel), bool),
        facts,
        [Fact("Channel", np.where(server < 0, np.nan, channel[server]), decimals=0)],
        result.config["rules"]["sir_db"],
        own_scales={"channel": colour_scales.channels(channel, lambda table: of_server[table["server"]])},
    )


def poster(result: Result) -> bytes:
    return _maps(result, titled=True)


def context(result: Result, sweep: Sequence[Result]) -> dict[str, Any]:
    aims = ("coverage_percent", "channels")
    rules = {key: value for key, value in result.config["rules"].items() if key not in aims}
    alike = [other for other in sweep if other.feasible and other.config["rules"].items() >= rules.items()]
    return {
        "maps": "x" in result.points and _maps(result),
        "curve": _curve(result, alike),
        "swept": len(alike) > 1,
    }


def _cost(result: Result) -> Array:
    """The report's: (threshold - SIR) squared, in linear terms, where a point is not covered."""
    threshold = 10 ** (result.config["rules"]["sir_db"] / 10)
    return np.where(result.points["covered"], 0, (threshold - 10 ** (result.points["sinr_db"] / 10)) ** 2)


def _maps(result: Result, titled: bool = False) -> bytes:
    sites, points, channel = result.sites, result.points, result.plan["channel"]
    atlas = Atlas(sites, points)
    cost = _cost(result)
    edges = np.arange(channel.min(), channel.max() + 2) - 0.5
    layers = {
        "Channel": (
            np.where(points["server"] >= 0, channel[points["server"]], np.nan),
            matplotlib.colormaps["RdYlBu"].resampled(max(2, len(edges) - 1)),
            BoundaryNorm(edges, max(2, len(edges) - 1)),
        ),
        "SIR, dB: blue is covered": (
            points["sinr_db"].clip(-200, 200),
            *sinr_scale(result.config["rules"]["sir_db"]),
        ),
        "Cost" if cost.any() else "Cost: none": (
            cost,
            matplotlib.colormaps["OrRd"],
            Normalize(0, cost.max() or 1),
        ),
    }
    width, height = atlas.size(4, 6)
    with canvas(3 * width + 0.3, height + 0.9 + 0.35 * titled) as drawing:
        for at, (title, layer) in enumerate(layers.items(), 1):
            axes = drawing.add_subplot(1, 3, at, title=title)
            image = atlas.draw_points(axes, *layer)
            ticks = MaxNLocator(integer=True) if at == 1 else None
            bar = drawing.colorbar(
                image,
                location="bottom",
                shrink=0.9,
                aspect=35,
                pad=0.02,
                ticks=ticks,
                format=FuncFormatter(tick),
            )
            bar.minorticks_off()
            bar.outline.set_visible(False)
            if at > 1:
                atlas.draw_sites(axes, np.ones(len(channel), bool))
            elif "x" in sites and len(channel) <= _MOST_LABELS:
                for x, y, own in zip(sites["x"] / 1000, sites["y"] / 1000, channel, strict=True):
                    axes.text(x, y, str(own), size=6.5, ha="center", va="center", clip_on=True)
        if titled:
            drawing.suptitle(result.instance, x=0.012, ha="left", size=14, weight="bold")
        return png(drawing)


def _curve(result: Result, alike: Sequence[Result]) -> bytes:
    def place(run: Result) -> tuple[float, float]:
        channels = run.config["rules"]["channels"]
        return channels - 1 if channels else run.objective, run.coverage_percent or 0.0

    with canvas(7, 3.2) as drawing:
        axes = drawing.add_subplot(xlabel="span", ylabel="covered, %")
        if alike:
            axes.plot(
                *zip(*sorted(map(place, alike)), strict=True),
                "o-",
                color=BLUE,
                markersize=4,
                label="the sweep",
            )
        axes.plot(*place(result), "o", color=ORANGE, markersize=8, label="this plan")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.legend(frameon=False, loc="lower right")
        return png(drawing)
