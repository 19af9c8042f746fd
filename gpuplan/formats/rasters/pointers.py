"""Rasters that point to other places. Local rasters are followed; raw bytes and the network need leave."""

import re
import warnings
from collections.abc import Collection, Iterator
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import rasterio
from rasterio.io import DatasetReader

from gpuplan.core.errors import InputError, located

# The drivers that are clients of a server, or that open whatever their file lists.
_FETCHING = {
    *(
        "DAAS",
        "EEDAI",
        "HTTP",
        "NGW",
        "OGCAPI",
        "PLMOSAIC",
        "PLSCENES",
        "PostGISRaster",
        "WCS",
        "WMS",
        "WMTS",
    ),
    *("DERIVED", "DIMAP", "GDALG", "GTI", "KMLSUPEROVERLAY", "MAP", "MRF", "PRF", "STACIT", "STACTA", "TIL"),
}
_OFFLINE = {"CPL_VSIL_CURL_ALLOWED_FILENAME": "none", "GDAL_VRT_ENABLE_PYTHON": "NO"}
_REMOTE = re.compile(r"(?i)/vsi(?!(zip|gzip|tar)/)|\b[a-z]\w+://")
_SUBDATASET = re.compile(r'(\w{2,}:"?)([^":]+)("?:.*)')
_NAMES_A_RASTER = re.compile(
    r"source(filename|dataset)|[xy]_dataset|dempath|.*_dataset_filename.*|overview_file"
)
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_MOST_NESTING = 8


def guarded(allow: Collection[str]) -> Any:
    """A second line of defence, for as long as a raster is open."""
    return rasterio.Env(**{} if "network" in allow else _OFFLINE)


def open_raster(name: Path | str, allow: Collection[str]) -> Any:
    """Only for what has passed `vet`."""
    drivers = None if "network" in allow else [*_local_drivers(), *["VRT"] * _is_vrt(Path(name))]
    with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
        return DatasetReader(str(name), driver=drivers)


def vet(path: Path, allow: Collection[str], depth: int = 0) -> None:
    """Refuse a raster that would have GDAL read anything but local rasters."""
    if not path.is_file() or {"raw", "network"} <= set(allow):
        return
    if depth > _MOST_NESTING:
        raise InputError(f"{path}: its sources lead round in a circle; change them")
    with located(path):
        for suffix in (".msk", ".MSK", ".ovr", ".OVR"):
            vet(path.with_name(path.name + suffix), allow, depth + 1)
        for listing in [path] * _is_vrt(path) + [path.with_name(f"{path.name}.aux.xml")]:
            for name, is_relative, is_raw in _sources(listing) if listing.is_file() else ():
                _vet_source(name, path.parent if is_relative else Path(), is_raw, allow, depth)
        if not (_is_vrt(path) or _head(path).startswith(_TIFF)):
            _vet_by_opening(str(path), path, allow)


@cache
def _local_drivers() -> list[str]:
    with rasterio.Env() as gdal:
        return sorted(gdal.drivers().keys() - _FETCHING - {"VRT"})


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(1024)
    except OSError:
        return b""


def _is_vrt(path: Path) -> bool:
    return path.is_file() and b"<VRTDataset" in _head(path).partition(b"\0")[0]


def _sources(listing: Path) -> Iterator[tuple[str, bool, bool]]:
    """Each name, whether it starts at the listing's folder, and whether its bytes are taken raw."""
    try:
        root = ElementTree.fromstring(listing.read_bytes().decode(errors="replace").lstrip("\ufeff \r\n"))
    except (OSError, ElementTree.ParseError) as error:
        raise InputError(f"{listing.name} cannot be read as XML ({error}); write it again") from None
    for parent in root.iter():
        # GDAL minds neither case, nor whether a value is an attribute or an element.
        values = [(key, text, dict[str, str]()) for key, text in parent.attrib.items()]
        values += [
            (one.get("key") or one.get("name") or one.tag, one.text or "", one.attrib) for one in parent
        ]
        is_raw = any(text.strip().lower() == "vrtrawrasterband" for _, text, _ in values)
        for key, text, attributes in values:
            if _NAMES_A_RASTER.fullmatch(key.rpartition("}")[2].lower()):
                flags = {name.lower(): flag for name, flag in attributes.items()}
                yield text.strip(), flags.get("relativetovrt", "1" if is_raw else "0") != "0", is_raw


def _vet_source(name: str, folder: Path, is_raw: bool, allow: Collection[str], depth: int) -> None:
    if _REMOTE.search(name):
        if "network" not in allow:
            raise InputError(
                f"it names {name!r:.200}, which is no local file; copy that here, or set allow: network"
            )
    elif is_raw:
        if "raw" not in allow:
            raise InputError(
                f"it takes the raw bytes of {name!r:.200}; convert it to GeoTIFF, or set allow: raw"
            )
    elif parts := _SUBDATASET.fullmatch(name):
        _vet_by_opening(f"{parts[1]}{folder / parts[2]}{parts[3]}", folder / parts[2], allow)
    elif (folder / name).is_file():
        vet(folder / name, allow, depth + 1)
    elif name.startswith("/vsi") or re.match(r"\w{2,}:|<", name):
        _vet_by_opening(name, None, allow)
    # What remains is missing, which is an error once that part is read.


def _vet_by_opening(name: str, path: Path | None, allow: Collection[str]) -> None:
    """Some formats are a label that names a raw file, and that must lie beside it."""
    try:
        with guarded(allow), open_raster(name, allow) as raster:
            files = [Path(file) for file in raster.files if not file.startswith("/vsi")]
    except rasterio.errors.RasterioError as error:
        cause = " ".join(str(error).split())
        raise InputError(
            f"cannot be read as a raster ({cause}); convert it to GeoTIFF, "
            "or set allow: network for a service"
        ) from None
    if path and "raw" not in allow:
        for file in [file for file in files if file.parent.resolve() != path.parent.resolve()][:1]:
            raise InputError(f"it takes the raw bytes of {file}; copy that beside it, or set allow: raw")
        if _head(path).startswith(b"\x89HDF"):
            _vet_hdf5(path)


def _vet_hdf5(path: Path) -> None:
    import h5py

    with path.open("rb") as stream, h5py.File(stream, "r") as file:

        def points_elsewhere(name: str, link: Any) -> str | None:
            data = file[name] if isinstance(link, h5py.HardLink) else None
            is_stored_elsewhere = isinstance(data, h5py.Dataset) and (data.is_virtual or data.external)
            return name if is_stored_elsewhere or isinstance(link, h5py.ExternalLink) else None

        if name := file.visititems_links(points_elsewhere):
            raise InputError(f"{name} lies in another file; convert it to GeoTIFF, or set allow: raw")
