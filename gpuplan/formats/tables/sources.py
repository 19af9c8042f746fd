"""The tables that a file holds, and which of them is meant."""

import re
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path, PurePosixPath
from zipfile import BadZipFile, ZipFile

from gpuplan.config import TableOptions
from gpuplan.config.section import as_typed
from gpuplan.core.errors import InputError, located, suggest
from gpuplan.core.frames import FrameTable
from gpuplan.formats import archives
from gpuplan.formats.archives import suffix_of
from gpuplan.formats.files import read_bytes
from gpuplan.formats.numbers import Exact
from gpuplan.formats.tables import geojson, notices, vectors, workbook
from gpuplan.formats.tables.delimited import split_rows
from gpuplan.formats.tables.qth import read_site
from gpuplan.formats.tables.rows import Rows, rows_of_records, stacked
from gpuplan.formats.text import decoded

PLAIN_SUFFIXES = (".csv", ".tsv", ".txt", ".xls", ".ods", *geojson.SUFFIXES, *workbook.SUFFIXES)

_SUFFIXES = (*PLAIN_SUFFIXES, *vectors.SUFFIXES, ".qth")
_NEMO = re.compile(r"\s*#(PRODUCT|FF|START|AG),")


def holds_tables(path: Path, options: TableOptions) -> bool:
    """Or else a raster. An archive or a GeoPackage may hold either."""
    if isinstance(path, FrameTable):
        return True
    suffix = suffix_of(path.name)
    if suffix in (".zip", ".kmz"):
        with suppress(OSError, BadZipFile), ZipFile(path) as archive:
            inside = set(map(suffix_of, archive.namelist()))
            return not inside & {".tif", ".tiff", ".hgt", ".asc"} and bool(inside & set(_SUFFIXES))
    if suffix == ".gpkg" and not options.layer:
        with (
            suppress(sqlite3.Error),
            closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as db,
        ):
            kinds = {kind for (kind,) in db.execute("select data_type from gpkg_contents")}
            return kinds <= {"features", "attributes"}
    return suffix in (*_SUFFIXES, ".zip", ".kmz")


def read_rows(path: Path, options: TableOptions, fit: Callable[[Rows], int]) -> Rows:
    """The sheet or layer that the options name, else the one that is the best `fit`: 2 if it has all that
    is needed, 1 if it has some. A workbook's first sheet counts if it will do.
    """
    if isinstance(path, FrameTable) and isinstance(path.frame, list):
        return _typed_rows(path.frame)
    if isinstance(path, FrameTable):
        return vectors.read_frame(path.frame, options.takes_outlines)
    with located(path):
        suffix, data = suffix_of(path.name), read_bytes(path)
        is_workbook = suffix in workbook.SUFFIXES
        if options.sheet is not None and not (is_workbook or suffix == ".zip"):
            raise InputError("sheet is given, but this is no .xlsx file; remove it")
        if suffix in (".zip", ".kmz"):
            tables = _in_archive(data, path, options)
        else:
            tables = _in_file(
                suffix, _with_companions(path) if suffix == ".shp" else {suffix: data}, path, options
            )
        if options.layer is not None:
            return _named(list(tables), options.layer)
        if suffix in (".kml", ".kmz"):
            return _all_folders(list(tables))
        return _best(tables, fit, "sheet" if is_workbook else "layer")


def _typed_rows(rows: list[dict[str, object]]) -> Rows:
    def text(cell: object) -> str:
        is_number = isinstance(cell, int | float) and not isinstance(cell, bool)
        return Exact(as_typed(cell)) if is_number else "" if cell is None else str(cell)

    records = [{name: text(cell) for name, cell in row.items()} for row in rows]
    return rows_of_records(records, [f"row {at + 1}" for at in range(len(rows))])


def _with_companions(path: Path) -> dict[str, bytes]:
    found = {
        suffix: companion
        for suffix in vectors.SHAPEFILE_PARTS
        for companion in (path.with_suffix(suffix.upper()), path.with_suffix(suffix))
        if companion.is_file()
    }
    return {suffix: read_bytes(part) for suffix, part in {**found, ".shp": path}.items()}


def _in_file(suffix: str, parts: Mapping[str, bytes], path: Path, options: TableOptions) -> Iterator[Rows]:
    if suffix in workbook.SUFFIXES:
        yield from workbook.read_sheets(parts[suffix], options)
    elif suffix in vectors.SUFFIXES:
        yield from vectors.read_layers(suffix, parts, options)
    else:
        text, assumed = decoded(parts[suffix], options.encoding, options.words)
        if suffix == ".qth":
            rows = read_site(text, path)
        elif suffix in geojson.SUFFIXES:
            rows = geojson.read_features(text, options.takes_outlines)
        elif notices.is_notice_file(text):
            rows = notices.read_notices(text)
        elif _NEMO.match(text):
            raise InputError(
                "this Nemo file has records of several kinds, and is not one table; "
                "export the places and levels from it as CSV"
            )
        else:
            rows = split_rows(text, options)
        yield rows._replace(doubts=(assumed, *rows.doubts)) if assumed else rows


def _in_archive(data: bytes, path: Path, options: TableOptions) -> Iterator[Rows]:
    files = archives.members(data, lambda name: suffix_of(name) in (*_SUFFIXES, *vectors.SHAPEFILE_PARTS))
    by_stem: dict[PurePosixPath, dict[str, bytes]] = {}
    for name, content in files.items():
        by_stem.setdefault(PurePosixPath(name).with_suffix(""), {})[suffix_of(name)] = content
    for name in [name for name in files if suffix_of(name) in _SUFFIXES]:
        suffix, stem = suffix_of(name), PurePosixPath(name).with_suffix("")
        try:
            parts = by_stem[stem] if suffix == ".shp" else {suffix: files[name]}
            for rows in _in_file(suffix, parts, path, options):
                yield rows._replace(name=rows.name if rows.name and suffix != ".shp" else name)
        except InputError as error:  # perhaps a mere note beside the table
            yield Rows([], [], [], name=name, fault=f"{name}: {error}")


def _named(tables: list[Rows], layer: str) -> Rows:
    for spelt in (lambda name: name, lambda name: PurePosixPath(name).stem.casefold()):
        if len(found := [rows for rows in tables if spelt(rows.name) == spelt(layer)]) == 1:
            return found[0]
    if not (names := [rows.name for rows in tables if rows.name]):
        raise InputError("layer is given, but this file has none; remove it")
    raise InputError(f"there is no layer {layer!r}; {suggest(layer, names)}")


def _all_folders(folders: list[Rows]) -> Rows:
    if not folders:
        raise InputError("it has no placemark with a point, or with an area and data; check the file")
    if len(folders) == 1:
        return folders[0]
    rows = stacked(folders)
    return rows._replace(doubts=(f"reading all of {_listed(folders)}; name one under layer", *rows.doubts))


def _best(tables: Iterable[Rows], fit: Callable[[Rows], int], key: str) -> Rows:
    found: list[tuple[int, Rows]] = []
    for rows in tables:
        found.append((fit(rows), rows))
        if key == "sheet" and found[0][0] >= 2:
            return rows
    if not found:
        raise InputError("it holds no table, or an empty one; give a header and a row for each item")
    most = max(score for score, _ in found)
    best = [rows for score, rows in found if score == most]
    if len(best) > 1 and most >= 2:
        raise InputError(f"any of {_listed(best)} could be meant; name one under {key}")
    if key == "sheet" or len(found) == 1:
        return best[0]
    return best[0]._replace(doubts=(f"reading {best[0].name!r}; name another under layer", *best[0].doubts))


def _listed(tables: list[Rows]) -> str:
    return ", ".join(repr(rows.name) for rows in tables[:10]) + (" and more" if len(tables) > 10 else "")
