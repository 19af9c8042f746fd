"""The data of the report's interactive map, which web/explorer.js shows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.colors import LightSource

from gpuplan.core.grid import Grid, NearestPoint
from gpuplan.core.instance import Array, Bounds, Table
from gpuplan.core.result import SEA_M, Result
from gpuplan.formats.map_projection import MapProjection
from gpuplan.propagation.pairs import rows_of
from gpuplan.report import colour_scales
from gpuplan.report.colour_scales import BLANK, ColourScale, Key
from gpuplan.report.drawing import INK, embedded
from gpuplan.report.map_layers import LAYER_NAMES, Fact, MapLayers, scales_of, site_labels
from gpuplan.report.packing import packed

MOST_POINTS = 500_000
_MOST_GRID_CELLS = 1500
_SHADES = 12
_USUAL = {
    "sinr_db": ("{ratio}, dB", 1, 1),
    "probability": ("Locations served, %", 100, 2),
    "field_dbuv_m": ("Wanted field, dBµV/m", 1, 1),
    "signal_dbw": ("Signal, dBW", 1, 1),
    "noise_dbw": ("Noise, dBW", 1, 1),
    "area": ("Area", 1, 0),
    "network": ("Network", 1, 0),
    "required": ("Required", 1, 0),
}
"""Columns of points: the label, the factor and the decimals of each."""


def explorer_data(result: Result, map_layers: MapLayers) -> dict[str, Any] | None:
    """None for a result without places."""
    placed = [table for table in (result.sites, result.points) if "x" in table]
    if not placed:
        return None
    projection = MapProjection.around(placed[0]["x"], placed[0]["y"], result.crs, is_mercator=True)
    data = {"isOnEarth": bool(result.crs), "sites": _sites(result, map_layers, projection)}
    layers: list[dict[str, Any]] = []
    if "x" in result.points and "covered" in result.points:
        shown, of_points = _shown_points(result.points), scales_of(result, map_layers)
        data["points"] = _points(result, map_layers, projection, shown)
        layers += _point_layers(result, map_layers, of_points, shown)
        layers += [_grid_layer(result.grid, of_points, projection)] if result.grid else []
    elif scale := map_layers.site_scale:
        layers.append({**_legend(scale.title, scale), "ofSites": packed(scale.classes(result.sites))})
    layers += [_terrain_layer(result.terrain, projection)] if result.terrain else []
    return {**data, "layers": layers}


def _sites(result: Result, map_layers: MapLayers, projection: MapProjection) -> dict[str, Any]:
    sites, diagrams = result.sites, map_layers.diagrams
    data = {
        "ids": sites["id"].tolist(),
        "labels": site_labels(sites),
        "on": packed(map_layers.on.astype(int)),
        "facts": [_packed_fact(fact, slice(None)) for fact in map_layers.site_facts],
        "trunks": [
            {**one._asdict(), "ends": one.ends.tolist()} for one in map_layers.trunks if len(one.ends)
        ],
    }
    if "x" in sites:
        data["places"] = packed(np.column_stack(projection.places(sites["x"], sites["y"])), 0.01)
    if "changed" in sites:
        data["changed"] = packed(sites["changed"].astype(int))
    if map_layers.azimuth_deg is not None:
        data["azimuth"] = packed(map_layers.azimuth_deg)
    if diagrams:
        data["diagrams"] = {
            "planned": packed(diagrams.radii(diagrams.planned_dbw), 0.005),
            "today": packed(diagrams.radii(diagrams.today_dbw), 0.005),
            "rimDbw": packed(diagrams.rim_dbw, 0.1),
            "depthDb": diagrams.depth_db,
        }
    return data


def _shown_points(points: Table) -> Array:
    """All, or of too many the heaviest in each square of a lattice."""
    x, y, shown = points["x"], points["y"], np.arange(len(points["x"]))
    if len(shown) > MOST_POINTS:
        shown = np.argsort(-points.get("weight", x * 0), kind="stable")
        side_m = NearestPoint(points).spacing_m
        while len(shown) > MOST_POINTS:
            side_m *= 2
            shown = shown[
                np.sort(np.unique(x[shown] // side_m + 1j * (y[shown] // side_m), return_index=True)[1])
            ]
    return np.sort(shown)


def _points(result: Result, map_layers: MapLayers, projection: MapProjection, shown: Array) -> dict[str, Any]:
    points = rows_of(result.points, shown)
    spacing_m, east, north = NearestPoint(points).spacing_m, *projection.places(points["x"], points["y"])
    half_side_m = _half_side_m(points, spacing_m, projection)
    has_own_ids = not np.array_equal(result.points["id"], np.arange(len(result.points["id"])).astype(str))
    data = {
        "total": len(result.points["id"]),
        "places": packed(np.column_stack([east, north]), spacing_m / 64),
        "isLattice": bool(half_side_m),
        "reachM": half_side_m or (0 if map_layers.connects_users else 0.75 * spacing_m),
        "connects": map_layers.connects_users and not half_side_m,
        "facts": [_packed_fact(fact, shown) for fact in _point_facts(result, map_layers)],
        "server": packed(points["server"]),
        "signals": {name: _packed_signal(name, values[shown]) for name, values in result.signals.items()},
    }
    if has_own_ids or len(shown) < len(result.points["id"]):
        data["ids"] = packed(points["id"])
    if "server" in result.baseline:
        data["serverToday"] = packed(result.baseline["server"][shown])
    return data


def _packed_signal(name: str, values: Array) -> dict[str, Any]:
    return packed(values, 0.1 if name.endswith("dbw") else 1)


def _half_side_m(points: Table, spacing_m: float, projection: MapProjection) -> float:
    """If the points lie on a lattice, that of a square on the projection that holds one's cell. Else 0."""
    x, y = points["x"], points["y"]
    steps = np.array([x - x[len(x) // 2], y - y[len(y) // 2]]) / spacing_m
    side = np.median(gaps) if len(gaps := np.diff(np.unique(steps[0].round(4)))) else 0
    if not 0.6 < side < 1.1 or (np.abs((steps / side + 0.5) % 1 - 0.5) < 0.05).all(axis=0).mean() < 0.9:
        return 0
    ends = [x.argmin(), x.argmax(), y.argmin(), y.argmax()]
    along = np.abs(np.subtract(projection.places(x[ends] + 1, y[ends]), projection.places(x[ends], y[ends])))
    return float(0.52 * side * spacing_m * (along.sum(axis=0) / np.hypot(*along)).max())


def _point_facts(result: Result, map_layers: MapLayers) -> Iterator[Fact]:
    points, today = result.points, result.baseline
    if "weight" in points:
        is_whole = points["weight"].mean() > 50 or not (points["weight"] % 1).any()
        yield Fact(map_layers.weight_name, points["weight"], decimals=0 if is_whole else 2)
    yield Fact("Covered", points["covered"], today.get("covered"))
    if "margin_db" in points:
        yield Fact("Margin, dB", points["margin_db"], today.get("margin_db"))
    elif "sinr_db" in points and "probability" not in points and map_layers.threshold_db is not None:
        margins = (
            table["sinr_db"] - map_layers.threshold_db for table in (points, today) if "sinr_db" in table
        )
        yield Fact("Margin, dB", next(margins), next(margins, None))
    for name, (label, factor, decimals) in _USUAL.items():
        if name in points:
            planned, *before = (
                one[name] if factor == 1 else one[name] * factor for one in (points, today) if name in one
            )
            yield Fact(
                label.format(ratio=map_layers.ratio_name), planned, before[0] if before else None, decimals
            )
    yield from map_layers.point_facts


def _packed_fact(fact: Fact, rows: Array | slice) -> dict[str, Any]:
    sides = {"planned": fact.planned, "today": fact.today}
    columns = {side: packed(v[rows], 10.0**-fact.decimals) for side, v in sides.items() if v is not None}
    return {"label": fact.label, "decimals": fact.decimals, **columns}


def _legend(name: str, scale: ColourScale) -> dict[str, Any]:
    return {"name": name, "title": scale.title, "keys": [key._asdict() for key in scale.keys]}


def _point_layers(
    result: Result, map_layers: MapLayers, of_points: dict[str, ColourScale], shown: Array
) -> Iterator[dict[str, Any]]:
    points = result.points | {"covered_today": result.baseline.get("covered", result.points["covered"])}
    is_protected = np.isfinite(points.get("protect_dbw", np.inf)) & (points.get("weight", 1) == 0)
    for name, scale in of_points.items():
        classes = np.where(is_protected, len(scale.keys), scale.classes(points))
        weights = np.bincount(classes, points.get("weight"), len(scale.keys) + 1)
        keys = [*scale.keys, *([Key(INK, "protected point")] if is_protected.any() else [])]
        yield {
            **_legend(LAYER_NAMES.get(name, map_layers.ratio_name), scale._replace(keys=keys)),
            "ofPoints": packed(classes[shown]),
            "weights": weights[: len(scale.keys)].tolist(),
            "weightName": map_layers.weight_name if "weight" in points else "Points",
            "isFirst": name == "coverage",
        }


def _grid_layer(grid: Grid, of_points: dict[str, ColourScale], projection: MapProjection) -> dict[str, Any]:
    scale = of_points.get("probability") or of_points.get("sinr") or of_points["coverage"]
    layers, bounds = grid.thinned(_MOST_GRID_CELLS)
    pixels, bounds = projection.draped(scale.classes(layers), bounds, BLANK, finer=8)
    return {
        **_legend(f"Grid of {grid.cell_m:,g} m", scale),
        **_image(pixels, colour_scales.rgb(scale.keys), bounds),
    }


def _terrain_layer(terrain: Table, projection: MapProjection) -> dict[str, Any]:
    """Each class of height comes in some shades, for hills lit from the north-west. The sea stays clear."""
    height_m, scale = terrain["height_m"], colour_scales.terrain(terrain["height_m"])
    west, south, east, north = terrain["bounds"].tolist()
    classes, cell_m = scale.classes({"height_m": height_m}), (east - west) / height_m.shape[1]
    light = LightSource().hillshade(np.where(height_m > SEA_M, height_m, 0), 3, cell_m, cell_m)
    shade = np.minimum(light * _SHADES, _SHADES - 1).astype(int)
    cells = np.where(height_m > SEA_M, classes.astype(int) * _SHADES + shade, BLANK).astype(np.uint8)
    colours = colour_scales.rgb(scale.keys)[:, None] * np.linspace(0.62, 1.085, _SHADES)[:, None]
    pixels, bounds = projection.draped(cells, (west, south, east, north), BLANK, finer=2)
    image = _image(pixels, colours.reshape(-1, 3).clip(0, 255).astype(np.uint8), bounds)
    sea = scale.keys[0].colour if (height_m == SEA_M).any() else None
    return {**_legend("Terrain", scale), **image, "isTerrain": True, "sea": sea}


def _image(pixels: Array, colours: Array, bounds: Bounds) -> dict[str, Any]:
    return {"image": embedded(colour_scales.picture(pixels, colours)), "bounds": list(map(float, bounds))}
