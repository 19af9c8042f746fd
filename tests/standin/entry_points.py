"""Makes CuPy call Python functions in place of the CUDA driver and runtime. It needs Linux on x86-64.

CuPy looks for the driver as libcuda.so.1, so a library of that name that is loaded first takes its place. The
runtime is linked into CuPy itself, so its functions are overwritten with jumps, in this process only.
"""

import ctypes
import mmap
import struct
import subprocess
from importlib.util import find_spec
from pathlib import Path

from tests.simt.harness import built

_WORDS = 11  # cuLaunchKernel has the most arguments, and each fits in a word
_HOOK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_char_p, ctypes.POINTER(ctypes.c_uint64))
_KEPT = ("cudaGetErrorName", "cudaGetErrorString")  # they need no driver


def redirect(driver_functions, answer):
    """From now on `answer(name, words)` gives the status of each call. Returns a function that ends that."""
    runtime = _runtime_library()
    offsets = _offsets(runtime)
    names = [name for name in offsets if name[:4] == "cuda" and name[4:5].isupper() and name.isidentifier()]
    names = [name for name in names if name not in _KEPT]
    assert names, "this CuPy does not link the CUDA runtime in; tests/standin needs another way to reach it"
    stubs = _stubs({**{name: name for name in driver_functions}, **{f"stub_{name}": name for name in names}})
    base = _address(ctypes.CDLL(str(runtime)).PyInit_runtime) - offsets["PyInit_runtime"]
    for name in names:
        _write_jump(base + offsets[name], _address(getattr(stubs, f"stub_{name}")))
    callback = _HOOK(lambda name, words: answer(name.decode(), words[:_WORDS]))
    hook = ctypes.c_void_p.in_dll(stubs, "hook")
    hook.value = _address(callback)

    def end(alive=callback):
        hook.value = None

    return end


def _runtime_library():
    package = Path(find_spec("cupy_backends").submodule_search_locations[0])
    return next(package.glob("cuda/api/runtime.*.so"))


def _offsets(library):
    listing = subprocess.run(["nm", "--defined-only", library], capture_output=True, text=True, check=True)
    return {name: int(offset, 16) for offset, _, name in map(str.split, listing.stdout.splitlines())}


def _stubs(calls):
    """Each symbol passes the name of its call and its arguments to the hook, or without one succeeds."""
    arguments = ", ".join(f"word{at}" for at in range(_WORDS))
    lines = ["int (*hook)(const char*, long*);"]
    for symbol, name in calls.items():
        body = f'long words[] = {{{arguments}}}; return hook ? hook("{name}", words) : 0;'
        lines.append(f'extern "C" int {symbol}({arguments.replace("word", "long word")}) {{ {body} }}')
    options = ["-shared", "-fPIC", "-Wl,-soname,libcuda.so.1", "-x", "c++", "-"]
    return ctypes.CDLL(str(built(options, "\n".join(lines))))


def _address(function):
    return ctypes.cast(function, ctypes.c_void_p).value


def _write_jump(source, target):
    access = mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC
    failed = ctypes.CDLL(None).mprotect(ctypes.c_void_p(source & -mmap.PAGESIZE), 2 * mmap.PAGESIZE, access)
    assert not failed, "the system lets no process change its own code"
    code = b"\xff\x25\0\0\0\0" + struct.pack("Q", target)  # jmp *0(%rip)
    ctypes.memmove(source, code, len(code))
