"""What gpuplan's HDF5 formats share: the format mark, tables as groups of columns, and attributes."""

import io
import json
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpuplan.core.errors import InputError, located
from gpuplan.core.instance import Array, Table
from gpuplan.core.limits import require_memory, require_rows
from gpuplan.formats.drafts import PatientFile, replacing
from gpuplan.formats.files import require_file
from gpuplan.store.nodes import Node, open_file

_TEXT = h5py.string_dtype()


@contextmanager
def reading(path: Path, format_name: str, version: int, allow: Collection[str] = ()) -> Iterator[Node]:
    """Open a file of one of our formats, of `version` or older. Errors inside are given its name."""
    require_file(path)
    with located(path):
        try:
            with open_file(path) as file:
                root = Node(file["/"].id, path, "raw" in allow)
                _check_mark(attributes(root), format_name, version)
                yield root
        except InputError:
            raise
        except PermissionError:
            raise InputError("cannot be read; check its permissions") from None
        except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
            cause = " ".join(str(error).split())
            raise InputError(
                f"this is not HDF5, or it is damaged ({cause}); write or copy it again"
            ) from error


def format_of(path: Path) -> str | None:
    """The format that a file says it has, if it is HDF5 and says so."""
    try:
        with open_file(path) as file:
            return attributes(Node(file["/"].id, path)).get("format")
    except (OSError, KeyError, RuntimeError, ValueError):
        return None


def _check_mark(found: dict[str, Any], format_name: str, version: int) -> None:
    if found.get("format") != format_name:
        raise InputError(f"the attribute format is {found.get('format')!r}; give a {format_name!r} file")
    if found.get("version") not in range(1, version + 1):
        raise InputError(
            f"the attribute version is {found.get('version')!r}, and this gpuplan reads up to {version}; "
            "repair it, or upgrade gpuplan"
        )


@contextmanager
def writing(
    path: Path, format_name: str, version: int, is_small: bool = False
) -> Iterator[tuple[h5py.File, Callable[[], None]]]:
    """Write a file of one of our formats, whole or not at all.

    Yields it with a check that raises once the disk is full, for a long writer to call now and then. A small
    file is put together in memory, since each of HDF5's many writes would hand over the interpreter lock.
    """
    with replacing(path) as name, PatientFile(name) as draft:
        image = io.BytesIO()
        with h5py.File(image if is_small else draft, "w", track_order=True) as file:
            write_attributes(file, {"format": format_name, "version": version})
            yield file, draft.check
        draft.write(image.getbuffer())
        draft.check()


def attributes(node: Node) -> dict[str, Any]:
    """Attributes as Python values, whichever string type or one-element array they were stored as."""
    values = {}
    for key, stored in h5py.Group(node.id).attrs.items():
        value = stored.item() if isinstance(stored, np.generic | np.ndarray) and stored.size == 1 else stored
        value = value.tolist() if isinstance(value, np.ndarray) else value
        values[key] = value.decode(errors="replace") if isinstance(value, bytes) else value
    return values


# Tables and attributes go through h5py's low-level API, which takes a third of the time of the usual one.
# With small instances, that time is most of a batch's.


def write_attributes(node: h5py.Group, values: Mapping[str, Any]) -> None:
    """Lists and mappings go in as JSON text; None is left out."""
    scalar = h5py.h5s.create(h5py.h5s.SCALAR)
    for key, value in values.items():
        if value is not None:
            array = _storable(json.dumps(value) if isinstance(value, list | tuple | dict) else value)
            stored, in_memory = _types_of(array.dtype)
            space = h5py.h5s.create_simple(array.shape) if array.ndim else scalar
            h5py.h5a.create(node.id, key.encode(), stored, space).write(array, in_memory)


def read_table(parent: Node, name: str, nested: bool = False) -> Table:
    """The columns of a group, text as str; none if there is no such group. `a/b` is b of an inner group."""
    if name not in parent:
        return {}
    group, table = parent.member(name), {}
    if not group.is_group:
        raise InputError(f"{name} is a data set; make it a group with a data set for each column")
    with located(name):
        members = {key: group.member(key) for key in group.names()}
    _require_room(name, [member.id for member in members.values() if member.is_data])
    for key, member in members.items():
        if member.is_data:
            with located(f"{name}/{key}"):
                table[key] = _as_text_if_text(member.values())
        elif nested and member.is_group:
            table |= {f"{key}/{rest}": values for rest, values in read_table(group, key).items()}
    return table


def _require_room(name: str, columns: list[h5py.h5d.DatasetID]) -> None:
    """By the shapes alone, since a small compressed file can hold a huge table."""
    shapes = [column.shape or (0,) for column in columns]
    if name in ("sites", "points", "links"):
        rows = (math.prod(shape) if name == "links" or 1 in shape else shape[0] for shape in shapes)
        require_rows(name, max(rows, default=0))
    sizes = (
        math.prod(shape) * max(8, column.get_type().get_size())
        for shape, column in zip(shapes, columns, strict=True)
    )
    require_memory(sum(sizes), f"the table {name}")


def _as_text_if_text(values: Array) -> Array:
    if values.dtype.kind in "SO" and h5py.check_string_dtype(values.dtype):
        return np.array([text.decode(errors="replace") for text in values.ravel().tolist()], str).reshape(
            values.shape
        )
    return values


def write_table(parent: h5py.Group, name: str, table: Table, keeps_order: bool = False) -> None:
    group = (
        parent.create_group(name, track_order=True).id
        if keeps_order
        else h5py.h5g.create(parent.id, name.encode())
    )
    for inner in dict.fromkeys(key.partition("/")[0] for key in table if "/" in key):
        h5py.h5g.create(group, inner.encode())
    for key, values in table.items():
        array = _storable(values)
        stored, in_memory = _types_of(array.dtype)
        column = h5py.h5d.create(group, key.encode(), stored, h5py.h5s.create_simple(array.shape))
        if array.size:
            column.write(h5py.h5s.ALL, h5py.h5s.ALL, array, in_memory)


def _storable(values: Any) -> Array:
    array = np.asarray(values, order="C")
    return array.astype(_TEXT) if array.dtype.kind in "UO" else array


@cache
def _types_of(dtype: np.dtype[Any]) -> tuple[Any, Any]:
    return h5py.h5t.py_create(dtype, logical=True), h5py.h5t.py_create(dtype)
