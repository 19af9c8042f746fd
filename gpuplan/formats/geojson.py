"""GeoJSON points as rows of text, and rows as GeoJSON points."""

import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from gpuplan.errors import InputError
from gpuplan.formats.files import read_text, replacing
from gpuplan.formats.numbers import Exact
from gpuplan.formats.rows import Rows

SUFFIXES = (".geojson", ".json")


def read_features(path: Path) -> Rows:
    """A row a feature: its properties as typed, and its position as `x` and `y`."""
    try:
        document = json.loads(read_text(path, warns=True), parse_float=Exact, parse_int=Exact)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: this is not JSON ({error.msg}); export it again") from None
    except RecursionError:
        document = None
    features = document.get("features") if isinstance(document, dict) else None
    if not isinstance(features, list):
        raise InputError("this is no GeoJSON FeatureCollection; export the layer as one")
    records = [_record(number, feature) for number, feature in enumerate(features, 1)]
    header = list(dict.fromkeys(name for record in records for name in record))
    cells = [[record.get(name, "") for name in header] for record in records]
    return Rows(header, cells, [f"feature {number + 1}" for number in range(len(cells))], crs=_crs(document))


def _record(number: int, feature: Any) -> dict[str, str]:
    match feature:
        case {"geometry": {"type": "Point", "coordinates": [str(x), str(y), *_]}}:
            pass
        case {"geometry": {"type": "MultiPoint", "coordinates": [[str(x), str(y), *_]]}}:
            pass
        case _:
            raise InputError(f"feature {number} is not one point; keep only points in the file")
    given = feature.get("properties")
    properties = {name.strip(): value for name, value in given.items()} if isinstance(given, dict) else {}
    if "id" in feature and not any(name.lower() == "id" for name in properties):
        properties["id"] = feature["id"]
    record = {}
    for name, value in properties.items():
        if isinstance(value, list):  # a diagram
            record.update({f"{name}_{10 * at}": _text(item) for at, item in enumerate(value)})
        elif name.lower() not in ("x", "y"):
            record[name] = _text(value)
    return {**record, "x": x, "y": y}


def _text(value: Any) -> str:
    if isinstance(value, Exact):
        return value
    return "" if value is None else value.strip() if isinstance(value, str) else json.dumps(value)


def _crs(document: dict[str, Any]) -> str:
    match document.get("crs"):
        case {"properties": {"name": str(name)}}:
            return name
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
