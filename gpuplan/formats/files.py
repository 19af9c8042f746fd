"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import glob
import gzip
import hashlib
import io
import logging
import os
import re
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gpuplan.errors import InputError, OutputError, located
from gpuplan.limits import require_memory

log = logging.getLogger(__name__)

MOST_UNPACKED_BYTES = 2**28

_BYTES_PER_BYTE = 20  # of text, once it is parsed
_DISGUISES = {
    b"PK\x03\x04": "a zip archive or a workbook, not text; name an Excel file .xlsx, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an old or a locked Excel workbook; save it as .xlsx or CSV, with no password",
    b"\x89HDF": "HDF5, not text; check that it is the right file",
}
_STRAYS = re.compile("[\udc80-\udcff]+")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require_file(path: Path) -> None:
    if not path.is_file():
        problem = "this is a folder; name a file" if path.is_dir() else "no such file; check the path"
        raise InputError(f"{path}: {problem}")


def matching_files(pattern: Path) -> list[Path]:
    """The file of that name, else those that it matches as a glob."""
    if pattern.exists():
        return [pattern.resolve()]
    # Folders that exist are no patterns, even with brackets in their names.
    root = next(parent for parent in pattern.parents if parent.exists())
    found = sorted(glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True))  # noqa: PTH207
    if not found:
        raise InputError(f"{pattern}: no such file; check the path, which starts at the config's folder")
    return [(root / name).resolve() for name in found]


def read_bytes(path: Path) -> bytes:
    require_file(path)
    try:
        with located(path):
            require_memory(_BYTES_PER_BYTE * path.stat().st_size, "reading it")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check its permissions") from error


def read_text(path: Path, ends_at_nul: bool = False, warns: bool = False) -> str:
    """The text, gzipped or not, with plain line ends: by its byte-order mark, or else as UTF-8.

    Bytes that are no UTF-8 are taken as Windows-1252. That is a guess, which `warns` tells the user of.
    """
    data = read_bytes(path)
    if data[:4] in _DISGUISES:
        raise InputError(f"{path}: this is {_DISGUISES[data[:4]]}")
    if data.startswith(b"\x1f\x8b"):
        data = _unpacked(path, data)
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    if not marked and len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        marked = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    if ends_at_nul and not marked:
        data = data.partition(b"\0")[0]
    with suppress(UnicodeDecodeError):
        text = data.decode(marked[0]) if marked else data.decode("utf-8-sig", "surrogateescape")
        text = text.rstrip("\0\x1a").replace("\r\n", "\n").replace("\r", "\n")
        if "\0" not in text:
            stray = None if text.isascii() else _STRAYS.search(text)
            if stray and warns:
                line = text.count("\n", 0, stray.start()) + 1
                log.warning("%s: line %d is no UTF-8, and is read as Windows-1252", path, line)
            return _STRAYS.sub(_as_windows_1252, text) if stray else text
    raise InputError(f"{path}: this is not a text file; save it as UTF-8 text")


def _as_windows_1252(strays: re.Match[str]) -> str:
    return strays[0].encode(errors="surrogateescape").decode("cp1252")


def _unpacked(path: Path, data: bytes) -> bytes:
    try:
        unpacked = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MOST_UNPACKED_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: this gzip file is damaged ({error}); copy it again") from None
    if len(unpacked) > MOST_UNPACKED_BYTES:
        raise InputError(
            f"{path}: it unpacks to over {MOST_UNPACKED_BYTES:,} bytes; check that it is the right file"
        )
    return unpacked


def tag_of(path: Path) -> str:
    """What the hidden drafts and the lock of a file start with: its own name may be too long."""
    return hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn the system's errors into one that names `path`."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else " ".join(str(error).split())
        raise OutputError(
            f"{path}: cannot be written ({cause}); free some space or write elsewhere"
        ) from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` once it is whole and on disk."""
    draft = path.with_name(f".{tag_of(path)}.{uuid.uuid4().hex}.part")
    with writing_to(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            yield draft
            with draft.open("r+b") as written:
                os.fsync(written.fileno())
            draft.replace(path)
        finally:
            with suppress(OSError):
                draft.unlink()


class PatientFile(io.FileIO):
    """A new file that takes a full disk quietly, in memory, until `check` is called.

    After a failed write HDF5 crashes, and GDAL carries on as if nothing had happened.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self._failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._failure = error
        if rest:
            self._unwritten.append((self.tell(), bytes(rest)))
            self.seek(len(rest), os.SEEK_CUR)
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        for at, data in self._unwritten:
            if (first := max(at, start)) < (last := min(at + len(data), start + len(view))):
                view[first - start : last - start] = data[first - at : last - at]
                count = max(count, last - start)
        return count

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
            return size or 0
