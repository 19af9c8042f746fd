"""What gpuplan's HDF5 formats share: the format mark, tables as groups of columns, and attributes."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpuplan.errors import InputError, located
from gpuplan.formats.files import PatientFile, replacing, require_file
from gpuplan.instance import Table


@contextmanager
def reading(path: Path, format_name: str, version: int) -> Iterator[h5py.File]:
    """Open a file of one of our formats, of `version` or older. Errors inside are given its name."""
    require_file(path)
    with located(path):
        try:
            # Without locks, since even a reader's lock fails on many cluster file systems.
            with h5py.File(path, "r", locking=False) as file:
                _check_mark(attributes(file), format_name, version)
                yield file
        except (OSError, KeyError, RuntimeError) as error:
            cause = " ".join(str(error).split())
            raise InputError(
                f"this is not HDF5, or it is damaged ({cause}); write or copy it again"
            ) from error


def format_of(path: Path) -> str | None:
    """The format that a file says it has, if it is HDF5 and says so."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            return attributes(file).get("format")
    except OSError:
        return None


def _check_mark(found: dict[str, Any], format_name: str, version: int) -> None:
    if found.get("format") != format_name:
        raise InputError(f"the attribute format is {found.get('format')!r}; give a {format_name!r} file")
    if found.get("version") not in range(1, version + 1):
        raise InputError(
            f"the attribute version is {found.get('version')!r}, and this gpuplan reads up to {version}; "
            "mend it, or upgrade gpuplan"
        )


@contextmanager
def writing(path: Path, format_name: str, version: int) -> Iterator[tuple[h5py.File, Callable[[], None]]]:
    """Write a file of one of our formats, whole or not at all.

    Yields it with a check that raises once the disk is full, for a long writer to call now and then.
    """
    with replacing(path) as name, PatientFile(name) as draft:
        with h5py.File(draft, "w", track_order=True) as file:
            file.attrs.update(format=format_name, version=version)
            yield file, draft.check
        draft.check()


def attributes(node: h5py.Group) -> dict[str, Any]:
    """Attributes as Python values, whichever string type or one-element array they were stored as."""
    values = {}
    for key, stored in node.attrs.items():
        value = stored.item() if isinstance(stored, np.generic | np.ndarray) and stored.size == 1 else stored
        value = value.tolist() if isinstance(value, np.ndarray) else value
        values[key] = value.decode(errors="replace") if isinstance(value, bytes) else value
    return values


def write_attributes(node: h5py.Group, values: Mapping[str, Any]) -> None:
    """Lists and mappings go in as JSON text; None is left out."""
    for key, value in values.items():
        if value is not None:
            node.attrs[key] = json.dumps(value) if isinstance(value, list | tuple | dict) else value


def read_table(parent: h5py.Group, name: str) -> Table:
    """The columns of a group, text as str; none if there is no such group."""
    group = parent.get(name, {})
    if isinstance(group, h5py.Dataset):
        raise InputError(f"{name} is a data set; make it a group with a data set for each column")
    table = {}
    for key, column in group.items():
        if isinstance(column, h5py.Dataset):
            is_text = h5py.check_string_dtype(column.dtype)
            table[key] = (
                np.array(column.asstr("utf-8", "replace")[()], str) if is_text else np.asarray(column[()])
            )
    return table


def write_table(parent: h5py.Group, name: str, table: Table) -> None:
    group = parent.create_group(name)
    for key, values in table.items():
        if values.dtype.kind == "U":
            group.create_dataset(key, data=values.astype(object), dtype=h5py.string_dtype())
        else:
            group.create_dataset(key, data=values)
