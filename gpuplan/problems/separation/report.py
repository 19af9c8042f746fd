"""The views of `separation`: how the spectrum is used, and by whom."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from gpuplan.core.result import Result
from gpuplan.problems.separation.files import by_site, plan_table
from gpuplan.report import colour_scales
from gpuplan.report.drawing import BLUE, INK, canvas, png
from gpuplan.report.map_layers import Fact, MapLayers
from gpuplan.report.views import Figure

_NAMES = {"penalty": "Penalty", "span": "Span", "highest": "Highest channel", "order": "Distinct channels"}


def figures(result: Result) -> list[Figure]:
    channel, objective = result.plan["channel"], result.config["rules"]["objective"]
    notes = {"today": result.baseline_objective, "proven at least": result.bound}
    note = "; ".join(f"{label} {value:,.6g}" for label, value in notes.items() if value is not None)
    return [
        Figure(_NAMES[objective], f"{result.objective:,.6g}", note),
        Figure("Carriers", f"{len(channel):,}", f"at {len(result.sites['id']):,} sites"),
        Figure("Channels in use", f"{len(np.unique(channel)):,}", f"from {channel.min()} to {channel.max()}"),
        Figure("Broken rules", f"{len(result.violations):,}"),
    ]


def map_layers(result: Result) -> MapLayers:
    own = list(map(_channels(result).__getitem__, result.sites["id"].tolist()))
    first = np.array([channels[0] for channels in own])
    facts = [Fact("Channels", np.array([", ".join(map(str, channels)) for channels in own]))]
    if (current := result.sites["current"]).max() >= 0:
        facts.append(Fact("First channel", first, np.where(current < 0, np.nan, current), 0))
    scale = colour_scales.channels(first, lambda sites: first)._replace(title="First channel")
    return MapLayers(np.ones(len(first), bool), facts, site_scale=scale)


def poster(result: Result) -> bytes:
    return _spectrum(result, titled=True)


def context(result: Result, sweep: Sequence[Result]) -> dict[str, Any]:
    return {"spectrum": _spectrum(result), "channels": _channels(result)}


def _channels(result: Result) -> dict[str, list[int]]:
    return by_site(result.plan["carrier"].tolist(), result.plan["channel"].tolist())


def _spectrum(result: Result, titled: bool = False) -> bytes:
    plan = plan_table(result)
    channel, (used, count) = plan["channel"], np.unique(plan["channel"], return_counts=True)
    is_first = np.r_[True, plan["id"][1:] != plan["id"][:-1]]
    size = np.clip(2500 / len(channel), 3, 30)
    with canvas(11, 6) as drawing:
        cells = drawing.add_gridspec(2, 1 + ("x" in plan), height_ratios=(1, 3))
        load = drawing.add_subplot(cells[0, 0], title="Carriers on each channel")
        load.bar(used, count, 0.8 * np.diff(used).min(initial=max(1, np.ptp(used))), color=BLUE)
        chart = drawing.add_subplot(cells[1, 0], sharex=load, xlabel="channel", ylabel="site, in order")
        chart.scatter(
            channel, np.cumsum(is_first), size, np.where(is_first, INK, BLUE), marker="s", linewidths=0
        )
        chart.invert_yaxis()
        for axis in (load.yaxis, chart.xaxis, chart.yaxis):
            axis.set_major_locator(MaxNLocator("auto", integer=True))
        if "x" in plan:
            where = drawing.add_subplot(
                cells[:, 1], title="Each site's first channel", aspect="equal", xticks=[], yticks=[]
            )
            where.spines[:].set_visible(False)
            dots = where.scatter(
                plan["x"][is_first], plan["y"][is_first], 4 * size, channel[is_first], cmap="viridis"
            )
            drawing.colorbar(dots, shrink=0.6, label="channel").outline.set_visible(False)
        if titled:
            drawing.suptitle(result.instance, x=0.012, ha="left", size=14, weight="bold")
        return png(drawing)
