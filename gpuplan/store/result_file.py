"""Result files: a Result's tables as groups, and its other fields as attributes."""

import json
from dataclasses import fields
from os import PathLike
from pathlib import Path

import numpy as np

from gpuplan.core.errors import InputError, ResultError, require_kind
from gpuplan.core.result import Result
from gpuplan.store import hdf5
from gpuplan.store.grid_file import stored_grid, write_grid

FORMAT, VERSION = "gpuplan-result", 1
_REQUIRED = ("plan", "sites", "points", "history")
_TABLES = (*_REQUIRED, "baseline", "constraints", "signals", "terrain", "inputs")
_TEXTS = ("violations", "warnings")
_GROUPS = (*_TABLES, *_TEXTS, "grid", "figures", "tables")
_ATTRIBUTES = tuple(field.name for field in fields(Result) if field.name not in _GROUPS)
_SMALL_BYTES = 2**24


def write_result(path: str | PathLike[str], result: Result) -> None:
    """Write a result file, whole or not at all."""
    require_kind("path", path, str | PathLike, "the path of the file to write")
    require_kind("result", result, Result, "a Result, as from gpuplan.anneal")
    stored_bytes = sum(np.size(one) * 8 for name in _TABLES for one in getattr(result, name).values())
    is_small = not result.grid and stored_bytes < _SMALL_BYTES
    with hdf5.writing(Path(path).expanduser(), FORMAT, VERSION, is_small) as (file, check_disk):
        hdf5.write_attributes(file, {name: getattr(result, name) for name in _ATTRIBUTES})
        for name in _TABLES:
            if getattr(result, name) or name in _REQUIRED:
                hdf5.write_table(file, name, getattr(result, name))
        if result.grid:
            write_grid(file.create_group("grid"), result.grid, check_disk)
        if result.figures:  # after the grid, which may add to them as it is worked out
            hdf5.write_attributes(file.create_group("figures"), result.figures)
        if result.tables:
            tables = file.create_group("tables")
            for name, table in result.tables.items():
                hdf5.write_table(tables, name, table, keeps_order=True)
        for name in _TEXTS:
            if texts := getattr(result, name):
                hdf5.write_table(file, name, {"text": np.array(texts)})


def read_result(path: str | PathLike[str]) -> Result:
    """Read a result file."""
    require_kind("path", path, str | PathLike, "the path of a result file")
    return _read(Path(path).expanduser(), whole=True)


def read_heading(path: Path) -> Result:
    """A result with its tables left empty, which is quick to read."""
    return _read(path, whole=False)


def _read(path: Path, whole: bool) -> Result:
    try:
        return _stored(path, whole)
    except InputError as error:
        raise ResultError(str(error)) from error


def _stored(path: Path, whole: bool) -> Result:
    with hdf5.reading(path, FORMAT, VERSION) as file:
        values = {key: value for key, value in hdf5.attributes(file).items() if key in _ATTRIBUTES}
        values.update({name: hdf5.read_table(file, name, nested=True) if whole else {} for name in _TABLES})
        values.update({name: tuple(map(str, hdf5.read_table(file, name).get("text", ()))) for name in _TEXTS})
        values["grid"] = stored_grid(file.member("grid")) if "grid" in file else None
        values["figures"] = hdf5.attributes(file.member("figures")) if "figures" in file else {}
        if whole and "tables" in file:
            tables = file.member("tables")
            values["tables"] = {name: hdf5.read_table(tables, name) for name in tables.names()}
        try:
            return Result(**{**values, "config": json.loads(values.get("config", "{}"))})
        except (TypeError, ValueError) as error:
            raise InputError(f"this result is incomplete ({error}); run its config again") from None
