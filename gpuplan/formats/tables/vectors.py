"""The layers of GeoPackage, shapefile, FlatGeobuf and KML files, and data frames, as rows."""

import math
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpuplan.config import TableOptions
from gpuplan.core.errors import InputError
from gpuplan.core.findings import counted
from gpuplan.core.instance import Array
from gpuplan.formats.numbers import Exact
from gpuplan.formats.tables.rows import Rows, rows_of_records
from gpuplan.formats.tables.shapes import drawn_rows

SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")

# GDAL tells a format by its content, and some of its formats fetch other files. Only these get to it.
_SIGNATURES = {".gpkg": b"SQLite format 3\0", ".shp": b"\0\0\x27\x0a", ".fgb": b"fgb\x03"}
SUFFIXES = (*_SIGNATURES, ".kml")
_KML_FIELDS = {
    *("id", "id2", "Name", "description", "timestamp", "begin", "end", "altitudeMode", "tessellate"),
    *("extrude", "visibility", "drawOrder", "icon", "snippet"),
}


class _Layer(NamedTuple):
    name: str
    records: list[dict[str, str]]
    shapes: Array | None
    crs: str | None


def read_layers(suffix: str, parts: Mapping[str, bytes], options: TableOptions) -> list[Rows]:
    """`parts` has the file's bytes under its suffix, and so those of a shapefile's companions."""
    if not (_is_kml(parts[suffix]) if suffix == ".kml" else parts[suffix].startswith(_SIGNATURES[suffix])):
        raise InputError(f"this is no {suffix} file, whatever its name says; export it again")
    for missing in sorted({".shx", ".dbf"} - parts.keys()) if suffix == ".shp" else ():
        raise InputError(f"its {missing} file is missing; copy all files of the shapefile")
    with tempfile.TemporaryDirectory() as folder, _reading():
        # Under a plain name: GDAL gives meanings to some characters of a path.
        for ending, data in parts.items():
            Path(folder, f"layers{ending}").write_bytes(data)
        layers = list(
            _layers(Path(folder, f"layers{suffix}"), options.encoding if suffix == ".shp" else None)
        )
    if suffix == ".kml":
        return [rows for layer in layers if (rows := _placemarks(layer, options.takes_outlines)).cells]
    longest_name = 10 if suffix == ".shp" else None
    return [
        _rows(layer, options.takes_outlines)._replace(longest_name=longest_name)
        for layer in layers
        if layer.records
    ]


def read_frame(frame: Any, outlines: bool) -> Rows:
    """An index counts as a column if it has a name."""
    names = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(names) if names else frame
    geometry = getattr(frame, "active_geometry_name", None)
    fields = [(str(name), column) for name, column in frame.items() if name != geometry]
    if repeated := [name for name, count in Counter(name for name, _ in fields).items() if count > 1]:
        return Rows([], [], [], fault=f"two columns are called {repeated[0]!r}; rename one")
    texts = {name: _texts_of_series(column) for name, column in fields}
    records = [{name: texts[name][row] for name in texts} for row in range(len(frame))]
    if geometry is None:
        return rows_of_records(records, [f"index {label}" for label in frame.index])
    crs = frame.crs.to_string() if frame.crs else None
    return _rows(_Layer("", records, np.asarray(frame.geometry.values, object), crs), outlines)


def _texts_of_series(column: Any) -> list[str]:
    """Whatever pandas counts as missing is blank. An infinity stays."""
    texts = np.full(len(column), "", object)
    is_given = column.notna().to_numpy()
    values = column[is_given].infer_objects().to_numpy()
    texts[is_given] = _texts(values)
    if values.dtype.kind == "f":
        texts[np.flatnonzero(is_given)[np.isinf(values)]] = [
            Exact(value) for value in values[np.isinf(values)]
        ]
    return list(texts)


def _is_kml(data: bytes) -> bool:
    from xml.etree.ElementTree import ParseError, XMLPullParser

    parser: Any = XMLPullParser(["start"])
    try:
        parser.feed(data[:10_000].lstrip())
        return any(root.tag.rpartition("}")[2] == "kml" for _, root in [*parser.read_events()][:1])
    except (ParseError, ValueError, LookupError):
        return False


@contextmanager
def _reading() -> Iterator[None]:
    from pyogrio.errors import DataLayerError, DataSourceError
    from shapely.errors import ShapelyError

    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (DataLayerError, DataSourceError, ShapelyError, UnicodeError, NotImplementedError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"this cannot be read as a vector file ({cause}); export it again") from None


def _layers(path: Path, encoding: str | None) -> Iterator[_Layer]:
    import pyogrio
    import shapely

    for index, (name, _) in enumerate(pyogrio.list_layers(path)):
        about, numbers, shapes, columns = pyogrio.raw.read(
            path, layer=index, encoding=encoding, return_fids=True, datetime_as_string=True
        )
        fields = dict(zip(about["fields"], columns, strict=True))
        if pyogrio.read_info(path, layer=index)["fid_column"].lower() == "id":
            fields["id"] = numbers
        texts = {field: _texts(values) for field, values in fields.items()}
        records = [{field: texts[field][row] for field in texts} for row in range(len(numbers))]
        # GeoPackage has two entries for a CRS that is not known.
        crs = None if "Undefined" in (about["crs"] or "Undefined")[:40] else about["crs"]
        yield _Layer(name, records, None if shapes is None else shapely.from_wkb(shapes, "fix"), crs)


def _texts(values: Array) -> list[str]:
    if values.dtype.kind == "f":  # by way of text, or 0.1 in 32 bits would grow digits
        return [Exact(str(value).removesuffix(".0")) if math.isfinite(value) else "" for value in values]
    if values.dtype.kind in "iub":
        return [Exact(int(value)) for value in values]
    return ["" if value is None else str(value).strip() for value in values]


def _rows(layer: _Layer, outlines: bool) -> Rows:
    if layer.shapes is None:
        rows = rows_of_records(layer.records, [f"row {at + 1}" for at in range(len(layer.records))])
    else:
        rows = drawn_rows(layer.records, layer.shapes, layer.crs, outlines)
    return rows._replace(name=layer.name, is_named=True)


def _placemarks(folder: _Layer, outlines: bool) -> Rows:
    """Their names are their ids. Unless `outlines` count, lines and polygons with no data are left out."""
    import shapely

    assert folder.shapes is not None
    records, kept = [], []
    for given, shape in zip(folder.records, folder.shapes, strict=True):
        record = {field: text for field, text in given.items() if field not in _KML_FIELDS}
        dimensions = shapely.get_dimensions(shape)
        if outlines or dimensions == 0 or (dimensions == 2 and any(record.values())):
            record["name"] = given.get("Name", "")
            if "id2" in given:  # how GDAL shows an id among the data, beside the element's own
                record["id"] = given["id2"] or given["id"]
            if given.get("altitudeMode") == "relativeToGround" and not record.get("height_m"):
                altitude_m = shapely.get_coordinates(shape, include_z=True)[0, 2]
                record |= {"height_m": Exact(altitude_m)} if dimensions == 0 and altitude_m > 0 else {}
            records.append(record)
            kept.append(shape)
    rows = drawn_rows(records, np.array(kept, object), folder.crs, outlines)._replace(
        name=folder.name, is_named=True
    )
    if left_out := len(folder.records) - len(kept):
        return rows._replace(doubts=(*rows.doubts, f"left out as drawings: {counted(left_out, 'placemark')}"))
    return rows
