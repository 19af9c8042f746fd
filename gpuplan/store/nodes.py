"""The groups and data sets of an HDF5 file, with their links and virtual data followed by hand.

HDF5 itself would read a missing source as zeros, and the bytes of any file as a data set.
"""

import io
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from h5py import h5d, h5l, h5s

from gpuplan.core.errors import InputError, located
from gpuplan.core.instance import Array

_MOST_HOPS = 16


def open_file(path: Path) -> h5py.File:
    """Without locks, since even a reader's lock fails on many cluster file systems."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if error.errno:
            raise
    # This process may have it open with locks, as xarray does. HDF5 does not know a stream for the same.
    return h5py.File(_Stream(path), "r")


class _Stream(io.FileIO):
    def __del__(self) -> None:
        self.close()


class Node(NamedTuple):
    id: Any
    path: Path
    allows_raw: bool = False
    hops: int = 0

    @property
    def is_group(self) -> bool:
        return isinstance(self.id, h5py.h5g.GroupID)

    @property
    def is_data(self) -> bool:
        return isinstance(self.id, h5d.DatasetID)

    @property
    def is_plain(self) -> bool:
        """Whether its data lie in its own file."""
        storage = self.id.get_create_plist()
        return storage.get_layout() != h5d.VIRTUAL and not storage.get_external_count()

    def __contains__(self, name: object) -> bool:
        return self.is_group and bool(self.id.links.exists(str(name).encode(errors="surrogateescape")))

    def names(self) -> list[str]:
        return [
            name if isinstance(name, str) else name.decode(errors="surrogateescape")
            for name in h5py.Group(self.id)
        ]

    def member(self, name: str) -> "Node":
        key, links = name.encode(errors="surrogateescape"), self.id.links
        if (kind := links.get_info(key).type) == h5l.TYPE_HARD:
            return self._replace(id=h5py.h5o.open(self.id, key))
        file, inner = links.get_val(key) if kind == h5l.TYPE_EXTERNAL else (b".", links.get_val(key))
        with located(f"the link {name}"):
            return self._followed(
                file.decode(errors="surrogateescape"), inner.decode(errors="surrogateescape")
            )

    def values(self) -> Array:
        shape, dtype = self.id.shape, self.id.dtype
        values = np.zeros((0,) if shape is None else shape, dtype)
        if not values.size:
            return values
        storage = self.id.get_create_plist()
        if storage.get_layout() == h5d.VIRTUAL:
            self._assemble(values)
        elif storage.get_external_count():
            self._read_raw(values)
        else:
            self.id.read(h5s.ALL, h5s.ALL, values, h5py.h5t.py_create(dtype))
        return values

    def _followed(self, file: str, inner: str) -> "Node":
        if self.hops > _MOST_HOPS:
            raise InputError("it leads round in a circle; change it")
        node = self._replace(hops=self.hops + 1)
        if file != ".":
            path = self._found(file)
            try:
                node = node._replace(id=open_file(path)["/"].id, path=path)
            except OSError:
                raise InputError(f"its source {path} cannot be read as HDF5; copy that again") from None
        elif inner.startswith("/") or not self.is_group:
            node = node._replace(id=h5py.h5o.open(self.id, b"/"))
        for name in [name for name in inner.split("/") if name not in ("", ".")]:
            if name not in node:
                raise InputError(f"its source {inner} is missing from {node.path}; restore it")
            node = node.member(name)
        return node

    def _found(self, file: str) -> Path:
        """Where HDF5 would look: as named, beside this file, and from the working folder."""
        beside = (self.path.parent, self.path.resolve().parent)
        places = (
            *(folder / file for folder in beside),
            self.path.with_name(Path(file).name or "-"),
            Path(file),
        )
        if not (path := next((place for place in places if place.is_file()), None)):
            raise InputError(f"its source {places[0]} is missing; restore it, or copy it beside this file")
        return path

    def _assemble(self, values: Array) -> None:
        data, mapped = h5py.Dataset(self.id), np.zeros(values.shape, bool)
        values[...] = data.fillvalue
        for part in data.virtual_sources():
            source = self._followed(part.file_name.replace("%%", "%"), part.dset_name.replace("%%", "%"))
            if not source.is_data:
                raise InputError(f"its source {part.dset_name} in {source.path} is no data set; change it")
            stored = source.id if source.is_plain else _in_memory(source.values())
            selected = stored.get_space()
            if part.src_space.get_select_type() != h5s.SEL_ALL:
                selected, _ = part.src_space, part.src_space.extent_copy(selected)
            if (
                not selected.select_valid()
                or selected.get_select_npoints() != part.vspace.get_select_npoints()
            ):
                raise InputError(f"its source {part.dset_name} in {source.path} has another size; restore it")
            stored.read(part.vspace, selected, values, h5py.h5t.py_create(values.dtype))
            _mark(mapped, part.vspace)
        if not mapped.all() and not data.fillvalue:
            raise InputError(f"{(~mapped).sum():,} of its virtual values have no source; map them all")

    def _read_raw(self, values: Array) -> None:
        parts = h5py.Dataset(self.id).external
        if not self.allows_raw:
            raise InputError(
                f"it takes the raw bytes of {parts[0][0]}; store it in the file, "
                "or set allow: raw if you trust it"
            )
        if values.dtype.hasobject:
            raise InputError("text of varying length cannot lie in a raw file; store it in this one")
        rest = values.reshape(-1).view(np.uint8).data
        for file, offset, size in parts:
            with self._found(file).open("rb") as stream:
                stream.seek(offset)
                if stream.readinto(rest[:size]) < min(size, len(rest)):
                    raise InputError(f"its source {stream.name} is too short; copy it again")
            rest = rest[size:]


def _in_memory(values: Array) -> Any:
    return h5py.File(io.BytesIO(), "w").create_dataset("values", data=values).id


def _mark(mapped: Array, selection: Any) -> None:
    """HDF5 copies a row of ones to wherever the selection lies."""
    ones = _in_memory(np.ones(selection.get_select_npoints(), np.uint8))
    ones.read(selection, ones.get_space(), mapped.view(np.uint8), h5py.h5t.NATIVE_UINT8)
