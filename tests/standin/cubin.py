"""What a driver learns of a kernel from the cubin that NVRTC made: an ELF file with a section about each."""

import ctypes
import struct
from typing import NamedTuple

_INFO, _SHARED = ".nv.info.", ".nv.shared."
_SIZED = 4  # the one format of attribute that has a value of its own length
_MOST_THREADS, _PARAMETER = 0x05, 0x17


class Function(NamedTuple):
    name: str
    parameter_sizes: list[int]
    most_threads: int
    static_shared_bytes: int


def functions_at(address):
    """By name, of the cubin that lies in memory there."""
    sections = _sections(address)
    functions = {}
    for name in (title.removeprefix(".text.") for title in sections if title.startswith(".text.")):
        sizes, most_threads = {}, 1024
        for kind, value in _attributes(ctypes.string_at(*sections.get(_INFO + name, (address, 0)))):
            if kind == _PARAMETER:
                _, ordinal, _, flags = struct.unpack("IHHI", value)
                sizes[ordinal] = flags >> 18
            elif kind == _MOST_THREADS:
                most_threads = struct.unpack("III", value)[0]
        shared_bytes = sections.get(_SHARED + name, (0, 0))[1]
        functions[name] = Function(name, [sizes[at] for at in sorted(sizes)], most_threads, shared_bytes)
    return functions


def _sections(address):
    """The address and the size of each."""
    magic, table, entry_bytes, count, titles = struct.unpack("4s36xQ10xHHH", ctypes.string_at(address, 64))
    assert magic == b"\x7fELF"
    entries = [
        struct.unpack("I20xQQ", ctypes.string_at(address + table + at * entry_bytes, 40))
        for at in range(count)
    ]
    text = address + entries[titles][1]
    return {
        ctypes.string_at(text + title).decode(): (address + start, size) for title, start, size in entries
    }


def _attributes(data):
    while data:
        form, kind, size = struct.unpack_from("BBH", data)
        end = 4 + size * (form == _SIZED)
        yield kind, data[4:end]
        data = data[end:]
