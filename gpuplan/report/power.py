"""The views of `power`: coverage before and after, people gained and lost, and the diagrams."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure as Drawing
from matplotlib.image import AxesImage
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from gpuplan.instance import DIRECTIONS, Array
from gpuplan.report.drawing import BLUE, ORANGE, Atlas, canvas, png, sinr_scale, tick
from gpuplan.report.views import Figure
from gpuplan.result import Result

_CHANGES = {"never covered": "#8b939c", "lost": ORANGE, "gained": BLUE, "covered both times": "#d5dde5"}
_RADIUS = 46


def figures(result: Result) -> list[Figure]:
    weight, after, before = result.points["weight"], result.points["covered"], result.baseline["covered"]
    on = _is_on(result.plan["erp_dbw"])
    return [
        Figure(
            "Covered",
            f"{result.coverage_percent:.2f} %",
            f"{_before(result)}: {result.baseline_percent:.2f} %",
        ),
        Figure("People gained", _people(weight[after & ~before].sum()), f"of {_people(weight.sum())}"),
        Figure(
            "People lost",
            _people(weight[before & ~after].sum()),
            f"{_people(weight[~after].sum())} not covered",
        ),
        Figure("Sites on", f"{on.sum():,}", f"of {len(on):,}"),
    ]


def poster(result: Result) -> bytes:
    return _before_and_after(result, Atlas(result.sites, result.points), titled=True)


def context(result: Result, sweep: Sequence[Result]) -> dict[str, Any]:
    shown: dict[str, Any] = {
        "diagrams": _diagrams(result),
        "before": _before(result),
        "depth_db": _depth_db(result),
    }
    if "x" in result.points:
        atlas = Atlas(result.sites, result.points)
        shown |= {"coverage": _before_and_after(result, atlas), "change": _change(result, atlas)}
        if result.grid:
            shown["grid"] = _grid(result, atlas)
    return shown


def _before(result: Result) -> str:
    return "today" if "current_dbw" in result.sites else "at full power"


def _people(weight: float) -> str:
    return f"{weight:,.0f}" if weight >= 100 else f"{weight:.3g}"


def _is_on(erp_dbw: Array) -> Array:
    return np.asarray(np.isfinite(erp_dbw).any(axis=1))


def _sinr_key(drawing: Drawing, image: AxesImage, axes: Axes | list[Axes], result: Result) -> None:
    bar = drawing.colorbar(
        image, ax=axes, location="bottom", shrink=0.7, aspect=45, pad=0.02, format=FuncFormatter(tick)
    )
    bar.set_label(
        f"SINR in dB: blue is covered, from {result.config['rules']['sir_db']:g} dB.  ▲ site on, △ off"
    )
    bar.outline.set_visible(False)


def _before_and_after(result: Result, atlas: Atlas, titled: bool = False) -> bytes:
    width, height = atlas.size(5.4, 7.5)
    with canvas(2 * width + 0.3, height + 1.15 + 0.35 * titled) as drawing:
        panels = [drawing.add_subplot(1, 2, at) for at in (1, 2)]
        sides = [
            (_before(result).capitalize(), result.baseline_percent, result.baseline),
            ("Planned", result.coverage_percent, {**result.plan, **result.points}),
        ]
        for axes, (title, percent, table) in zip(panels, sides, strict=True):
            image = atlas.draw_points(
                axes, np.maximum(table["sinr_db"], -200), *sinr_scale(result.config["rules"]["sir_db"])
            )
            atlas.draw_sites(axes, _is_on(table["erp_dbw"]))
            axes.set_title(f"{title}: {percent:.2f} % covered")
        _sinr_key(drawing, image, panels, result)
        if titled:
            drawing.suptitle(result.instance, x=0.012, ha="left", size=14, weight="bold")
        return png(drawing)


def _change(result: Result, atlas: Atlas) -> bytes:
    kind = result.baseline["covered"] + 2 * result.points["covered"]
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
    assert result.grid is not None
    width, height = atlas.size(5.4, 7.5)
    with canvas(max(width, 5), height + 0.7) as drawing:
        axes = drawing.add_subplot()
        image = atlas.draw_grid(
            axes, result.grid, *sinr_scale(result.config["rules"]["sir_db"], lowest="#e3e7ec")
        )
        atlas.draw_sites(axes, _is_on(result.plan["erp_dbw"]))
        _sinr_key(drawing, image, axes, result)
        return png(drawing)


def _depth_db(result: Result) -> float:
    """How far below a site's maximum the centre of its plot lies."""
    return float(result.config["rules"]["range_db"] + 5)


def _diagrams(result: Result) -> list[dict[str, Any]]:
    """Each site's outlines, those that serve most people first."""
    sites, server, count = result.sites, result.points["server"], len(result.sites["id"])
    served = np.bincount(server[server >= 0], result.points["weight"][server >= 0], count)
    bearing = np.arange(DIRECTIONS) * (2 * np.pi / DIRECTIONS)

    def outline(erp_dbw: Array, site: int) -> str:
        radius = _RADIUS * np.clip(1 + (erp_dbw[site] - sites["max_dbw"][site]) / _depth_db(result), 0, 1.06)
        return " ".join(
            f"{x:.1f},{y:.1f}"
            for x, y in zip(radius * np.sin(bearing), -radius * np.cos(bearing), strict=True)
        )

    return [
        {
            "id": str(sites["id"][site]),
            "before": outline(result.baseline["erp_dbw"], site),
            "after": outline(result.plan["erp_dbw"], site),
            "peak_dbw": result.plan["erp_dbw"][site].max(),
            "on": np.isfinite(result.plan["erp_dbw"][site]).any(),
            "fixed": "fixed" in sites and sites["fixed"][site],
            "served": _people(served[site]),
        }
        for site in np.argsort(-served, kind="stable")
    ]
