"""numba's cache of compiled code, made so that nothing on the disk can stop a run or mislead it."""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import binding
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys
from numba.core.serialize import dumps


def compiler_and_processor() -> str:
    """Nodes that differ in these keep apart, or they would race to write one index."""
    config = numba.config
    processor = config.CPU_NAME or binding.get_host_cpu_name(), config.CPU_FEATURES or _features()
    return repr((sys.version_info[:2], numba.__version__, config.BOUNDSCHECK, processor))


def _features() -> str:
    with suppress(RuntimeError):
        return str(binding.get_host_cpu_features().flatten())
    return ""


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Code is stored with its key and a checksum: two writers may give one file name to different code."""

    def save(self, key: Any, data: Any) -> None:
        packed = dumps((key, data))
        super().save(key, (hashlib.sha256(packed).digest(), packed))

    def load(self, key: Any) -> Any:
        checksum, packed = super().load(key) or (b"", b"")
        if hashlib.sha256(packed).digest() != checksum:
            return None
        stored_key, data = pickle.loads(packed)
        return data if stored_key == key else None

    def _load_index(self) -> Any:
        with suppress(Exception):  # damaged pickles fail in many ways
            return dict(super()._load_index())
        return {}


class _Format(CompileResultCacheImpl):  # type: ignore[misc]
    """Spares numba its search for a folder that it can write to: one that can only be read will do."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        self._lineno = function.__code__.co_firstlineno
        self._filename_base = f"{function.__name__}-{self._lineno}"
        self._locator = SimpleNamespace(
            ensure_cache_path=lambda: folder.mkdir(parents=True, exist_ok=True), _py_file=function.__module__
        )


class CodeCache(FunctionCache):  # type: ignore[misc]
    """In a folder whose name changes with the source. What cannot be loaded is compiled again."""

    def __init__(self, function: Callable[..., Any], folder: str) -> None:
        self._name, self._py_func = repr(function), function
        self._cache_path = str(Path(folder, function.__module__))
        self._impl = _Format(function, Path(self._cache_path))
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, source_stamp=None)
        self.enable()

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            rtsys.initialize(context)  # in place of importing all of numba's compiler, which takes a second
            return self._load_overload(signature, context)
        with suppress(Exception):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, data)
