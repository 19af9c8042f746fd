"""Finding and reading files, and writing them whole or not at all."""

import glob
import hashlib
import io
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gpuplan.errors import InputError, OutputError, located
from gpuplan.formats.archives import decompressed
from gpuplan.limits import require_memory

_BYTES_PER_BYTE = 20  # of text, once it is parsed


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


def all_matching(patterns: Iterable[Path]) -> list[Path]:
    """A file that is named keeps its name, though it be a link."""
    found = ([pattern] if pattern.exists() else matching_files(pattern) for pattern in patterns)
    return list(dict.fromkeys(path for paths in found for path in paths))


def read_bytes(path: Path) -> bytes:
    """Decompressed, if gzip, bzip2 or xz has compressed them."""
    require_file(path)
    with located(path):
        try:
            require_memory(_BYTES_PER_BYTE * path.stat().st_size, "reading it")
            data = decompressed(path.read_bytes())
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror}); check its permissions") from error
        require_memory(_BYTES_PER_BYTE * len(data), "reading it")
    return data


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
