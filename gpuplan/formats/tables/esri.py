"""What an ArcGIS service answers, as the GeoJSON that it stands for."""

from contextlib import suppress
from typing import Any

from gpuplan.core.errors import InputError

_FIRST_CODE_OF_ESRI = 100_000


def is_feature_set(document: dict[str, Any]) -> bool:
    return "geometryType" in document or any("attributes" in one for one in document["features"][:1])


def as_geojson(document: dict[str, Any]) -> dict[str, Any]:
    if document.get("exceededTransferLimit") is True:
        raise InputError("this Esri JSON holds only the first features of its layer; fetch all of them")
    features = [
        {"properties": one.get("attributes"), "geometry": _geometry(one.get("geometry"))}
        for one in document["features"]
    ]
    return {"features": features, "crs": {"properties": {"name": _crs(document.get("spatialReference"))}}}


def _crs(reference: Any) -> str:
    match reference:
        case {"latestWkid": str(code)} | {"wkid": str(code)} if code.isdecimal() and len(code) < 10:
            return f"{'EPSG' if int(code) < _FIRST_CODE_OF_ESRI else 'ESRI'}:{code}"
        case {"wkt": str(text)}:
            return text
    return ""


def _geometry(given: Any) -> dict[str, Any] | None:
    match given:
        case {"x": x, "y": y}:
            return {"type": "Point", "coordinates": [x, y]}
        case {"points": points}:
            return {"type": "MultiPoint", "coordinates": points}
        case {"paths": paths}:
            return {"type": "MultiLineString", "coordinates": paths}
        case {"rings": rings}:
            return {"type": "MultiPolygon", "coordinates": _polygons(rings)}
    return None


def _polygons(rings: Any) -> list[list[Any]]:
    """A ring that runs clockwise starts a polygon, and the others are its holes."""
    import shapely

    polygons: list[list[Any]] = []
    with suppress(TypeError, ValueError, shapely.errors.ShapelyError):
        for ring in rings:
            if polygons and shapely.LinearRing([(float(x), float(y)) for x, y, *_ in ring]).is_ccw:
                polygons[-1].append(ring)
            else:
                polygons.append([ring])
    return polygons
