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
from gpuplan.formats.map_projection import MapProjection
from gpuplan.report import colour_scales
from gpuplan.report.colour_scales import BLANK, ColourScale
from gpuplan.report.drawing import BLUE, canvas, png
from gpuplan.report.map_layers import Diagrams, Fact, MapLayers, scales_of, site_labels

_MOST_CELLS = 3000
_METRES_A_DEGREE = 111_200


def write_kmz(path: Path, result: Result) -> None:
    require_coordinates(path, result, "sites")
    if not result.crs:
        raise InputError(
            f"{path}: {result.instance} lies on a plain plane; give its network a crs, or export .gpkg"
        )
    map_layers, kmz, sites = views_of(result).map_layers(result), Kmz(result.instance), result.sites
    projection = MapProjection.around(sites["x"], sites["y"], result.crs, is_mercator=False)
    places, labels = np.column_stack(projection.places(sites["x"], sites["y"])), site_labels(sites)
    _add_styles(kmz, map_layers)
    folder = kmz.folder("Sites")
    for site, label in enumerate(labels):
        facts = {"id": sites["id"][site], **{fact.label: _told(fact, site) for fact in map_layers.site_facts}}
        kmz.placemark(
            folder, label, "on" if map_layers.on[site] else "off", "Point", places[site, None], facts
        )
    for at, trunks in enumerate(map_layers.trunks):
        folder = kmz.folder(f"{trunks.label}s")
        for start, end in trunks.ends:
            name = f"{labels[start]} to {labels[end]}"
            kmz.placemark(folder, name, f"trunk-{at}", "LineString", places[[start, end]], {})
    if map_layers.diagrams:
        masts = dict(zip("xy", np.unique(np.c_[sites["x"], sites["y"]], axis=0).T, strict=True))
        _add_diagrams(kmz, map_layers.diagrams, places, labels, NearestPoint(masts).spacing_m / 3)
    if has_coverage(result):
        _add_coverage(kmz, path, result, map_layers, projection)
    kmz.write(path)


def _add_styles(kmz: Kmz, map_layers: MapLayers) -> None:
    row, column = np.indices((32, 32))
    triangle = np.where(2 * np.abs(column - 15.5) < row - 1, 0, BLANK).astype(np.uint8)
    for name, colour in (("on", "#ffc20a"), ("off", "#b0b0b0")):
        kmz.style(name, colour, colour_scales.picture(triangle, np.full((1, 3), 255, np.uint8)))
    kmz.style("planned", BLUE, fill_percent=30)
    kmz.style("today", "#ffffff")
    for at, trunks in enumerate(map_layers.trunks):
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
        folder = kmz.folder(name)
        radii_deg = diagrams.radii(erp_dbw)[:, anticlockwise] * rim_m / _METRES_A_DEGREE
        for site in np.flatnonzero(radii_deg.any(axis=1)):
            east = np.sin(bearing) / np.cos(np.radians(places[site, 1]))
            outline = places[site] + radii_deg[site, :, None] * np.column_stack([east, np.cos(bearing)])
            kmz.placemark(folder, labels[site], style, "Polygon", outline, {})


def _add_coverage(
    kmz: Kmz, path: Path, result: Result, map_layers: MapLayers, projection: MapProjection
) -> None:
    folder = kmz.folder("Coverage", shows_one=True)
    rasters = cache(lambda compares: grid_for(compares, path, result).thinned(_MOST_CELLS))
    for name, scale in scales_of(result, map_layers).items():
        layers, bounds = rasters(scale.needs_today)
        pixels, bounds = projection.draped(scale.classes(layers), bounds, BLANK, finer=4)
        image = colour_scales.picture(pixels, colour_scales.rgb(scale.keys))
        kmz.overlay(
            folder,
            map_layers.name_of(name),
            image,
            bounds,
            _legend(scale),
            name == map_layers.first_layer,
        )


def _legend(scale: ColourScale) -> bytes:
    keys = [Patch(color=key.colour, label=key.label) for key in reversed(scale.keys) if key.label]
    with canvas(0.5 + 0.07 * max(len(scale.title), 18), 0.4 + 0.2 * len(keys)) as drawing:
        drawing.legend(handles=keys, title=scale.title, loc="center left", frameon=False, alignment="left")
        return png(drawing)
