"""One small network, the forms in which it may be written, and when two networks are the same."""

import bz2
import gzip
import json
import lzma
import zipfile
from xml.sax.saxutils import escape

import numpy as np
import openpyxl
import pyogrio.raw
import pyproj
import rasterio
import shapely

import gpuplan
from tests.helpers import write_csv

SITES = {
    "id": ["Alder", "Birch", "Cedar"],
    "lat": [46.527778, 46.541389, 46.455833],
    "lon": [8.431111, 8.558333, 8.510556],
    "height_m": [45, 60, 35],
    "max_dbw": [30, 33, 27],
}
PEOPLE = {"lat": [46.47, 46.56, 46.5, 46.44], "lon": [8.42, 8.48, 8.58, 8.55], "weight": [420, 1300, 75, 9]}
FREE_SPACE = {"model": "free-space", "frequency_mhz": 600}
P1812 = {"model": "p1812", "frequency_mhz": 600}


def config_of(folder, **network):
    clean = {
        "sites": write_csv(folder / "clean-sites.csv", **SITES),
        "points": write_csv(folder / "clean-people.csv", **PEOPLE),
        "receiver": {"noise_dbw": -300},
        "propagation": P1812 if "terrain" in network else FREE_SPACE,
    }
    return {"problem": "power", "backend": "cpu", "network": clean | network}


def built(folder, **network):
    (instance,) = gpuplan.build(config_of(folder, **network))
    return instance


def doubts_of(folder, **network):
    (found,) = gpuplan.check(config_of(folder, **network))
    assert not found.error
    return "\n".join(found.doubts).replace(str(folder), "")


def assert_same_network(found, right, loss_db=0.01, place_m=0.5, weight_share=1e-6):
    for table in ("sites", "points"):
        ours, theirs = getattr(found, table), getattr(right, table)
        x, y = pyproj.Transformer.from_crs(found.crs, right.crs, always_xy=True).transform(
            list(ours["x"]), list(ours["y"])
        )
        assert len(x) == len(theirs["x"])
        assert np.hypot(x - theirs["x"], y - theirs["y"]).max() <= place_m
    np.testing.assert_allclose(found.sites["max_dbw"], right.sites["max_dbw"], atol=1e-3)
    np.testing.assert_allclose(found.points["weight"], right.points["weight"], rtol=weight_share)
    assert found.links.keys() == right.links.keys()
    for name in found.links.keys() - {"delay_us", "direction"}:
        np.testing.assert_allclose(found.links[name], right.links[name], atol=loss_db * ("loss" in name))


def write_tif(
    path, values, transform, crs="EPSG:4326", unit=None, tags=None, scale=None, colours=None, **profile
):
    bands = values if values.ndim == 3 else values[None]
    profile |= {"crs": crs, "transform": transform, "dtype": values.dtype}
    with rasterio.open(path, "w", "GTiff", *bands.shape[::-1], **profile) as raster:
        raster.write(bands)
        raster.update_tags(**tags or {})
        if unit:
            raster.units = [unit]
        if scale:
            raster.scales, raster.offsets = scale[:1], scale[1:]
        if colours:
            raster.write_colormap(1, colours)
    return str(path)


def write_layer(path, columns, shapes=None, crs="EPSG:4326", **options):
    """Points at `lat` and `lon`, unless there are `shapes`."""
    if shapes is None:
        to_crs = pyproj.Transformer.from_crs("EPSG:4326", crs or "EPSG:4326", always_xy=True)
        shapes = shapely.points(*to_crs.transform(list(columns["lon"]), list(columns["lat"])))
    names = [name for name in columns if name not in ("lat", "lon")]
    fields = [
        np.array(columns[name], object if isinstance(columns[name][0], str) else None) for name in names
    ]
    kind = shapes[0].geom_type
    pyogrio.raw.write(path, shapely.to_wkb(shapes), fields, names, crs=crs, geometry_type=kind, **options)
    return str(path)


def records_of(columns):
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def placemarks(columns):
    def one(lat, lon, id="", **data):
        fields = "".join(f'<Data name="{name}"><value>{value}</value></Data>' for name, value in data.items())
        place = f"<Point><coordinates>{lon},{lat},0</coordinates></Point>"
        return f"<Placemark><name>{escape(id)}</name><ExtendedData>{fields}</ExtendedData>{place}</Placemark>"

    return "".join(one(**record) for record in records_of(columns))


def kml_of(**folders):
    body = "".join(f"<Folder><name>{name}</name>{marks}</Folder>" for name, marks in folders.items())
    return (
        f'<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>'
    )


def write_zip(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return str(path)


def write_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return str(path)


def rows_of(columns):
    return [list(columns), *zip(*columns.values(), strict=True)]


def text_of(columns, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows_of(columns))


def _file(suffix, content):
    def write(stem, columns):
        data = content(columns)
        stem.with_suffix(suffix).write_bytes(data if isinstance(data, bytes) else data.encode())
        return {"file": str(stem.with_suffix(suffix))}

    return write


def _geojson(columns):
    def feature(lat, lon, **properties):
        return {"geometry": {"type": "Point", "coordinates": [lon, lat]}, "properties": properties}

    return json.dumps(
        {"type": "FeatureCollection", "features": [feature(**one) for one in records_of(columns)]}
    )


def _zipped_shapefile(stem, columns):
    write_layer(stem.with_suffix(".shp"), columns)
    parts = {f"data/{part.name}": part.read_bytes() for part in stem.parent.glob(f"{stem.name}.*")}
    return {"file": write_zip(stem.with_suffix(".zip"), {**parts, "readme.txt": "Our masts"})}


def _headless(stem, columns):
    options = _file(".csv", lambda table: text_of(table).partition("\n")[2])(stem, columns)
    return options | {"columns": {name: at for at, name in enumerate(columns, 1)}}


FORMS = {
    "semicolons": _file(".csv", lambda columns: text_of(columns, ";")),
    "utf-16": _file(".txt", lambda columns: text_of(columns, "\t").encode("utf-16")),
    "index": _file(".csv", lambda columns: text_of({"": range(len(columns["lat"])), **columns})),
    "no header": _headless,
    "gzip": _file(".csv.gz", lambda columns: gzip.compress(text_of(columns).encode())),
    "bzip2": _file(".csv.bz2", lambda columns: bz2.compress(text_of(columns).encode())),
    "xz": _file(".geojson.xz", lambda columns: lzma.compress(_geojson(columns).encode())),
    "zip": lambda stem, columns: {"file": write_zip(stem.with_suffix(".zip"), {"a.csv": text_of(columns)})},
    "later sheet": lambda stem, columns: {
        "file": write_workbook(
            stem.with_suffix(".xlsx"), notes=[["Read me"], ["a", "b"]], data=rows_of(columns)
        )
    },
    "geojson": _file(".geojson", _geojson),
    "geopackage": lambda stem, columns: {
        "file": write_layer(stem.with_suffix(".gpkg"), columns, crs="EPSG:3857")
    },
    "flatgeobuf": lambda stem, columns: {
        "file": write_layer(stem.with_suffix(".fgb"), columns, SPATIAL_INDEX="NO")
    },
    "shapefile": lambda stem, columns: {"file": write_layer(stem.with_suffix(".shp"), columns)},
    "zipped shapefile": _zipped_shapefile,
    "kml": _file(".kml", lambda columns: kml_of(all=placemarks(columns))),
    "kmz": lambda stem, columns: {
        "file": write_zip(stem.with_suffix(".kmz"), {"doc.kml": kml_of(all=placemarks(columns))})
    },
}
