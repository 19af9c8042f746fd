"""How the CPU twins are compiled and cached.

numba's own cache misses an edit to a callee in another file, so a module's cache folder is named after a
hash of all that it imports. It lies under NUMBA_CACHE_DIR, else under the user's cache folder.
"""

import hashlib
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from gpuplan.backend.code_cache import CodeCache, compiler_and_processor

Function = TypeVar("Function", bound=Callable[..., Any])

_COMPILED = tuple(
    f"gpuplan.{name}"
    for name in ("backend", "core.instance", "problems", "propagation", "search", "verification")
)
_HELPER = {"error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


# numba compiles a helper anew for each literal, and each width of integer, that it is given. These spare it
# that.
int64 = cast(Callable[[Any], int], np.int64)
NONE, NO, YES = int64(-1), cast(bool, np.False_), cast(bool, np.True_)
float32 = cast(Callable[[Any], float], np.float32)


def _file_of(module: str) -> Path | None:
    base = Path(__file__).parents[2].joinpath(*module.split("."))
    return next((path for path in (base.with_suffix(".py"), base / "__init__.py") if path.is_file()), None)


@cache
def _source_and_imports(module: str) -> tuple[bytes, list[str]]:
    """Nothing for a module whose names no compiled code can use."""
    if not (module.startswith(_COMPILED) and (path := _file_of(module))):
        return b"", []
    source, imports = path.read_bytes(), []
    for parent, names in re.findall(r"^from (gpuplan\S*) import (\([^)]*|.*)", source.decode(), re.MULTILINE):
        inner = [f"{parent}.{name}" for name in re.findall(r"\b[a-z]\w*", names)]
        imports += [name for name in inner if _file_of(name)] or [parent]
    return source, imports


@cache
def _cache_folder(module: str) -> str | None:
    digest, modules = hashlib.sha256(compiler_and_processor().encode()), [module]
    for name in modules:
        source, imports = _source_and_imports(name)
        digest.update(source)
        modules += [other for other in dict.fromkeys(imports) if other not in modules]
    try:
        root = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    except RuntimeError:  # there is no home
        return None
    return str(Path(root, "gpuplan", digest.hexdigest()[:16]))


def jit(function: Function) -> Function:
    """Compile a function that Python calls. It releases the interpreter lock and is cached on disk."""
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    if folder := _cache_folder(function.__module__):
        compiled._cache = CodeCache(function, folder)
    return cast(Function, compiled)


def bound(function: Function, *example: Any) -> Function:
    """A `jit` function for arguments of exactly these types, spared the cost of looking at them each call."""
    return cast(Function, cast(Any, function).compile(tuple(map(numba.typeof, example))))


def inline(function: Function) -> Function:
    """Compile a helper of `jit` functions, which may not allocate arrays.

    That spares it numba's reference counts: atomic operations on every array of a named tuple, at
    every call, which threads would fight over. A helper that returns an array may be called only by other
    helpers, since a `jit` function would release what nobody has counted.
    """
    return cast(Function, numba.njit(forceinline=True, **_HELPER)(function))


def subroutine(function: Function) -> Function:
    """As `inline`, for a long helper that is called from several places: copies of it compile slowly."""
    # Said outright, since numba would otherwise have it inherit the setting of an `inline` caller.
    return cast(Function, numba.njit(forceinline=False, **_HELPER)(function))
