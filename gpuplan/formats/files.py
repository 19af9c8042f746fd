"""Finding files, and reading their bytes."""

import glob
from collections.abc import Iterable
from pathlib import Path

from gpuplan.core.errors import InputError, located
from gpuplan.core.frames import FrameTable
from gpuplan.core.limits import require_memory
from gpuplan.formats.archives import decompressed
from gpuplan.formats.inputs import note_opened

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
    found = (
        [pattern] if isinstance(pattern, FrameTable) or pattern.exists() else matching_files(pattern)
        for pattern in patterns
    )
    return list(dict.fromkeys(path for paths in found for path in paths))


def read_bytes(path: Path) -> bytes:
    """Decompressed, if gzip, bzip2 or xz has compressed them."""
    require_file(path)
    note_opened(path)
    with located(path):
        try:
            require_memory(_BYTES_PER_BYTE * path.stat().st_size, "reading it")
            data = decompressed(path.read_bytes())
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror}); check its permissions") from error
        require_memory(_BYTES_PER_BYTE * len(data), "reading it")
    return data
