"""The views of `power`: coverage before and after, people gained and lost, and the diagrams."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure as Drawing
from matplotlib.image import AxesImage
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from gpuplan.core.instance import DIRECTIONS, Array
from gpuplan.core.result import MONTE_CARLO, Result, planned_by
from gpuplan.problems.power.report import impact
from gpuplan.problems.power.rules import added_delays_us, kilowatts
from gpuplan.problems.power.scoring.impact import kind_of_change
from gpuplan.problems.power.scoring.violations import bends_db
from gpuplan.propagation.pairs import rows_of
from gpuplan.report import colour_scales
from gpuplan.report.drawing import INK, Atlas, canvas, png, probability_scale, sinr_scale, tick
from gpuplan.report.map_layers import Diagrams, Fact, MapLayers, served_weight
from gpuplan.report.verification import coverage_figures
from gpuplan.report.views import Figure, Listing, titled_listing

SWEPT_FIGURES = impact.SWEPT_FIGURES

_CHANGES = {key.label: key.colour for key in colour_scales.CHANGE.keys}
_RADIUS = 46
_REAL_ROUGHNESS_DB = {"mean": 0.91, "median": 0.61, "nine_in_ten": 2.15}
"""Of the 1,114 diagrams in Ofcom's table of DAB transmitters, January 2023."""
_FIELDS_DBUV_M = np.arange(30, 101, 10)


class _Scale(NamedTuple):
    """How coverage is drawn: by the location probability where there is one, else by SINR."""

    layer: str
    factor: float
    colours: ListedColormap
    norm: BoundaryNorm
    label: str


def figures(result: Result) -> list[Figure]:
    weight, (before, after, method) = result.points["weight"], _audience(result)
    on, roughness_db = _is_on(result.plan["erp_dbw"]), _roughness_db(result.plan["erp_dbw"])
    roughness_db = roughness_db[np.isfinite(roughness_db)]
    return [
        *coverage_figures(result, _before(result)),
        *_second_opinion(result),
        Figure(
            "People gained as planned",
            _people(weight[after & ~before].sum()),
            f"of {_people(weight.sum())}, by {method}",
        ),
        Figure(
            "People lost as planned",
            _people(weight[before & ~after].sum()),
            f"{_people(weight[~after].sum())} not covered, by {method}",
        ),
        *impact.figures(result, _before(result)),
        Figure("Sites on", f"{on.sum():,}", f"of {len(on):,}"),
        Figure(
            "Roughness of diagrams",
            f"{roughness_db.mean() if len(roughness_db) else 0:.2f} dB",
            f"real antennas: {_REAL_ROUGHNESS_DB['mean']} dB",
        ),
    ]


def _audience(result: Result) -> tuple[Array, Array, str]:
    """Which points are covered before and after, and the method by which people are counted."""
    if result.figures.get("people_by_monte_carlo"):
        return result.baseline["monte_carlo_covered"], result.points["monte_carlo_covered"], MONTE_CARLO
    return result.baseline["covered"], result.points["covered"], planned_by(result)


def _second_opinion(result: Result) -> list[Figure]:
    if "monte_carlo_percent" not in result.figures:
        return []
    note = f"{_before(result)}: {result.figures['baseline_monte_carlo_percent']:.2f} %"
    return [Figure("As planned, by Monte Carlo", f"{result.figures['monte_carlo_percent']:.2f} %", note)]


def map_layers(result: Result) -> MapLayers:
    sites, plan, today, count = result.sites, result.plan, result.baseline, len(result.sites["id"])
    served = (served_weight(result.points, table["server"], count) for table in (result.points, today))
    facts = [
        Fact("Change", _kinds_of_change(result)),
        Fact("Peak ERP, dBW", plan["erp_dbw"].max(axis=1), today["erp_dbw"].max(axis=1)),
        Fact("Mean ERP, kW", kilowatts(plan["erp_dbw"]), kilowatts(today["erp_dbw"]), 3),
        Fact("Delay added, µs", added_delays_us(plan), added_delays_us(today)),
        Fact("People served", next(served), next(served), 0),
        *(Fact(name.capitalize(), sites[name]) for name in ("network", "fixed") if name in sites),
    ]
    return MapLayers(
        _is_on(plan["erp_dbw"]),
        facts,
        impact.point_facts(result),
        result.config["rules"]["sir_db"],
        diagrams=diagrams_of(result),
    )


def _kinds_of_change(result: Result) -> Array:
    """An unchanged site has the kind `none`."""
    kinds = np.array(list(map(kind_of_change, result.baseline["erp_dbw"], result.plan["erp_dbw"])))
    return np.where((kinds == "delay") & (added_delays_us(result.plan) == 0), "none", kinds)


def _changed(result: Result) -> Listing:
    kinds = _kinds_of_change(result)
    columns = {
        "site": result.sites["id"],
        "kind": kinds,
        "delay added, µs": added_delays_us(result.plan),
        "kW before": kilowatts(result.baseline["erp_dbw"]),
        "kW": kilowatts(result.plan["erp_dbw"]),
        "people served": served_weight(result.points, result.points["server"], len(kinds)),
    }
    return titled_listing(rows_of(columns, kinds != "none"), {})


def poster(result: Result) -> bytes:
    return _before_and_after(result, Atlas(result.sites, result.points), titled=True)


def context(result: Result, sweep: Sequence[Result]) -> dict[str, Any]:
    shown: dict[str, Any] = {
        "diagrams": _diagrams(result),
        "changed": _changed(result),
        "sheets": impact.sheets(result),
        "before": _before(result),
        "people_by": _audience(result)[2],
        "depth_db": diagrams_of(result).depth_db,
        "real_roughness_db": _REAL_ROUGHNESS_DB,
        "has_delays": result.config["rules"].get("delay_range_us", 0) > 0,
        **impact.context(result, sweep),
    }
    if "x" in result.points:
        atlas = Atlas(result.sites, result.points)
        shown |= {"coverage": _before_and_after(result, atlas), "change": _change(result, atlas)}
        if result.grid:
            shown["grid"] = _grid(result, atlas)
        if "field_dbuv_m" in result.points:
            shown["field"] = _field(result, atlas)
    return shown


def _before(result: Result) -> str:
    return "today" if "current_dbw" in result.sites else "at full power"


def _people(weight: float) -> str:
    return f"{weight:,.0f}" if weight >= 100 else f"{weight:.3g}"


def _is_on(erp_dbw: Array) -> Array:
    return np.asarray(np.isfinite(erp_dbw).any(axis=1))


def _roughness_db(erp_dbw: Array) -> Array:
    """NaN for a diagram that is silent in some direction."""
    return np.asarray(bends_db(np.where(np.isfinite(erp_dbw), erp_dbw, np.nan)).mean(axis=1))


def _scale(result: Result, lowest: str | None = None) -> _Scale:
    rules = result.config["rules"]
    if "probability" in result.points:
        label = f"Locations served, %: blue is covered, from {rules['location_percent']:g} %"
        return _Scale("probability", 100, *probability_scale(rules["location_percent"], lowest), label)
    label = f"SINR in dB: blue is covered, from {rules['sir_db']:g} dB"
    return _Scale("sinr_db", 1, *sinr_scale(rules["sir_db"], lowest), label)


def _key(drawing: Drawing, image: AxesImage, axes: Axes | list[Axes], label: str) -> None:
    bar = drawing.colorbar(
        image, ax=axes, location="bottom", shrink=0.7, aspect=45, pad=0.02, format=FuncFormatter(tick)
    )
    bar.set_label(f"{label}.  ▲ site on, △ off")
    bar.outline.set_visible(False)


def _before_and_after(result: Result, atlas: Atlas, titled: bool = False) -> bytes:
    (width, height), scale = atlas.size(5.4, 7.5), _scale(result)
    with canvas(2 * width + 0.3, height + 1.15 + 0.35 * titled) as drawing:
        panels = [drawing.add_subplot(1, 2, at) for at in (1, 2)]
        sides = [
            (_before(result).capitalize(), result.baseline_percent, result.baseline),
            ("The plan", result.coverage_percent, {**result.plan, **result.points}),
        ]
        for axes, (title, percent, table) in zip(panels, sides, strict=True):
            values = np.maximum(table[scale.layer] * scale.factor, -200)
            image = atlas.draw_points(axes, values, scale.colours, scale.norm)
            atlas.draw_sites(axes, _is_on(table["erp_dbw"]))
            _draw_protected(axes, result)
            axes.set_title(f"{title}: {percent:.2f} % as planned, by {planned_by(result)}")
        _key(drawing, image, panels, scale.label)
        if titled:
            drawing.suptitle(result.instance, x=0.012, ha="left", size=14, weight="bold")
        return png(drawing)


def _draw_protected(axes: Axes, result: Result) -> None:
    at = np.isfinite(result.points.get("protect_dbw", np.inf))
    if at.any():
        axes.scatter(
            result.points["x"][at] / 1000, result.points["y"][at] / 1000, 6, INK, marker="s", linewidths=0
        )


def _change(result: Result, atlas: Atlas) -> bytes:
    before, after, _ = _audience(result)
    kind = before + 2 * after
    people = np.bincount(kind, result.points["weight"], len(_CHANGES))
    width, height = atlas.size(5.4, 7.5)
    with canvas(max(width, 5), height + 0.7) as drawing:
        axes = drawing.add_subplot()
        atlas.draw_points(
            axes, kind, ListedColormap(list(_CHANGES.values())), BoundaryNorm(np.arange(5) - 0.5, 4)
        )
        keys = [
            Patch(color=c, label=f"{name}: {_people(n)}")
            for (name, c), n in zip(_CHANGES.items(), people, strict=True)
        ]
        drawing.legend(
            handles=[keys[at] for at in (2, 1, 3, 0)], loc="outside lower center", ncols=2, frameon=False
        )
        return png(drawing)


def _grid(result: Result, atlas: Atlas) -> bytes:
    return _map(result, atlas, _scale(result, lowest="#e3e7ec"))


def _field(result: Result, atlas: Atlas) -> bytes:
    colours = ListedColormap(colormaps["viridis"](np.linspace(0, 1, len(_FIELDS_DBUV_M) + 1)))
    norm = BoundaryNorm(_FIELDS_DBUV_M, colours.N, extend="both")
    return _map(result, atlas, _Scale("field_dbuv_m", 1, colours, norm, "Wanted field in dBµV/m"))


def _map(result: Result, atlas: Atlas, scale: _Scale) -> bytes:
    """Of the grid if there is one, else of the points."""
    width, height = atlas.size(5.4, 7.5)
    with canvas(max(width, 5), height + 0.7) as drawing:
        axes = drawing.add_subplot()
        if result.grid:
            image = atlas.draw_grid(axes, result.grid, scale.colours, scale.norm, scale.layer, scale.factor)
        else:
            values = np.maximum(result.points[scale.layer] * scale.factor, -200)
            image = atlas.draw_points(axes, values, scale.colours, scale.norm)
        atlas.draw_sites(axes, _is_on(result.plan["erp_dbw"]))
        _key(drawing, image, axes, scale.label)
        return png(drawing)


def diagrams_of(result: Result) -> Diagrams:
    depth_db = float(result.config["rules"]["range_db"] + 5)
    return Diagrams(result.plan["erp_dbw"], result.baseline["erp_dbw"], result.sites["max_dbw"], depth_db)


def _diagrams(result: Result) -> list[dict[str, Any]]:
    """Each site's outlines, the changed ones first if they count, and those that serve most people."""
    sites, count = result.sites, len(result.sites["id"])
    served, diagrams = served_weight(result.points, result.points["server"], count), diagrams_of(result)
    roughness_db, added_us = _roughness_db(result.plan["erp_dbw"]), added_delays_us(result.plan)
    bearing = np.arange(DIRECTIONS) * (2 * np.pi / DIRECTIONS)

    before, after = (
        _RADIUS * diagrams.radii(erp_dbw) for erp_dbw in (diagrams.today_dbw, diagrams.planned_dbw)
    )

    def outline(radius: Array) -> str:
        return " ".join(
            f"{x:.1f},{y:.1f}"
            for x, y in zip(radius * np.sin(bearing), -radius * np.cos(bearing), strict=True)
        )

    return [
        {
            "id": str(sites["id"][site]),
            "before": outline(before[site]),
            "after": outline(after[site]),
            "peak_dbw": result.plan["erp_dbw"][site].max(),
            "on": np.isfinite(result.plan["erp_dbw"][site]).any(),
            "fixed": "fixed" in sites and sites["fixed"][site],
            "roughness_db": roughness_db[site] if np.isfinite(roughness_db[site]) else None,
            "added_delay_us": added_us[site],
            "kw": [sites[name][site] for name in ("baseline_kw", "kw") if name in sites],
            "served": _people(served[site]),
        }
        for site in np.lexsort(
            (-served, ~sites["changed"] if "changes" in result.tables else np.zeros(count))
        )
    ]
