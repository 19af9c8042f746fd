"""Writes layers of shapes with their attributes as a GeoPackage."""

import shutil
import sqlite3
import tempfile
import warnings
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuplan.core.errors import InputError, OutputError
from gpuplan.core.instance import Array, Table
from gpuplan.formats.drafts import replacing
from gpuplan.formats.projection import crs_of


class Layer(NamedTuple):
    """`shapes` are Shapely's, one a row, all of the `kind` that GDAL calls so."""

    columns: Table
    kind: str
    shapes: Array


def layers_in(path: Path) -> dict[str, list[str]]:
    """The tables of a GeoPackage, each with the names of its columns. An empty file has none."""
    if not path.is_file():
        return {}
    if path.with_name(f"{path.name}-wal").exists():
        raise InputError(f"{path}: another program has it open; close it there, or write to another name")
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as db:
            names = db.execute("select table_name from gpkg_contents").fetchall()
            query = "select name from pragma_table_info(?)"
            return {name: [column for (column,) in db.execute(query, [name])] for (name,) in names}
    except sqlite3.Error:
        return {}


def write_geopackage(path: Path, layers: Mapping[str, Layer], crs: str | None, keeps_others: bool) -> None:
    import pyogrio
    import shapely

    # GDAL finds a meaning in a file's suffix and in some letters of its path, so it gets a harmless one.
    with replacing(path) as draft, tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        file = Path(scratch, "plan.gpkg")
        if keeps_others:
            shutil.copyfile(path, file)
        for name, (columns, kind, shapes) in layers.items():
            try:
                pyogrio.raw.write(
                    file,
                    shapely.to_wkb(shapes),
                    list(map(_storable, columns.values())),
                    list(columns),
                    layer=name,
                    driver="GPKG",
                    geometry_type=kind,
                    crs=crs and crs_of(crs).to_wkt(),
                    dataset_options={"VERSION": "1.2"},  # later ones make older GIS programs warn
                )
            except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
                raise OutputError(
                    f"{path}: cannot be written ({error}); free some space, or set TMPDIR"
                ) from None
        shutil.copyfile(file, draft)


def _storable(values: Array) -> Array:
    """What is not finite becomes null."""
    if values.dtype.kind == "f":
        return np.where(np.isfinite(values), values, np.nan)
    return values.astype(object) if values.dtype.kind == "U" else values
