"""Compressed files and zip archives, told by their first bytes and unpacked within a limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath

from gpuplan.core.errors import InputError

MOST_UNPACKED_BYTES = 2**28

_OPENERS: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}


def plain_name(name: str) -> str:
    """Less the suffix of its compression."""
    return re.sub(r"(?i)\.(gz|gzip|bz2|xz)$", "", name)


def suffix_of(name: str) -> str:
    return PurePosixPath(plain_name(name)).suffix.lower()


def is_zip(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def decompressed(data: bytes) -> bytes:
    """Undo gzip, bzip2 or xz. Anything else stays as it is."""
    for signature, opener in _OPENERS.items():
        if re.match(signature, data):
            with _unpacking():
                unpacked = opener(io.BytesIO(data)).read(MOST_UNPACKED_BYTES + 1)
            _require_small(len(unpacked))
            return unpacked
    return data


def members(data: bytes, wanted: Callable[[str], bool] = lambda name: True) -> dict[str, bytes]:
    """The files of a zip archive by name, less the hidden ones that macOS adds."""
    with _unpacking(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = [part for part in archive.infolist() if _is_visible(part.filename) and wanted(part.filename)]
        _require_small(sum(part.file_size for part in parts))
        return {part.filename: archive.open(part).read(part.file_size) for part in parts}


def require_small_archive(data: bytes) -> None:
    """For an archive that another library will unpack."""
    with _unpacking(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        _require_small(sum(part.file_size for part in archive.infolist()))


def _is_visible(name: str) -> bool:
    return not (name.endswith("/") or PurePosixPath(name).name.startswith("."))


def _require_small(size: int) -> None:
    if size > MOST_UNPACKED_BYTES:
        raise InputError(f"it unpacks to over {MOST_UNPACKED_BYTES:,} bytes; unpack it yourself")


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as e:
        raise InputError(f"this compressed file is damaged or locked ({e}); copy it again") from None
