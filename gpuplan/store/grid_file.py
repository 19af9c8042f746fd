"""Grids as HDF5 with CF attributes, which xarray and GDAL place on the map."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from gpuplan.core.errors import InputError
from gpuplan.core.grid import BAND_CELLS, LAYERS, Grid, layers_of
from gpuplan.core.instance import Table
from gpuplan.formats.projection import crs_of
from gpuplan.store import hdf5
from gpuplan.store.nodes import Node, open_file

FORMAT, VERSION = "gpuplan-grid", 1

_MEANINGS = {
    "sinr_db": {"long_name": "signal to interference and noise ratio", "units": "dB"},
    "covered": {"long_name": "1 where the ratio reaches the threshold"},
    "server": {"long_name": "index of the serving site, -1 for none"},
    "probability": {"long_name": "share of the cell's locations that are served", "units": "1"},
    "field_dbuv_m": {"long_name": "median wanted field strength", "units": "dB(uV/m)"},
    "throughput": {"long_name": "spectral efficiency for each unit of weight", "units": "bit/s/Hz"},
    "signal_dbm": {"long_name": "median wanted power at the receiver", "units": "dBm"},
    "mbps": {"long_name": "bit rate of a receiver that has its cell to itself", "units": "Mbit/s"},
    "rsrp_dbm": {"long_name": "median power of one subcarrier at the receiver", "units": "dBm"},
}


def write_grid(group: h5py.Group, grid: Grid, check_disk: Callable[[], None]) -> None:
    group.attrs["cell_m"] = grid.cell_m
    for axis, centres in (("y", grid.y), ("x", grid.x)):
        group[axis] = centres
        _describe(group[axis], standard_name=f"projection_{axis}_coordinate", units="m", axis=axis.upper())
        group[axis].make_scale(axis)
    _describe(group.file, Conventions="CF-1.8")
    if grid.crs:
        west, _, _, north = grid.bounds
        group["crs"] = group.attrs["crs"] = grid.crs
        transform = f"{west:.17g} {grid.cell_m:.17g} 0 {north:.17g} 0 {-grid.cell_m:.17g}"
        _describe(
            group["crs"],
            **crs_of(grid.crs).to_cf(),
            spatial_ref=crs_of(grid.crs).to_wkt(),
            GeoTransform=transform,
        )
    shape = len(grid.y), len(grid.x)
    chunks = min(shape[0], 16), min(shape[1], 4096)
    for name in grid.layers:
        layer = group.create_dataset(
            name, shape, LAYERS[name], chunks=chunks, compression="gzip", compression_opts=1
        )
        layer.dims[0].attach_scale(group["y"])
        layer.dims[1].attach_scale(group["x"])
        _describe(layer, **_MEANINGS[name], **({"grid_mapping": "crs"} if grid.crs else {}))
    row = 0
    for band in grid.bands():
        for name in grid.layers:
            group[name][row : row + len(band[name])] = band[name].astype(LAYERS[name])
        row += len(band["server"])
        check_disk()


def _describe(node: h5py.HLObject, **attributes: object) -> None:
    """Text goes in at a fixed length, the kind that netCDF readers take for an attribute's text."""
    for key, value in attributes.items():
        node.attrs[key] = np.bytes_(value.encode()) if isinstance(value, str) else value


def stored_grid(group: Node) -> Grid:
    """The grid in an open file. Its layers are read from the file whenever they are asked for."""
    path, name, found = group.path.absolute(), h5py.Group(group.id).name, hdf5.attributes(group)
    x, y, written = group.member("x").values(), group.member("y").values(), path.stat().st_mtime_ns
    layers = layers_of(group.names())
    for layer in layers:
        if (stored := group.member(layer)).path != group.path or not stored.is_plain:
            raise InputError(f"grid/{layer} lies in another file, as in no result of gpuplan; run it again")
    bands = partial(_stored_bands, path, written, name, layers, (len(y), len(x)))
    return Grid(x, y, found["cell_m"], found.get("crs"), bands, layers)


def _stored_bands(
    path: Path, written_ns: int, group: str, layers: tuple[str, ...], shape: tuple[int, int]
) -> Iterator[Table]:
    if not path.exists() or path.stat().st_mtime_ns != written_ns:
        raise InputError(f"{path}: it has changed since it was read; read it again")
    step = max(1, BAND_CELLS // shape[1])
    with open_file(path) as file:
        for first in range(0, shape[0], step):
            band = {layer: file[group][layer][first : first + step] for layer in layers}
            yield {
                name: values.astype(bool) if name == "covered" else values for name, values in band.items()
            }


def write_grid_file(path: Path, grid: Grid) -> None:
    """A file with the grid at its root."""
    with hdf5.writing(path, FORMAT, VERSION) as (file, check_disk):
        write_grid(file, grid, check_disk)
