"""The views of `power` that an operator and a regulator ask for: changes, areas, limits and trade-offs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuplan.core.instance import Table
from gpuplan.core.result import Result
from gpuplan.report.drawing import BLUE, INK, ORANGE, canvas, png
from gpuplan.report.map_layers import Fact
from gpuplan.report.verification import comparable_percents
from gpuplan.report.views import Figure, titled_listing

_KINDS = {
    "delay": ("delays", "#9ecae1"),
    "power": ("powers", BLUE),
    "diagram": ("antennas", ORANGE),
    "build": ("relays", INK),
}
_HEADINGS = {
    "added_delay_us": "delay added, µs",
    "added_kw": "kW added",
    "gain": "people gained, net",
    "total_gain": "running total",
    "expected_gain": "mean gain under errors",
    "baseline_percent": "covered before, %",
    "coverage_percent": "covered, %",
    "margin_db": "margin, dB",
    "total_cost": "money so far",
    "verified_percent": "verified coverage, %",
    **{f"{kind}_cost": label for kind, (label, _) in _KINDS.items()},
    "people_inside": "people inside",
    "served_outside": "served outside",
    "baseline_overspill_percent": "overspill before, %",
    "overspill_percent": "overspill, %",
    **{
        f"{name}_{unit}": f"{heading}, {spelt}"
        for name, heading in (("limit", "limit"), ("baseline", "before"), ("planned", "planned"))
        for unit, spelt in (("dbw", "dBW"), ("dbuv_m", "dBµV/m"))
    },
    **{f"site_{rank}": heading for rank, heading in enumerate(("chief site", "second", "third"), 1)},
    **{f"share_{rank}_percent": "its share, %" for rank in (1, 2, 3)},
}
_CURVES = {
    "changes": (("most_changes", "change_cost"), "changed sites"),
    "kw": (("kw_cost",), "mean ERP of all sites, kW"),
    "cost": (("budget", "target_percent"), "money spent"),
}
SWEPT_FIGURES = {key: (figure, label) for figure, (keys, label) in _CURVES.items() for key in keys}


def figures(result: Result, before: str) -> list[Figure]:
    """A stored result may have none of them."""
    found, shown = result.figures, []
    if "changes" in result.tables:
        shown.append(Figure("Sites changed", f"{found['changes']:,}", f"of {len(result.sites['id']):,}"))
    if costs := result.tables.get("costs"):
        counts = zip(costs["kind"].tolist(), costs["sites"].tolist(), strict=True)
        note = ", ".join(f"{_KINDS[kind][0]}: {count:,}" for kind, count in counts if count)
        shown.append(Figure("Money spent", f"{found['cost']:,.10g}", note))
    if "overspill_percent" in found:
        shown.append(Figure("Most overspill", f"{found['overspill_percent']:.1f} %", "of the people inside"))
    if "kw" in found:
        shown.append(
            Figure(
                "Mean ERP of all sites", f"{found['kw']:,.1f} kW", f"{before}: {found['baseline_kw']:,.1f} kW"
            )
        )
    if "least_margin_db" in found:
        note = f"at {len(result.tables['protected']['point']):,} protected points"
        shown.append(Figure("Least margin", f"{found['least_margin_db']:z.2f} dB", note))
    return shown


def point_facts(result: Result) -> list[Fact]:
    """Those of the protected points. All others have blanks."""
    if not (table := result.tables.get("protected")):
        return []
    ids = result.points["id"]
    order = np.argsort(ids)
    rows, facts = order[np.searchsorted(ids, table["point"], sorter=order)], []
    for name in [name for name in table if name.startswith(("limit", "baseline", "planned", "margin"))]:
        texts = np.full(len(ids), "", "U12")
        texts[rows] = [f"{value:z.2f}" for value in table[name]]
        facts.append(Fact(f"Protected: {_HEADINGS[name]}", texts))
    return facts


def context(result: Result, sweep: Sequence[Result]) -> dict[str, Any]:
    tables = {name: titled_listing(table, _HEADINGS) for name, table in result.tables.items()}
    curves = {
        label: picture
        for figure, (keys, label) in _CURVES.items()
        if (picture := _curve(result, sweep, figure, keys, label))
    }
    spending = result.tables.get("spending")
    return {"tables": tables, "curves": curves, "spending": spending and _spending(spending)}


def _spending(table: Table) -> bytes:
    """The coverage above, and below it what the money has gone on by then."""
    kinds = {kind: style for kind, style in _KINDS.items() if table[f"{kind}_cost"].any()}
    labels, colours = zip(*kinds.values(), strict=True)
    with canvas(6.5, 5) as drawing:
        above, below = drawing.subplots(2, sharex=True, height_ratios=(2, 1))
        above.plot(table["total_cost"], table["verified_percent"], "o-", color=BLUE)
        above.plot(0, table["verified_percent"][0], "s", color=INK, label="before")
        above.set(ylabel="verified coverage, %")
        above.ticklabel_format(useOffset=False)
        above.legend(frameon=False, loc="lower right")
        below.stackplot(
            table["total_cost"], *(table[f"{kind}_cost"] for kind in kinds), labels=labels, colors=colours
        )
        below.set(xlabel="money spent", ylabel="of which on")
        for axis in (below.xaxis, below.yaxis):
            axis.set_major_formatter("{x:,.10g}")
        below.legend(frameon=False, loc="upper left", ncols=2)
        return png(drawing)


def sheets(result: Result) -> dict[str, list[dict[str, Any]]]:
    """The rows of the table `antennas`, by site."""
    table, by_site = result.tables.get("antennas", {}), dict[str, list[dict[str, Any]]]()
    for cells in zip(*(values.tolist() for values in table.values()), strict=True):
        row = dict(zip(table, cells, strict=True))
        by_site.setdefault(row["site"], []).append(row)
    return by_site


def _curve(
    result: Result, sweep: Sequence[Result], figure: str, keys: Sequence[str], label: str
) -> bytes | None:
    """Coverage against a figure, over the sweep's plans whose rules differ from these only in `keys`."""

    def rules(one: Result, swept: bool) -> str:
        return repr({key: value for key, value in one.config["rules"].items() if (key in keys) == swept})

    alike = [
        one
        for one in sweep
        if figure in one.figures and one.feasible and rules(one, False) == rules(result, False)
    ]
    if len({rules(one, True) for one in alike}) < 2:
        return None
    measure, (own_percent, *percents), (before_percent, *_) = comparable_percents([result, *alike])
    x, percent = np.array(sorted(zip((one.figures[figure] for one in alike), percents, strict=True))).T
    with canvas(6.5, 3.6) as drawing:
        axes = drawing.add_subplot(xlabel=label, ylabel=measure)
        axes.plot(x, percent, "o-", color=BLUE, label="the sweep's plans")
        axes.plot(result.figures[figure], own_percent, "o", color=ORANGE, markersize=9, label="this plan")
        axes.plot(result.figures.get(f"baseline_{figure}", 0), before_percent, "s", color=INK, label="before")
        axes.ticklabel_format(useOffset=False)
        axes.legend(frameon=False)
        return png(drawing)
