"""The data of the report's interactive map, which web/explorer.js shows."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.grid import NearestPoint
from gpuplan.core.instance import Array, Bounds, Table
from gpuplan.core.result import Result
from gpuplan.formats.map_projection import MapProjection
from gpuplan.propagation.pairs import bounds_of, rows_of, widened
from gpuplan.report.colour_scales import ColourScale, Key
from gpuplan.report.drawing import INK
from gpuplan.report.map_layers import Fact, MapLayers, has_layers, scales_of, site_labels
from gpuplan.report.map_pictures import grid_pictures, heights_of, legend, terrain_layer
from gpuplan.report.overlays import read_overlay
from gpuplan.report.packing import packed

MOST_POINTS = 500_000
_MOST_GRID_CELLS, _MOST_TOLD_CELLS = 2400, 800  # to a side: those that are drawn, and that a click finds
_COARSEST = 2  # a grid is drawn first if its cells are at most so many times the points' spacing
_MARGIN = 0.15
_USUAL = {
    "sinr_db": ("{ratio}, dB", 1, 1),
    "probability": ("Locations served, %", 100, 2),
    "field_dbuv_m": ("Wanted field, dBµV/m", 1, 1),
    "signal_dbw": ("Signal, dBW", 1, 1),
    "signal_dbm": ("Signal, dBm", 1, 1),
    "rsrp_dbm": ("RSRP, dBm", 1, 1),
    "mbps": ("Mbit/s with the cell to itself", 1, 1),
    "noise_dbw": ("Noise, dBW", 1, 1),
    "area": ("Area", 1, 0),
    "network": ("Network", 1, 0),
    "required": ("Required", 1, 0),
}
"""Columns of points: the label, the factor and the decimals of each."""


def explorer_data(
    result: Result, map_layers: MapLayers, overlays: Sequence[Path] = ()
) -> dict[str, Any] | None:
    """None for a result without places."""
    placed = [table for table in (result.sites, result.points) if "x" in table]
    if not placed:
        for path in overlays[:1]:
            raise InputError(f"{path}: {result.instance} has no x and y, and so no map to draw it on")
        return None
    projection = MapProjection.around(placed[0]["x"], placed[0]["y"], result.crs, is_mercator=True)
    data: dict[str, Any] = {"isOnEarth": bool(result.crs), "sites": _sites(result, map_layers, projection)}
    layers: list[dict[str, Any]] = []
    if "x" in result.points and has_layers(result):
        shown, scales = _shown_points(result.points), scales_of(result, map_layers)
        data["points"] = _points(result, map_layers, projection, shown)
        pictures: dict[str, dict[str, Any]] = {}
        if result.grid:
            cells, bounds = result.grid.thinned(_MOST_GRID_CELLS)
            pictures = grid_pictures(cells, bounds, scales, projection)
            data["cells"] = _cells(result, map_layers, cells, bounds)
        layers += _point_layers(result, map_layers, scales, shown, pictures)
    elif scale := map_layers.site_scale:
        layers.append({**legend(scale.title, scale), "ofSites": packed(scale.classes(result.sites))})
    if result.terrain:
        layers.append(terrain_layer(result.terrain, projection))
    if result.terrain and "antenna_m" in result.terrain and "points" in data:
        data["ground"] = _ground(result)
    if "interferers" in result.tables:
        data["foreign"] = _foreign(result.tables["interferers"], projection)
    bounds = _extent(result, placed)
    data["plane"] = {"bounds": bounds, "nodes": packed(projection.lattice(bounds), 0.01)}
    data["overlays"] = [one for path in overlays for one in read_overlay(path, bounds, projection)]
    return {**data, "layers": layers, "sides": map_layers.sides}


def _extent(result: Result, placed: list[Table]) -> Bounds:
    """Of all that the map shows, with a margin."""
    west, south, east, north = bounds_of(*placed)
    if result.grid:
        corners = np.reshape(result.grid.bounds, (2, 2))
        west, south, east, north = bounds_of(*placed, {"x": corners[:, 0], "y": corners[:, 1]})
    return widened((west, south, east, north), _MARGIN * max(east - west, north - south, 100))


def _cells(result: Result, map_layers: MapLayers, cells: Table, bounds: Bounds) -> dict[str, Any]:
    """What a click on the grid tells."""
    assert result.grid
    (west, _, east, north), width = bounds, cells["server"].shape[1]
    cell_m, every = (east - west) / width, (max(cells["server"].shape) - 1) // _MOST_TOLD_CELLS + 1
    told = {name: layer[::every, ::every].ravel() for name, layer in cells.items()}
    today = {name.removesuffix("_today"): layer for name, layer in told.items() if name.endswith("_today")}
    is_blank = np.isnan(told.get("sinr_db", 0.0)) | told.get("is_blank", np.zeros(len(told["server"]), bool))
    facts = list(_facts(told, today, map_layers))
    spacing_m = NearestPoint(result.points).spacing_m
    return {
        "first": [west + cell_m / 2, north - cell_m / 2],
        "stepM": every * cell_m,
        "columns": (width - 1) // every + 1,
        "cellM": result.grid.cell_m,
        "isFirst": not map_layers.connects_users and result.grid.cell_m <= _COARSEST * spacing_m,
        "isBlank": packed(is_blank.astype(int)),
        "facts": [_packed_fact(fact._replace(decimals=0), slice(None)) for fact in facts],
        "server": packed(told["server"]),
    } | ({"serverToday": packed(today["server"])} if "server" in today else {})


def _ground(result: Result) -> dict[str, Any]:
    """What the profile of a path is drawn from."""
    terrain = result.terrain
    height_m = heights_of(terrain)
    return {
        "heights": packed(height_m.ravel()),
        "columns": height_m.shape[1],
        "bounds": terrain["bounds"].tolist(),
        "antennas": packed(terrain["antenna_m"], 0.1),
        "receiverM": result.config["receiver"]["height_m"],
        "frequencyMhz": result.config["propagation"]["frequency_mhz"],
    }


def _foreign(sites: Table, projection: MapProjection) -> dict[str, Any]:
    return {
        "labels": site_labels({**sites, "id": sites["interferer"]}),
        "places": packed(np.column_stack(projection.places(sites["x"], sites["y"])), 0.01),
    }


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
        "arePeople": map_layers.has_people,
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
    points = result.points
    if "weight" in points and map_layers.has_people:
        is_whole = points["weight"].mean() > 50 or not (points["weight"] % 1).any()
        yield Fact(map_layers.weight_name, points["weight"], decimals=0 if is_whole else 2)
    yield from _facts(points, result.baseline, map_layers)
    yield from map_layers.point_facts


def _facts(points: Table, today: Table, map_layers: MapLayers) -> Iterator[Fact]:
    """Those of points and of cells alike."""
    if "covered" in points:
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


def _packed_fact(fact: Fact, rows: Array | slice) -> dict[str, Any]:
    sides = {"planned": fact.planned, "today": fact.today}
    columns = {side: packed(v[rows], 10.0**-fact.decimals) for side, v in sides.items() if v is not None}
    return {"label": fact.label, "decimals": fact.decimals, **columns}


def _point_layers(
    result: Result,
    map_layers: MapLayers,
    scales: dict[str, ColourScale],
    shown: Array,
    pictures: dict[str, dict[str, Any]],
) -> Iterator[dict[str, Any]]:
    points = result.points | {f"{name}_today": values for name, values in result.baseline.items()}
    is_protected = np.isfinite(points.get("protect_dbw", np.inf)) & (points.get("weight", 1) == 0)
    for name, scale in scales.items():
        classes = np.where(is_protected, len(scale.keys), scale.classes(points))
        weights = np.bincount(classes, points.get("weight"), len(scale.keys) + 1)[: len(scale.keys)]
        keys = [*scale.keys, *([Key(INK, "protected point")] if is_protected.any() else [])]
        weight_name = map_layers.weight_name if "weight" in points else "Points"
        yield {
            **legend(map_layers.name_of(name), scale._replace(keys=keys)),
            **({"weights": weights.tolist(), "weightName": weight_name} if map_layers.has_people else {}),
            "ofPoints": packed(classes[shown]),
            "ofGrid": pictures.get(name),
            "isFirst": name == map_layers.first_layer,
        }
