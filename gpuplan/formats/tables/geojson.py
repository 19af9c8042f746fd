"""GeoJSON or Esri JSON features as rows of text, and rows as GeoJSON points."""

import json
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.formats.drafts import replacing
from gpuplan.formats.numbers import Exact
from gpuplan.formats.tables import esri
from gpuplan.formats.tables.rows import Rows
from gpuplan.formats.tables.shapes import drawn_rows

SUFFIXES = (".geojson", ".json")


def read_features(text: str, outlines: bool = False) -> Rows:
    """A row a feature: its properties as typed, and its position as `x` and `y`."""
    try:
        document = json.loads(text, parse_float=Exact, parse_int=Exact)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: this is not JSON ({error.msg}); export it again") from None
    except RecursionError:
        document = None
    features = document.get("features") if isinstance(document, dict) else None
    if not isinstance(features, list) or not all(isinstance(feature, dict) for feature in features):
        raise InputError("this is no GeoJSON FeatureCollection; export the layer as one")
    if esri.is_feature_set(document):
        document = esri.as_geojson(document)
        features = document["features"]
    shapes = np.array([_shape(feature.get("geometry")) for feature in features], object)
    return drawn_rows(list(map(_record, features)), shapes, _crs(document), outlines)


def _shape(geometry: Any) -> Any:
    """None for all but one point, lines and polygons."""
    import shapely

    def flat(positions: Any) -> list[tuple[float, float]]:
        return [(float(x), float(y)) for x, y, *_ in positions]

    def polygon(rings: Any) -> Any:
        shell, *holes = map(flat, rings)
        return shapely.Polygon(shell, holes)

    with suppress(TypeError, ValueError, shapely.errors.ShapelyError), np.errstate(invalid="ignore"):
        match geometry:
            case {"type": "Point", "coordinates": [x, y, *_]} | {
                "type": "MultiPoint",
                "coordinates": [[x, y, *_]],
            }:
                return shapely.Point(float(x), float(y))
            case {"type": "LineString", "coordinates": positions}:
                return shapely.LineString(flat(positions))
            case {"type": "MultiLineString", "coordinates": parts}:
                return shapely.MultiLineString(list(map(flat, parts)))
            case {"type": "Polygon", "coordinates": rings}:
                return polygon(rings)
            case {"type": "MultiPolygon", "coordinates": parts}:
                return shapely.MultiPolygon(list(map(polygon, parts)))
    return None


def _record(feature: dict[str, Any]) -> dict[str, str]:
    given = feature.get("properties")
    properties = {name.strip(): value for name, value in given.items()} if isinstance(given, dict) else {}
    if "id" in feature and not any(name.lower() == "id" for name in properties):
        properties["id"] = feature["id"]
    record = {}
    for name, value in properties.items():
        if isinstance(value, list):  # a diagram
            record.update({f"{name}_{10 * at}": _text(item) for at, item in enumerate(value)})
        else:
            record[name] = _text(value)
    return record


def _text(value: Any) -> str:
    if isinstance(value, Exact):
        return value
    return "" if value is None else value.strip() if isinstance(value, str) else json.dumps(value)


def _crs(document: dict[str, Any]) -> str | None:
    match document.get("crs"):
        case {"properties": {"name": str(name)}}:
            return name or None
        case {"properties": {"code": str(code)}}:
            return f"EPSG:{code}"
    return "EPSG:4326"


def write_features(path: Path, points: Iterable[tuple[float, float, Mapping[str, Any]]]) -> None:
    """Write points with their properties. JSON has no infinity, so what is not finite becomes null."""
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [x, y]},
            "properties": {
                k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in row.items()
            },
        }
        for x, y, row in points
    ]
    with replacing(path) as draft:
        draft.write_text(json.dumps({"type": "FeatureCollection", "features": features}), encoding="utf-8")
