"""A result for Google Earth: coverage draped over the ground, the sites, and their diagrams."""

from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.patches import Patch

from gpuplan.core.errors import InputError
from gpuplan.core.grid import NearestPoint
from gpuplan.core.instance import Array
from gpuplan.core.result import Result
from gpuplan.exports.mapping import grid_for, has_coverage, require_coordinates, views_of
from gpuplan.formats.kmz import Kmz
from gpuplan.formats.sheets import Sheet
from gpuplan.report import themes
from gpuplan.report.drawing import BLUE, canvas, png
from gpuplan.report.portrait import LAYER_NAMES, Diagrams, Fact, Portrait, site_labels, themes_of
from gpuplan.report.themes import BLANK, Theme

_MOST_CELLS = 3000
_METRES_A_DEGREE = 111_200


def write_kmz(path: Path, result: Result) -> None:
    require_coordinates(path, result, "sites")
    if not result.crs:
        raise InputError(
            f"{path}: {result.instance} lies on a plain plane; give its network a crs, or export .gpkg"
        )
    portrait, kmz, sites = views_of(result.problem).portrait(result), Kmz(result.instance), result.sites
    sheet = Sheet.around(sites["x"], sites["y"], result.crs, is_mercator=False)
    places, labels = np.column_stack(sheet.places(sites["x"], sites["y"])), site_labels(sites)
    _add_styles(kmz, portrait)
    folder = kmz.folder("Sites")
    for site, label in enumerate(labels):
        facts = {"id": sites["id"][site], **{fact.label: _told(fact, site) for fact in portrait.site_facts}}
        kmz.placemark(folder, label, "on" if portrait.on[site] else "off", "Point", places[site, None], facts)
    for at, trunks in enumerate(portrait.trunks):
        folder = kmz.folder(f"{trunks.label}s")
        for start, end in trunks.ends:
            name = f"{labels[start]} to {labels[end]}"
            kmz.placemark(folder, name, f"trunk-{at}", "LineString", places[[start, end]], {})
    if portrait.diagrams:
        masts = dict(zip("xy", np.unique(np.c_[sites["x"], sites["y"]], axis=0).T, strict=True))
        _add_diagrams(kmz, portrait.diagrams, places, labels, NearestPoint(masts).spacing_m / 3)
    if has_coverage(result):
        _add_coverage(kmz, path, result, portrait, sheet)
    kmz.write(path)


def _add_styles(kmz: Kmz, portrait: Portrait) -> None:
    row, column = np.indices((32, 32))
    triangle = np.where(2 * np.abs(column - 15.5) < row - 1, 0, BLANK).astype(np.uint8)
    for name, colour in (("on", "#ffc20a"), ("off", "#b0b0b0")):
        kmz.style(name, colour, themes.picture(triangle, np.full((1, 3), 255, np.uint8)))
    kmz.style("planned", BLUE, fill_percent=30)
    kmz.style("today", "#ffffff")
    for at, trunks in enumerate(portrait.trunks):
        kmz.style(f"trunk-{at}", trunks.colour)


def _told(fact: Fact, site: int) -> str:
    def text(value: bool | str | float) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        return (
            value
            if isinstance(value, str)
            else f"{value:z,.{fact.decimals}f}"
            if np.isfinite(value)
            else "none"
        )

    today = "" if fact.today is None else f" (today: {text(fact.today[site].item())})"
    return text(fact.planned[site].item()) + today


def _add_diagrams(kmz: Kmz, diagrams: Diagrams, places: Array, labels: list[str], rim_m: float) -> None:
    count = diagrams.planned_dbw.shape[1]
    anticlockwise = -np.arange(count + 1) % count
    bearing = 2 * np.pi * anticlockwise / count
    for name, style, erp_dbw in (
        ("Planned diagrams", "planned", diagrams.planned_dbw),
        ("Today's diagrams", "today", diagrams.today_dbw),
    ):
        folder, radii_deg = (
            kmz.folder(name),
            diagrams.radii(erp_dbw)[:, anticlockwise] * rim_m / _METRES_A_DEGREE,
        )
        for site in np.flatnonzero(radii_deg.any(axis=1)):
            east = np.sin(bearing) / np.cos(np.radians(places[site, 1]))
            outline = places[site] + radii_deg[site, :, None] * np.column_stack([east, np.cos(bearing)])
            kmz.placemark(folder, labels[site], style, "Polygon", outline, {})


def _add_coverage(kmz: Kmz, path: Path, result: Result, portrait: Portrait, sheet: Sheet) -> None:
    folder = kmz.folder("Coverage", shows_one=True)
    rasters = cache(lambda compares: grid_for(compares, path, result).thinned(_MOST_CELLS))
    for name, theme in themes_of(result, portrait).items():
        layers, bounds = rasters(theme.needs_today)
        pixels, bounds = sheet.draped(theme.classes(layers), bounds, BLANK, finer=4)
        image = themes.picture(pixels, themes.rgb(theme.keys))
        kmz.overlay(
            folder,
            LAYER_NAMES.get(name, portrait.ratio_name),
            image,
            bounds,
            _legend(theme),
            name == "coverage",
        )


def _legend(theme: Theme) -> bytes:
    keys = [Patch(color=key.colour, label=key.label) for key in reversed(theme.keys) if key.label]
    with canvas(0.5 + 0.07 * max(len(theme.title), 18), 0.4 + 0.2 * len(keys)) as drawing:
        drawing.legend(handles=keys, title=theme.title, loc="center left", frameon=False, alignment="left")
        return png(drawing)
