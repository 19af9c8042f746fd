"""Runs the shipped CUDA kernels without a GPU, in the place of gpuplan.backend.cupy_runtime.

It tests logic. It says nothing of a device's memory ordering, its maths library or its speed.
"""

import hashlib
import os
import platform
import struct
import subprocess
import tempfile
import threading
import weakref
from functools import cache
from pathlib import Path

from gpuplan.backend.kernel import KERNEL_FOLDER, kernel_signatures, spliced_source

HERE = Path(__file__).parent
BUILD = HERE.parents[1] / "build" / "simt"
FLAGS = ["-std=c++20", "-O1", "-g1", "-ffp-contract=off", "-fno-strict-aliasing", f"-I{HERE}"]
FLAGS += ["-fcf-protection=none"] if platform.machine() == "x86_64" else []
SANITIZERS = ["-fsanitize=address,bounds,shift-exponent,signed-integer-overflow", "-fno-sanitize-recover=all"]
ALLOCATE, FREE, COPY_IN, COPY_OUT, LAUNCH = range(5)


class KernelFault(Exception):
    """The harness or a sanitizer stopped a kernel."""


def _built(arguments, source=""):
    inputs = sorted([*HERE.glob("*.h"), *HERE.glob("*.cpp")])
    digest = hashlib.sha256(repr((FLAGS, arguments, source, [path.read_bytes() for path in inputs])).encode())
    target = BUILD / digest.hexdigest()[:20]
    if not target.exists():
        BUILD.mkdir(parents=True, exist_ok=True)
        draft = target.with_suffix(f".{os.getpid()}")
        subprocess.run(["g++", *FLAGS, *arguments, "-o", draft], input=source.encode(), check=True)
        draft.replace(target)
    return target


@cache
def _server():
    scheduler = _built(["-O2", "-c", HERE / "scheduler.cpp"])
    return _built([*SANITIZERS, "-rdynamic", HERE / "server.cpp", scheduler, "-ldl"])


def _layout_checks(parameter):
    """The compiler confirms the layout that launches assume of each struct."""
    if parameter.members:
        yield f"static_assert(sizeof({parameter.c_type}) == {parameter.dtype.itemsize});"
    for member in parameter.members:
        offset = parameter.dtype.fields[member.name][1]
        yield f"static_assert(offsetof({parameter.c_type}, {member.name}) == {offset});"
        yield from _layout_checks(member)


@cache
def _library(file, folder):
    lines = ['#include "cuda.h"', spliced_source(file, folder)]
    for name, parameters in kernel_signatures(file).items():
        lines.append(
            f'extern "C" void simt_{name}(const simt::Argument* a, size_t n) {{ simt_call({name}, a, n); }}'
        )
        lines.extend(check for parameter in parameters for check in _layout_checks(parameter))
    arguments = [*SANITIZERS, "-shared", "-fPIC", "-fno-gnu-unique", "-x", "c++", "-"]
    return _built(arguments, "\n".join(lines))


class Memory:
    def __init__(self, ptr):
        self.ptr = ptr


class SimtRuntime:
    """`order` is 0 for threads upwards, 1 for downwards, else a shuffle's seed. `block` caps block sizes."""

    name = "SIMT harness"
    multiprocessors = 1

    def __init__(self, order=2, block=64, folder=KERNEL_FOLDER, capacity=2**32):
        self.order, self.block, self.folder, self.capacity = order, block, folder, capacity
        self.used, self.launches = 0, []
        self._lock, self._unused = threading.Lock(), []
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        environment = {**os.environ, "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0"}
        self._process = subprocess.Popen(
            [_server()], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._errors, env=environment
        )
        weakref.finalize(self, _close, self._process, self._errors)

    def allocate(self, size):
        while self._unused:
            address, freed = self._unused.pop()
            self._ask(FREE, address)
            self.used -= freed
        if self.used + size > self.capacity:
            raise MemoryError(f"out of memory allocating {size} bytes")
        self.used += size
        memory = Memory(self._ask(ALLOCATE, size))
        weakref.finalize(memory, self._unused.append, (memory.ptr, size))
        return memory

    def free_bytes(self):
        return self.capacity - self.used + sum(size for _, size in self._unused)

    def copy_in(self, memory, values):
        self._ask(COPY_IN, memory.ptr, values.tobytes())

    def copy_out(self, memory, values):
        self._ask(COPY_OUT, memory.ptr, values.nbytes, into=values.reshape(-1).view("u1"))

    def largest_block(self, kernel):
        return self.block

    def launch(self, kernel, shape, arguments):
        self.launches.append((kernel.name, shape))
        names = os.fsencode(_library(kernel.file, self.folder)), kernel.name.encode()
        sizes = *shape.grid, shape.block, shape.shared_bytes, self.order, len(arguments)
        self._ask(LAUNCH, *names, *sizes, *(argument.tobytes() for argument in arguments))

    def _ask(self, *parts, into=None):
        message = b"".join(
            struct.pack("Q", len(p)) + p if isinstance(p, bytes) else struct.pack("Q", p) for p in parts
        )
        with self._lock:
            self._process.stdin.write(message)
            self._process.stdin.flush()
            if into is not None:
                self._process.stdout.readinto(into)
            answer = self._process.stdout.read(8)
        if len(answer) < 8:
            self._process.wait()
            self._errors.seek(0)
            raise KernelFault(self._errors.read().decode()[:3000])
        return struct.unpack("Q", answer)[0]


def _close(process, errors):
    process.kill()
    process.communicate()
    errors.close()
