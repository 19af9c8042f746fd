"""Digests that tell whether two inputs are the same, on any machine and in any release."""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np


def digest(*values: Any) -> str:
    """Of numbers, text and arrays, in any nesting of mappings and sequences.

    An item of a mapping that is None counts as absent, so that a new optional key changes no digest.
    """
    total = hashlib.sha256()
    for part in _parts(values):
        total.update(part)
    return total.hexdigest()[:32]


def _parts(value: Any) -> Iterator[bytes | memoryview]:
    if isinstance(value, Mapping):
        value = sorted((str(key), item) for key, item in value.items() if item is not None)
    if isinstance(value, np.ndarray | np.generic) and (value.dtype.kind not in "biuf" or not value.ndim):
        # Text and single numbers count as Python's own, whatever their width.
        value = ascii(value.tolist()) if value.ndim else value.tolist()
    if isinstance(value, np.ndarray):
        little_endian = np.ascontiguousarray(value, value.dtype.newbyteorder("<"))
        yield f"{little_endian.dtype.str}{value.shape}".encode()
        yield little_endian.reshape(-1).view(np.uint8).data
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}:".encode()
        for item in value:
            yield from _parts(item)
    else:
        whole = isinstance(value, float) and value.is_integer()
        yield f"{int(value) if whole else value!a},".encode()
